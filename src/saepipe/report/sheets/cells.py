"""Sheets of a workbook, whatever its file format. Cells are held by column, since there can be millions."""

import html
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from saepipe._arrays import Array

MOST_ROWS = 1_048_576  # in Excel and in LibreOffice
MOST_CHARACTERS = 32_767  # in a cell of Excel's
MAX_WIDTH = 60
PLAIN_ZIP_BYTES = 2**31 - 1
_ROWS_AT_ONCE = 5000


class Format(NamedTuple):
    kind: str  # "fixed", "percent" or "scientific"
    decimals: int

    @property
    def spec(self) -> str:
        letter = {"fixed": "f", "percent": "%", "scientific": "E"}[self.kind]
        return f",.{self.decimals}{letter}"


class Look(NamedTuple):
    format: Format | None = None  # None for text
    bold: bool = False
    right: bool = False  # for the heading of a column of numbers


PLAIN = Look()


@dataclass(frozen=True)
class SheetCells:
    """Cells one below the other: an array of numbers, where NaN is blank, or a list of texts, where '' is."""

    values: Array | list[str]
    look: Look = PLAIN

    @property
    def digits(self) -> list[str | None]:
        """The numbers in full, and None for blanks. Arrow writes them several times faster than Python."""
        return pyarrow.array(self.values, mask=~np.isfinite(self.values)).cast("string").to_pylist()

    def escaped(self, special: re.Pattern[str], replacement: str) -> list[str]:
        """The texts as XML, with a file format's own escape as well. They are treated as one, which is quicker."""
        joined = html.escape("\0" + "\0".join(self.values), quote=False)
        return special.sub(replacement, joined).split("\0")[1:]

    @property
    def width(self) -> int:
        """In characters."""
        if self.look.format:
            numbers = np.asarray(self.values)[np.isfinite(self.values)]
            texts = [format(end(numbers), self.look.format.spec) for end in (np.min, np.max) if len(numbers)]
        else:
            texts = list(self.values)
        longest = max(map(len, texts), default=0)
        return min(math.ceil(longest * (1.15 if self.look.bold else 1.05)) + 3, MAX_WIDTH)


Block = Sequence[SheetCells]  # side by side and equally long; none at all make a blank row


@dataclass(frozen=True)
class Sheet:
    name: str
    blocks: Sequence[Block]
    frozen: int = 0  # in a table, the columns that stay in view with the first row

    @cached_property
    def widths(self) -> list[int]:
        """The last text of a row of the summary may run on into the empty cells beside it."""
        widths = [8] * max(map(len, self.blocks))
        for block in self.blocks:
            for place, cells in enumerate(block):
                if self.frozen or place < len(block) - 1 or cells.look != PLAIN:
                    widths[place] = max(widths[place], cells.width)
        return widths

    @property
    def height(self) -> int:
        return sum(len(block[0].values) if block else 1 for block in self.blocks)

    @property
    def most_bytes(self) -> int:
        """A bound on the size of its XML."""
        columns = [cells for block in self.blocks for cells in block]
        letters = sum(sum(map(len, cells.values)) for cells in columns if not cells.look.format)
        return 200 * sum(len(cells.values) for cells in columns) + 12 * letters

    def pieces(self) -> Iterator[tuple[range, Block]]:
        """The sheet from the top, a few thousand rows at a time, with their numbers from 1."""
        top = 1
        for block in self.blocks:
            block = block or [SheetCells([""])]
            height = len(block[0].values)
            for start in range(0, height, _ROWS_AT_ONCE):
                end = min(start + _ROWS_AT_ONCE, height)
                yield range(top + start, top + end), rows_of(block, start, end)
            top += height


def rows_of(block: Block, start: int, end: int) -> Block:
    return [replace(cells, values=cells.values[start:end]) for cells in block]


def looks_of(sheets: Iterable[Sheet]) -> list[Look]:
    return list(dict.fromkeys(cells.look for sheet in sheets for block in sheet.blocks for cells in block))


def write_filled(
    skeleton: io.BytesIO, fillers: Mapping[str, Callable[[str], Iterable[str]]], path: Path, *, is_huge: bool
) -> None:
    """Copy a workbook without cells, and stream the cells into its parts.

    The libraries make an object of each cell, which takes minutes and gigabytes for a large country.
    A part that may pass 2 GB `is_huge`; it needs a form of zip file that older programs do not open.
    """
    options: dict[str, Any] = {"compression": zipfile.ZIP_DEFLATED, "compresslevel": 1}
    with zipfile.ZipFile(skeleton) as empty, zipfile.ZipFile(path, "w", **options) as book:
        for part in empty.infolist():
            if part.filename not in fillers:
                book.writestr(part, empty.read(part))
                continue
            pieces = fillers[part.filename](empty.read(part).decode())
            with book.open(part.filename, "w", force_zip64=is_huge) as target:
                target.writelines(piece.encode() for piece in pieces)
