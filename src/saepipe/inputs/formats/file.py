"""A file on disk or inside a zip archive, and its format by its first bytes, since many programs save text as .xls."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from saepipe._errors import InputError
from saepipe.inputs.encodings import marked_encoding
from saepipe.inputs.files import has_companions, is_clutter, is_companion, parts_of

COMPRESSED_ENDINGS = (".gz", ".bz2", ".xz", ".zst")
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(pa.PythonFile(raw, "r"), "zstd"),
}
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
_NO_TABLES = {
    rb"II[*+]\0|MM\0[*+]": ("a TIFF image or raster", "A raster becomes a table through zonal statistics."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP": ("an image", "Name a file of data."),
    rb"%PDF": ("a PDF document", "Ask for its tables as CSV or a spreadsheet."),
    rb"SQLite format 3\0": ("a GeoPackage or another SQLite database", "Export its table as CSV or Parquet."),
    rb"\0\0\x27\x0a\0{20}": ("the polygons of a shapefile", "Its table is the .dbf beside it."),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("an HDF or NetCDF file", "Export its data as CSV or Parquet."),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": ("an archive other than zip", "Unpack it."),
}
_DOCUMENT_PARTS = {"word/document.xml", "ppt/presentation.xml"}
_CONTROL = re.compile("[\0-\x08\x0e-\x19]")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class NoRows(InputError):
    """A file without data. Among the parts of a table that is no fault."""


class File:
    """`name` is its path below the folder or archive that it was found in."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        self.path, self.name = path, Path(name or path.name)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def plain_name(self) -> Path:
        return self.name.with_suffix("") if self.name.suffix.lower() in COMPRESSED_ENDINGS else self.name

    @property
    def ending(self) -> str:
        return self.plain_name.suffix.lower()

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def _raw(self) -> IO[bytes]:
        return self.path.open("rb")

    @cached_property
    def decompressor(self) -> Any:
        with self._raw() as raw:
            start = raw.read(10)
        return next((opener for mark, opener in _DECOMPRESSORS.items() if start.startswith(mark)), None)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed."""
        with self._raw() as raw, self.decompressor(raw) if self.decompressor else raw as content:
            yield content

    @cached_property
    def scratch(self) -> Path:
        """A folder that lasts as long as this object."""
        folder = tempfile.mkdtemp(prefix="saepipe-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _unpack(self, folder: Path) -> Path:
        target = folder / self.plain_name.name
        with self.open() as content, target.open("wb") as copy:
            shutil.copyfileobj(content, copy)
        return target

    @cached_property
    def local(self) -> Path:
        """A plain file with the content, for readers that take no stream."""
        return self._unpack(self.scratch) if self.decompressor else self.path

    @cached_property
    def as_zip(self) -> zipfile.ZipFile:
        """Opened once for all its members. It closes with this object."""
        return zipfile.ZipFile(self.local)


class Member(File):
    """A file in a zip archive."""

    def __init__(self, archive: File, entry: zipfile.ZipInfo) -> None:
        super().__init__(archive.path, entry.filename.replace("\\", "/"))
        self.archive, self.entry = archive, entry

    def __str__(self) -> str:
        return f"{self.archive}/{self.name.as_posix()}"

    @property
    def size(self) -> int:
        return self.entry.file_size

    def _raw(self) -> IO[bytes]:
        return self.archive.as_zip.open(self.entry)

    @cached_property
    def local(self) -> Path:
        for other in members(self.archive) if has_companions(self.name) else ():
            if other.name.parent == self.name.parent and is_companion(other.name, self.name):
                other._unpack(self.scratch)
        return self._unpack(self.scratch)


def members(archive: File) -> list[File]:
    found = [Member(archive, entry) for entry in archive.as_zip.infolist() if not entry.is_dir()]
    found.sort(key=lambda member: member.name)
    wanted: list[File] = [member for member in found if not is_clutter(member.name)]
    return wanted or [member for member in found if "__MACOSX" not in member.name.parts]


def files_at(path: Path) -> list[File]:
    """Those of a folder or a pattern, named from the folder that holds them all."""
    root = next(folder for folder in (path, *path.parents) if folder.is_dir())
    return [File(part, part.relative_to(root).as_posix()) for part in parts_of(path)]


def _no_table(file: File, what: str, remedy: str) -> InputError:
    return InputError(f"The format of '{file}' is not one that holds a table: it is {what}. {remedy}")


def require_text(file: File) -> None:
    """Before any guess at its encoding, since no encoding would make a table of it."""
    with file.open() as content:
        head = content.read(4096)
    text = head.decode(marked_encoding(head) or "latin-1", errors="replace")
    is_noise = marked_encoding(head) and text.count("\ufffd") > max(len(text) / 100, 2)
    if is_noise or len(_CONTROL.findall(text)) > len(text) / 25 or "\0" in text:
        raise InputError(f"'{file}' is neither text nor in a known format of tables. Save it as CSV or Parquet.")


def format_of(file: File) -> str:
    with file.open() as content:
        head = content.read(4096)
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), None)
    if kind == "zip" and _DOCUMENT_PARTS & set(file.as_zip.namelist()):
        raise _no_table(file, "a document of Word or PowerPoint", "Copy its table into a spreadsheet.")
    if kind == "zip":
        return "workbook" if _WORKBOOK_PARTS & set(file.as_zip.namelist()) else "zip"
    if kind := kind or _BY_ENDING.get(file.ending):
        return kind
    for signature, (what, remedy) in _NO_TABLES.items():
        if re.match(signature, head, re.DOTALL):
            raise _no_table(file, what, remedy)
    text = head.decode(marked_encoding(head) or "latin-1", errors="replace").lstrip("\ufeff \t\r\n")
    if re.match(r"<(\?xml|!doctype|!--|html|head|body|table|meta|style|div)", text, re.IGNORECASE):
        return "markup"
    if re.match(r"%PDF|\{\s*\"|\[\s*[\[{]|.{0,256}\x1a\x00", text, re.DOTALL):
        raise InputError(f"The format of '{file}' is not one that holds a table. Save it as CSV or Parquet.")
    return "text"
