"""The rows of a delimited file, streamed as text cells."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks.layouts import LAST_CELL_SHORT, ROWS_IN_A_CELL, looks_unfinished
from saepipe.inputs import numbers
from saepipe.inputs.formats import footnotes, layout
from saepipe.inputs.formats.file import File
from saepipe.inputs.source import Traits

ROW_BYTES = 1 << 26
_BLOCK_BYTES = (1 << 22, ROW_BYTES)  # the second is tried if a row is too long for the first


def row_too_long(file: File, line: int) -> InputError:
    return InputError(
        f"A row near line {line} of '{file}' is longer than the limit of {ROW_BYTES >> 20} MB. "
        "Check that every quotation mark is closed, or remove the column with the long cell."
    )


@contextmanager
def long_fields() -> Iterator[None]:
    usual_limit = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(usual_limit)


def _trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    # A space before an opening quotation mark hides it from the parser.
    if pc.any(pc.starts_with(cells, '"')).as_py():
        cells = pc.replace_substring_regex(cells, '^"([^"]*)"$', r"\1")
    return cells


def _empty_rows(block: pa.RecordBatch) -> Array:
    empty = np.ones(len(block), dtype=bool)
    for cells in block.columns:
        empty &= pc.equal(pc.utf8_trim_whitespace(cells), "").to_numpy(zero_copy_only=False)
        if not empty.any():
            break
    return empty


def _cells(block: pa.RecordBatch) -> list[list[str]]:
    return [list(row.values()) for row in block.to_pylist()]


@dataclass
class TextFile:
    file: File
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    encoding: str
    separator: str
    skip_lines: int
    headings: list[list[str]]  # the header's rows as they are written
    width: int
    positions: dict[str, int]
    traits: Traits

    def _parsed(self, block_bytes: int, misfits: dict[int, list[str]]) -> Iterator[pa.RecordBatch]:
        """Rows with another number of fields go to `misfits`, by line, since the last of them may be footnotes."""

        def on_misfit(row: Any) -> str:
            cells = next(csv.reader([row.text[:100_000].replace("\r", " ")], delimiter=self.separator), [])
            if not row.text.strip(self.separator + ' \t\r\x1a"') or cells in self.headings:
                cells = []
            misfits[row.number] = cells
            return "skip" if not cells or sum(map(bool, misfits.values())) <= footnotes.TAIL_ROWS else "error"

        names = [str(position) for position in range(self.width)]
        reading = pyarrow.csv.ReadOptions(
            column_names=names,
            skip_rows=self.skip_lines,
            encoding=self.encoding,
            block_size=block_bytes,
            use_threads=False,
        )
        parsing = pyarrow.csv.ParseOptions(
            delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=on_misfit
        )
        as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        with self.open() as content:
            yield from pyarrow.csv.open_csv(content, reading, parsing, as_text)

    def _whole_rows(self, misfits: dict[int, list[str]]) -> Iterator[pa.RecordBatch]:
        """The rows that have the header's number of fields, each once even if the parser must start again."""
        done = 0
        for block_bytes in _BLOCK_BYTES:
            seen = 0
            try:
                for block in self._parsed(block_bytes, misfits):
                    fresh = block.slice(min(max(done - seen, 0), len(block)))
                    seen += len(block)
                    self._refuse_long_rows(fresh, done)
                    self._check_quotes(fresh, done)
                    done += len(fresh)
                    yield fresh
                return
            except (pa.ArrowInvalid, UnicodeError) as error:
                if "straddl" not in str(error) or block_bytes == _BLOCK_BYTES[-1]:
                    self._refuse_misfits(misfits)
                    if "straddl" in str(error):
                        raise row_too_long(self.file, self.skip_lines + done + 1) from None
                    remedy = "Check the options encoding and sep, and that every quotation mark is closed."
                    raise InputError(f"'{self.file}' cannot be read: {error}. {remedy}") from None

    def _refuse_misfits(self, misfits: dict[int, list[str]], before: float = np.inf) -> None:
        for line, cells in misfits.items():
            if cells and line < before:
                is_cut = line == max(misfits) and len(cells) < self.width and self._ends_in_mid_line
                raise InputError(
                    f"Line {line} of '{self.file}' has {len(cells)} fields where the header has {self.width}. "
                    + "The file seems to have been cut short: copy or export it again. " * is_cut
                    + "Mend or remove that line, or set the option sep or header_row."
                )

    def _refuse_long_rows(self, block: pa.RecordBatch, start: int) -> None:
        """The parser takes a row of up to two of its blocks."""
        if block.nbytes > ROW_BYTES:
            sizes = np.sum([pc.binary_length(cells).to_numpy() for cells in block.columns], axis=0)
            if sizes.max() > ROW_BYTES:
                raise row_too_long(self.file, self.skip_lines + start + int(sizes.argmax()) + 1)

    @contextmanager
    def _lines(self) -> Iterator[IO[str]]:
        with self.open() as content:
            yield io.TextIOWrapper(content, self.encoding, errors="replace")

    @cached_property
    def _ends_in_mid_line(self) -> bool:
        with self._lines() as lines:
            return not "".join(deque(lines, 1)).endswith(("\n", "\x1a"))

    @cached_property
    def _unclosed_quote(self) -> int | None:
        """The line of a quotation mark that runs on to the file's end, or to one in the middle of a later cell."""
        with self._lines() as lines, long_fields():
            reader = csv.reader(islice(lines, self.skip_lines, None), delimiter=self.separator, strict=True)
            while True:
                done = reader.line_num
                try:
                    if next(reader, None) is None:
                        return None
                except csv.Error:
                    if reader.line_num > done + 1:
                        return self.skip_lines + done + 1

    def _check_quotes(self, block: pa.RecordBatch, start: int) -> None:
        """An unclosed quotation mark makes one cell of the lines after it, and the parser does not mind."""
        separator = f"\\x{ord(self.separator):02x}"
        whole_row = f"\\n(?:[^\\n{separator}]*{separator}){{{min(self.width - 1, 50)}}}"
        for cells in block.columns:
            has_line_break = b"\n" in (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
            if not has_line_break or not (found := numbers.matches(cells, whole_row)).any():
                continue
            if line := self._unclosed_quote:
                raise InputError(
                    f"A quotation mark near line {line} of '{self.file}' is not closed. Close or remove it."
                )
            # Two stray marks can close each other. The lines between them have numbers where the rows have.
            numeric = layout.numeric_positions(_cells(block.slice(0, 40)))
            for at in np.flatnonzero(found)[:100].tolist() if numeric else ():
                row = cells[at].as_py().split("\n", 2)[1].split(self.separator)
                if len(row) == self.width and all(layout.is_amount(row[position]) for position in numeric):
                    self.traits.note(ROWS_IN_A_CELL(file=self.file.name.name, line=self.skip_lines + start + at + 1))
                    break

    def _without_footnotes(self, block: pa.RecordBatch, n_rows: int, misfits: dict[int, list[str]]) -> pa.RecordBatch:
        """`block` is the last, and `n_rows` counts the whole rows of the file."""
        in_use = np.flatnonzero(~_empty_rows(block))
        first = max(int(in_use[-1]) + 1 - footnotes.TAIL_ROWS, 0) if len(in_use) else 0
        whole = _cells(block.slice(first, footnotes.TAIL_ROWS + 1))
        line = self.skip_lines + n_rows - len(block) + first + 1
        for misfit in sorted(misfits):
            line += misfit <= line
        lines, rows = [], []
        while whole or line in misfits:
            lines.append(line)
            rows.append(misfits[line] if line in misfits else whole.pop(0))
            line += 1
        later = [line for line in sorted(misfits) if lines and line > lines[-1]]
        lines, rows = lines + later, rows + [misfits[line] for line in later]
        start = footnotes.footnotes_start(rows, self.width)
        self._refuse_misfits(misfits, before=lines[start] if start < len(lines) else np.inf)
        for finding in footnotes.doubtful_notes(self.file.name.name, rows, self.width):
            self.traits.note(finding)
        if start == len(lines):
            last_cells = [row[-1] for row in rows if layout.filled(row)]
            if last_cells and looks_unfinished(last_cells) and self._ends_in_mid_line:
                self.traits.note(LAST_CELL_SHORT(file=self.file.name.name))
            return block
        self.traits.note(footnotes.footnotes_note(self.file.name.name, rows[start:]))
        return block.slice(0, first + sum(line not in misfits for line in lines[:start]))

    def _blocks(self) -> Iterator[pa.RecordBatch]:
        """One block behind the parser, so that the last is known to be the last."""
        misfits: dict[int, list[str]] = {}
        held, n_rows = None, 0
        for block in self._whole_rows(misfits):
            n_rows += len(block)
            if held is not None and len(block) < footnotes.TAIL_ROWS:
                block = pa.Table.from_batches([held, block]).combine_chunks().to_batches()[0] if len(block) else held
            elif held is not None:
                self._refuse_misfits(misfits, before=self.skip_lines + n_rows - len(block))
                yield held
            held = block
        if held is None:
            self._refuse_misfits(misfits)
        else:
            yield self._without_footnotes(held, n_rows, misfits)

    def _repeated_headers(self, block: pa.RecordBatch, start: int) -> list[int]:
        """Sought in the last column, since the first may begin with a byte-order mark."""
        words = [form for row in self.headings for cell in row if cell for form in (cell, cell.lower(), cell.upper())]
        is_suspect = pc.is_in(block[max(self.positions.values())], pa.array(words, pa.string()))
        suspects = np.flatnonzero(is_suspect.to_numpy(zero_copy_only=False))
        if len(suspects) > 100:  # a category that is named as a column is, such as "urban"
            others = block[sorted(self.positions.values())[len(self.positions) // 2 - 1]].take(suspects)
            others = pc.utf8_trim(others, '\ufeff" ')
            suspects = suspects[pc.is_in(others, pa.array([*words, ""])).to_numpy(zero_copy_only=False)]
        found = []
        for at, row in zip(suspects.tolist(), _cells(block.take(suspects)), strict=True):
            where = f"Line {self.skip_lines + start + at + 1} of '{self.file}'"
            if any(footnotes.repeats_header(row, heading, where) for heading in self.headings):
                self.traits.note(footnotes.repeated_header_note(self.file.name.name))
                found.append(at)
        return found

    def batches(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for block in self._blocks():
            cells = {name: _trimmed(block[self.positions[name]]) for name in columns}
            frame = pa.table(cells).to_pandas().set_axis(pd.RangeIndex(start, start + len(block)))
            no_data = _empty_rows(block)
            no_data[self._repeated_headers(block, start)] = True
            start += len(block)
            yield frame[~no_data] if no_data.any() else frame
