"""Whether a file of Stata, SPSS or SAS ends as a whole one does. Their reader gives what there is without a word."""

import os
import re
import struct
from typing import IO, Any

from saepipe._errors import InputError
from saepipe.inputs.formats.file import File

_CARD = 80  # a SAS transport file is made of so many bytes at a time
_HEADER = b"HEADER RECORD*******"
_OLD_STATA_WIDTHS = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # any other type is text of that length


def _tail(content: IO[bytes], size: int, length: int) -> bytes:
    content.seek(max(size - length, 0))
    return content.read()


def _is_whole_xport(content: IO[bytes], size: int, about: Any, n_rows: int) -> bool:
    """Only blanks may follow the last row. Version 8 also states the number of rows."""
    card = next((card for card in iter(lambda: content.read(_CARD), b"") if card.startswith(_HEADER + b"OBS")), b"")
    stated = re.match(rb".{20}OBSV8.{23} *(\d+) ", card)
    width = sum(about.variable_storage_width.values()) or 1
    room = size - content.tell()
    if stated and int(stated[1]) * width > room:
        return False
    # What follows the rows that were read may also be a further table.
    content.seek(n_rows * width, os.SEEK_CUR)
    rest = content.read(width + 2 * _CARD).lstrip(b" \0\x1a\r\n")
    is_padded = size % _CARD == 0 or bool(stated)
    return is_padded and (not rest or rest.startswith(_HEADER))


def _is_whole_old_dta(content: IO[bytes], size: int) -> bool:
    """Up to Stata 12, the value labels come last, each set after its length, and nothing marks the end."""
    head = content.read(109)
    if head[0] not in (113, 114, 115):
        return True
    order = ">" if head[1] == 1 else "<"
    n_columns, n_rows = struct.unpack_from(f"{order}HI", head, 4)
    width = sum(_OLD_STATA_WIDTHS.get(kind, kind) for kind in content.read(n_columns))
    # Each column's name, place in the sort order, format, name of labels, and description.
    content.seek(n_columns * (33 + 2 + (12 if head[0] == 113 else 49) + 33 + 81) + 2, os.SEEK_CUR)
    while length := struct.unpack(f"{order}BI", content.read(5))[1]:
        content.seek(length, os.SEEK_CUR)
    at = content.tell() + n_rows * width
    while at + 4 <= size:
        content.seek(at)
        length = struct.unpack(f"{order}I", start := content.read(4))[0]
        if not start.strip(b"\0\x1a"):  # padding
            return True
        at += 40 + length
    return at <= size


def require_whole(file: File, kind: str, about: Any, n_rows: int) -> None:
    """`about` is what pyreadstat says of the file. It notices a cut in the other formats itself."""
    size, is_whole = file.local.stat().st_size, True
    with file.local.open("rb") as content:
        if kind == "xport":
            is_whole = _is_whole_xport(content, size, about, n_rows)
        elif kind == "por":
            is_whole = _tail(content, size, 4096).rstrip(b" \0\x1a\r\n").endswith(b"Z")
        elif kind == "dta" and content.peek(1).startswith(b"<"):
            is_whole = b"</value_labels>" in _tail(content, size, 4096)
        elif kind == "dta":
            is_whole = _is_whole_old_dta(content, size)
    if not is_whole:
        raise InputError(f"'{file}' is cut short, so its last rows or labels are lost. Copy or download it again.")
