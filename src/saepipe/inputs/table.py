"""One reader for the library and the pipeline: a table whose columns are interpreted by the role they play."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from saepipe._arrays import spans
from saepipe._errors import InputError, clipped, raise_warnings
from saepipe.inputs.formats import file_source
from saepipe.inputs.formats.arrow import memory_source, speaks_arrow
from saepipe.inputs.header import Header
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import ROW_NAME, Source, are_codes, frame_source
from saepipe.inputs.totals.screening import screened
from saepipe.options.reading import ReadOptions


class ArrowTable(Protocol):
    """Such as a Polars DataFrame or a PyArrow Table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


TableLike: TypeAlias = "pd.DataFrame | ArrowTable | str | os.PathLike[str] | Table"


def _concatenated(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Numbered categories that differ from batch to batch would otherwise be joined as plain numbers."""
    frame = pd.concat(frames)
    coded = [name for name in frame if all(are_codes(batch[name].dtype) for batch in frames)]
    return frame.astype(dict.fromkeys(coded, "category")) if coded else frame


class Table(Header):
    def __init__(self, source: Source, name: str, options: ReadOptions | None = None, all_rows: bool = False) -> None:
        """With `all_rows`, a totals row is warned of but stays, for a caller who counts on the rows' positions."""
        options = options or ReadOptions()
        super().__init__(screened(source, name, options, remove=not all_rows), name, options)

    def batches(self, names: Iterable[str | None], max_rows: int | None = None) -> Iterator[Rows]:
        """The rows in batches, with the columns that the names stand for. A table without rows is refused."""
        columns = list(dict.fromkeys(part for name in names if name is not None for part in self.parts(name)))
        for column in columns:
            if note := self.source.traits.column_notes.get(column):
                self.note(note)
        empty = True
        try:
            for frame in self.source.batches(columns):
                empty = empty and not len(frame)
                for some in spans(len(frame), max_rows or len(frame) or 1):
                    yield Rows(frame.iloc[some] if max_rows else frame, self)
        except (OSError, EOFError, pa.ArrowException) as error:
            cause = clipped(str(error), 300)
            raise InputError(f"{self.name} cannot be read to its end ({cause}). Check that it is whole.") from error
        for note in self.source.traits.notes:  # some arise only as the rows are read
            self.note(note)
        if empty:
            raise InputError(f"There are no rows in {self.name}. Check the file or the filter that made it.")

    def read(self, names: Iterable[str | None]) -> Rows:
        frames = [rows.frame for rows in self.batches(names)]
        return Rows(_concatenated(frames) if len(frames) > 1 else frames[0], self)

    def to_frame(
        self, columns: Sequence[str] | None = None, ids: Iterable[str] = (), strict: bool = True
    ) -> pd.DataFrame:
        """The table with each column in its evident type. Unless strict, a column at fault stays text."""
        rows = self.read(columns or (self.columns if strict else self.unique_columns))
        id_columns = {column for name in ids for column in (self.find(name), *self.parts(name))}
        typed: dict[str, Any] = {}
        for name in dict.fromkeys(map(self.find, columns or rows.frame.columns)):
            try:
                typed[name] = np.asarray(rows.ids(name), dtype=object) if name in id_columns else rows.inferred(name)
            except InputError:
                if strict or name not in rows.frame:
                    raise
                typed[name] = rows.frame[name].astype("string").array
        if columns is None and ROW_NAME in typed and pd.api.types.is_integer_dtype(typed[ROW_NAME]):
            del typed[ROW_NAME]
        frame = pd.DataFrame(typed)
        if self.options.keep_totals:
            frame.attrs["keep_totals"] = True
        return frame


def is_table(data: object) -> bool:
    return isinstance(data, pd.DataFrame | str | os.PathLike | Table) or speaks_arrow(data)


def open_table(data: TableLike, name: str, options: ReadOptions | None = None, all_rows: bool = False) -> Table:
    """`name` says in messages which table is meant; a file adds its own."""
    options = options or ReadOptions()
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return Table(file_source(data, options), f"{name} '{Path(data).name}'", options, all_rows)
    if isinstance(data, pd.DataFrame):
        source = frame_source(data)
        return Table(replace(source, size=None) if data.attrs.get("keep_totals") else source, name, options, all_rows)
    if speaks_arrow(data):
        return Table(memory_source(data, name), name, options, all_rows)
    raise InputError(
        f"{name} must be a DataFrame of pandas or Polars, an Arrow table or a path, not {type(data).__name__}."
    )


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    text: Sequence[str] | str = (),
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header_row: int | Sequence[int] | None = None,
    sheet: str | None = None,
    na_values: Sequence[str | float] | Mapping[str, Any] = (),
    labels: bool | Sequence[str] = True,
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Read Parquet, Feather, CSV, Excel, OpenDocument, Stata, SPSS, SAS, R or dBase data.

    `path` is a file, or a folder, zip archive or pattern that holds a table's parts.
    The format, layout, encoding and number format are detected. The options overrule that.

    Parameters
    ----------
    columns : the columns to read; all by default.
    text : columns that are labels even though they look like numbers.
    sep, decimal, thousands, encoding : of a text file.
    header_row : the row that names the columns, or a list of such rows, counted from 1.
    sheet : the sheet of a workbook, the table in an .rda file, or the file in a zip archive.
    na_values : codes that mean "missing", besides blanks, ``NA`` and ``.``: a list for all columns, or a mapping
        such as ``{"age": [98, 99]}``.
    labels : whether value labels replace their codes, or the columns in which they do.
    keep_totals : whether a row that equals the sum or the mean of others is data all the same. The frame has such a
        row either way; but by default there is a warning, and the estimators leave the row out.

    Notes
    -----
    Codes with leading zeros stay text. In a text column ``NA`` is kept, since it may name a domain;
    the estimators take it as missing in any other role.
    """
    table = open_table(path, "the file", ReadOptions.among(locals()), all_rows=True)
    frame = table.to_frame([columns] if isinstance(columns, str) else columns)
    raise_warnings(table.notes)
    return frame
