"""CSV and its relatives, streamed as text cells."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs import numbers
from saepipe.inputs.encodings import detect_encoding
from saepipe.inputs.formats import layout
from saepipe.inputs.source import Source, Traits, tidy_names
from saepipe.options.reading import ReadOptions

_SEPARATORS = "\t;|, "  # in order of preference, since decimal commas can pass for separators
_DECOMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_HEAD_CHARACTERS = 1 << 19
_BLOCK_BYTES = 1 << 22


def _open_bytes(path: Path, member: str | None) -> IO[bytes]:
    if path.suffix.lower() != ".zip":
        return _DECOMPRESSORS.get(path.suffix.lower(), open)(path, "rb")
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        tables = [name for name in names if name.lower().endswith((".csv", ".tsv"))] or names
        if member is None and len(tables) != 1:
            raise InputError(f"'{path}' holds {listing(tables)}. Name one with the option sheet.")
        if member is not None and member not in names:
            raise InputError(f"'{path}' holds no '{member}'. {suggestion(member, names)}")
        return archive.open(member or tables[0])


def _split(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of lines up to the end of each."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=separator != " ")
    rows, lines = [], []
    for row in reader:
        rows.append(row)
        lines.append(reader.line_num)
    return rows, lines


def _detect_separator(head: str) -> str:
    if hint := re.match(r'"?sep=(.)"?\n', head):
        return hint[1]

    if re.fullmatch(r"[^,\n]+(?:\n[-+]?[\d.]*(?:,\d+)?)+", head[:65536].rstrip(",")):
        return ";"  # one column with decimal commas

    def agreement(separator: str) -> float:
        rows = [row for row in _split(head[:65536], separator)[0][: layout.HEAD_ROWS] if layout.filled(row)]
        width, count = Counter(map(len, reversed(rows))).most_common(1)[0] if rows else (0, 0)
        if width < 2 or (separator == " " and count < len(rows) - 1):
            return 0
        return 0.5 if separator == " " else count

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else ";"


@dataclass
class _TextFile:
    path: Path
    member: str | None
    encoding: str
    separator: str
    skip_lines: int
    width: int
    positions: dict[str, int]

    def _on_bad_row(self, row: Any) -> str:
        if not row.text.strip(self.separator + ' \t\r\x1a"'):
            return "skip"
        self.fault = (
            f"Line {row.number} of '{self.path}' has {row.actual_columns} fields where the header has "
            f"{row.expected_columns}. Mend or remove that line, or set the option sep or header_row."
        )
        return "error"

    def _blocks(self, file: IO[bytes]) -> Iterator[pa.RecordBatch]:
        names = [str(position) for position in range(self.width)]
        return pyarrow.csv.open_csv(
            file,
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=self.skip_lines,
                encoding=self.encoding,
                block_size=_BLOCK_BYTES,
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=self._on_bad_row,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )

    def _refuse_swallowed_rows(self, block: pa.RecordBatch, start: int) -> None:
        """An unclosed quotation mark makes one cell of the lines after it, and the parser does not mind."""
        separator = f"\\x{ord(self.separator):02x}"
        whole_row = f"\\n(?:[^\\n{separator}]*{separator}){{{min(self.width - 1, 50)}}}" + "[^\\n]*\\n" * (
            self.width < 3
        )
        for cells in block.columns:
            if (
                b"\n" in (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
                and (found := numbers.matches(cells, whole_row)).any()
            ):
                line = self.skip_lines + start + int(found.argmax()) + 1
                raise InputError(
                    f"A quotation mark near line {line} of '{self.path}' is not closed. Close or remove it."
                )

    def batches(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start, self.fault = 0, ""
        try:
            with _open_bytes(self.path, self.member) as file:
                for block in self._blocks(file):
                    self._refuse_swallowed_rows(block, start)
                    cells = {name: _trimmed(block[self.positions[name]]) for name in columns}
                    frame = pa.table(cells).to_pandas().set_axis(pd.RangeIndex(start, start + len(block)))
                    start += len(block)
                    empty = _empty_rows(block)
                    yield frame[~empty] if empty.any() else frame
        except (pa.ArrowInvalid, UnicodeError) as error:
            remedy = "Check the options encoding and sep, and that every quotation mark is closed."
            raise InputError(self.fault or f"'{self.path}' cannot be read: {error}. {remedy}") from None


def _trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    # A space before an opening quotation mark hides it from the parser.
    if pc.any(pc.starts_with(cells, '"')).as_py():
        cells = pc.replace_substring_regex(cells, '^"([^"]*)"$', r"\1")
    return cells


def _empty_rows(block: pa.RecordBatch) -> np.ndarray:
    empty = np.ones(len(block), dtype=bool)
    for cells in block.columns:
        empty &= pc.equal(pc.utf8_trim_whitespace(cells), "").to_numpy(zero_copy_only=False)
        if not empty.any():
            break
    return empty


def _read_head(path: Path, options: ReadOptions, encoding: str) -> str:
    try:
        with io.TextIOWrapper(_open_bytes(path, options.sheet), encoding) as file:
            head = file.read(_HEAD_CHARACTERS)
    except UnicodeError:
        raise InputError(f"'{path}' is not in the encoding {encoding}. Set the option encoding.") from None
    if "\0" in head:
        raise InputError(f"'{path}' is not a text file. Give it the ending of its real format, such as .xlsx or .dta.")
    return (head[: head.rfind("\n")] if len(head) == _HEAD_CHARACTERS else head).lstrip("\ufeff")


def delimited_source(path: Path, options: ReadOptions) -> Source:
    encoding, note = options.encoding, None
    if encoding is None:
        encoding, note = detect_encoding(lambda: _open_bytes(path, options.sheet))
    head = _read_head(path, options, encoding)
    separator = options.sep or _detect_separator(head)
    rows, lines = _split(head, separator)
    rows = [[] if row and re.match(r"sep=|# ", row[0]) and len(layout.filled(row)) == 1 else row for row in rows]
    at = options.header_row - 1 if options.header_row else layout.header_position(rows[: layout.HEAD_ROWS])
    body = [row for row in rows[at + 1 :] if layout.filled(row)]
    if not body:
        raise InputError(f"'{path}' has no rows below its header. Check the file, or set the option header_row.")
    header = rows[at]
    if all(len(row) == len(header) + 1 for row in body):
        # R's write.table leaves its row names without a header; other programs end each row with a separator.
        header = ["", *header] if any(row[-1].strip() for row in body) else [*header, ""]
    traits = Traits(untyped=True, header_line=lines[at], notes=[f"'{path.name}' {note}"] if note else [])
    kept = layout.named_or_used(header, body)
    names = tidy_names([header[position] for position in kept], traits)
    whole = [row for row in body if len(row) == len(header)]
    traits.decimal, any_comma = numbers.common_mark(pa.array([row[i] for row in whole], pa.string()) for i in kept)
    traits.point_by_convention = separator == "," and not any_comma
    positions = dict(zip(names, kept, strict=True))
    return Source(
        names, _TextFile(path, options.sheet, encoding, separator, lines[at], len(header), positions).batches, traits
    )
