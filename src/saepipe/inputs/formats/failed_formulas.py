"""Where a sheet's formulas have failed. The reader of workbooks gives such cells as empty, or as 0."""

import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring, iterparse

import numpy as np

Cells = Iterator[tuple[int, int, str]]  # the row and the column, from 0, and the error as the sheet shows it
UNCALCULATED = "="  # for a formula whose result is not stored, as where a program wrote the file
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_OTHER_ERROR = "#ERROR!"
_SHOWN_AS_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#N/?[ADV]|[^\W\d]+:\s?[57]\d\d")
_XLSX_SIGNS = re.compile(rb"""t\s*=\s*["']e["']|(?:f>|/>)\s*(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></)|f>\s*</(?:\w+:)?c>""")
_LAST_SECTOR = 0xFFFFFFFA  # higher numbers are marks


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


def _part(archive: zipfile.ZipFile, workbook: str, link: str) -> str:
    """The name of the file that a workbook's link leads to."""
    links = fromstring(archive.read(f"xl/_rels/{workbook}.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    path = posixpath.normpath(target if target.startswith(("/", "xl/")) else f"xl/{target}").lstrip("/")
    return next(name for name in archive.namelist() if name.replace("\\", "/").lower() == path.lower())


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Cells:
    sheets = map(_attributes, fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"))
    part = _part(archive, "workbook.xml", next(each["id"] for each in sheets if each["name"] == sheet))
    if not _XLSX_SIGNS.search(archive.read(part)):  # parsing takes longer than the reader does
        return
    row = -1
    with archive.open(part) as content:
        for element in (element for _, element in iterparse(content) if _local(element.tag) == "row"):
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                letters = cell.get("r", "").rstrip("0123456789").upper()
                number = sum((ord(sign) - 64) * 26**at for at, sign in enumerate(letters[::-1]))
                column = number - 1 if letters else column + 1
                value = cell.findtext("{*}v")
                if cell.get("t") == "e":
                    yield row, column, value or _OTHER_ERROR
                elif not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
                    yield row, column, UNCALCULATED
            element.clear()


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        head = []
        for _ in range(2):  # the kind and the length, 7 bits to a byte
            number = shift = 0
            while data[at] & 0x80:
                number, shift, at = number | (data[at] & 0x7F) << shift, shift + 7, at + 1
            head.append(number | data[at] << shift)
            at += 1
        yield head[0], data[at : at + head[1]]
        at += head[1]


def _in_xlsb(archive: zipfile.ZipFile, sheet: str) -> Cells:
    links, row = {}, 0
    for kind, record in _xlsb_records(archive.read("xl/workbook.bin")):
        if kind == 156:  # a sheet: its link and its name, each after its length
            end = 12 + 2 * int.from_bytes(record[8:12], "little")
            links[record[end + 4 :].decode("utf-16-le")] = record[12:end].decode("utf-16-le")
    for kind, record in _xlsb_records(archive.read(_part(archive, "workbook.bin", links[sheet]))):
        if kind == 0:
            row = int.from_bytes(record[:4], "little")
        elif kind in (3, 11):  # an error as a constant, and as a formula's result
            yield row, int.from_bytes(record[:4], "little"), _ERRORS.get(record[8], _OTHER_ERROR)


def _ods_error(cell: Element) -> str | None:
    """LibreOffice and Excel mark a failed cell. Older programs store a 0 and show the error."""
    is_marked = "error" in (value for key, value in cell.items() if _local(key) == "value-type")
    if not is_marked and "formula" not in _attributes(cell):
        return None
    shown = "".join(text for line in cell.iterfind("{*}p") for text in line.itertext()).strip()
    if is_marked or _SHOWN_AS_ERROR.fullmatch(shown):
        return "#N/A" if re.fullmatch("#N/?[ADV]", shown) else shown or _OTHER_ERROR
    return None if shown or "value-type" in _attributes(cell) else UNCALCULATED


def _in_ods(archive: zipfile.ZipFile, sheet: str) -> Cells:
    if not re.search(rb"""formula\s*=|["']error["']""", archive.read("content.xml")):
        return
    row, name = 0, None
    with archive.open("content.xml") as content:
        for event, element in iterparse(content, ("start", "end")):
            if event == "start" and _local(element.tag) == "table":
                row, name = 0, _attributes(element).get("name")
            elif event == "end" and _local(element.tag) == "table-row":
                height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
                for cell in element if name == sheet else ():
                    width = int(_attributes(cell).get("number-columns-repeated", 1))
                    if error := _ods_error(cell):
                        yield from ((row + down, column + right, error) for down, right in np.ndindex(height, width))
                    column += width
                row += height
                element.clear()


def _xls_stream(data: bytes) -> bytes:
    """The workbook within a compound file, whose sectors are chained by a table."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory, _, smallest, small_table, _, further = struct.unpack_from("<6I", data, 48)

    def numbers(content: bytes) -> list[int]:
        return np.frombuffer(content, "<u4", len(content) // 4).tolist()

    def chain(at: int, table: list[int], content: bytes, length: int) -> bytes:
        sectors: list[bytes] = []
        while at < len(table) and len(sectors) < len(table):
            sectors.append(content[at * length : (at + 1) * length])
            at = table[at]
        return b"".join(sectors)

    body, listed = data[size:], numbers(data[76:512])
    while further <= _LAST_SECTOR and len(listed) * size < 2 * len(data) + 109 * size:
        *more, further = numbers(body[further * size : (further + 1) * size])
        listed += more
    table = numbers(b"".join(body[at * size : (at + 1) * size] for at in listed if at <= _LAST_SECTOR))
    entries = list(struct.iter_unpack("<64s52xII4x", chain(directory, table, body, size)))
    named = {name.decode("utf-16-le", "replace").split("\0")[0].lower(): place for name, *place in entries[::-1]}
    start, length = named.get("workbook") or named["book"]
    if length >= smallest:
        return chain(start, table, body, size)[:length]
    small = numbers(chain(small_table, table, body, size))
    return chain(start, small, chain(entries[0][1], table, body, size), 64)[:length]


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of the workbook's head or of one sheet, without the charts in it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        if (depth := depth + (kind == 0x809) - (kind == 0xA)) == 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _in_xls(data: bytes, position: int) -> Cells:
    stream = _xls_stream(data)
    starts = [int.from_bytes(record[:4], "little") for kind, record in _xls_records(stream, 0) if kind == 0x85]
    for kind, record in _xls_records(stream, starts[position]):
        is_constant = kind == 0x205 and record[7] == 1
        if is_constant or (kind == 6 and record[6] == 2 and record[12:14] == b"\xff\xff"):
            row, column = struct.unpack_from("<HH", record)
            yield row, column, _ERRORS.get(record[6 if is_constant else 8], _OTHER_ERROR)


def failed_cells(path: Path, sheet: str, position: int) -> Cells:
    """`position` is the sheet's among all of the workbook's."""
    with path.open("rb") as content:
        if content.read(2) != b"PK":
            yield from _in_xls(path.read_bytes(), position)
            return
        with zipfile.ZipFile(content) as archive:
            names = archive.namelist()
            search = _in_xlsx if "xl/workbook.xml" in names else _in_xlsb if "xl/workbook.bin" in names else _in_ods
            yield from search(archive, sheet)
