"""A file's format, from its first bytes. Endings lie: many programs save text or a web page as .xls."""

import re

from saepipe._errors import InputError
from saepipe.inputs.encodings import marked_encoding
from saepipe.inputs.formats.file import File

_SIGNATURES = {
    "parquet": rb"PAR1[^ -~]",
    "feather": rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{0,200}SPSS PORT FILE",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n",
    "dbase": rb"[\x03\x04\x30\x31\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0",
}
_BY_ENDING = {".sas7bdat": "sas7bdat", ".por": "por", ".dbf": "dbase", ".gal": "links", ".gwt": "links"}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def format_of(file: File) -> str:
    with file.open() as content:
        head = content.read(4096)
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)
    if kind == "zip":
        return "workbook" if _WORKBOOK_PARTS & set(file.as_zip.namelist()) else "zip"
    if kind := kind or _BY_ENDING.get(file.ending):
        return kind
    text = head.decode(marked_encoding(head) or "latin-1", errors="replace").lstrip("\ufeff \t\r\n")
    if re.match(r"<(\?xml|!doctype|!--|html|head|body|table|meta|style|div)", text, re.IGNORECASE):
        return "markup"
    if re.match(r"%PDF|\{\s*\"|\[\s*[\[{]|.{0,256}\x1a\x00|.{257}ustar", text, re.DOTALL):
        raise InputError(f"The format of '{file}' is not one that holds a table. Save it as CSV or Parquet.")
    return "text"
