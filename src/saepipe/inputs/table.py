"""One reader for the library and the pipeline: a table whose columns are interpreted by the role they play."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from saepipe._arrays import spans
from saepipe._errors import InputError, raise_warnings
from saepipe.inputs.formats import file_source
from saepipe.inputs.header import Header
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import ROW_NAME, frame_source
from saepipe.options.reading import ReadOptions

TableLike: TypeAlias = "pd.DataFrame | str | os.PathLike[str] | Table"


class Table(Header):
    def batches(self, names: Iterable[str | None], max_rows: int | None = None) -> Iterator[Rows]:
        columns = list(dict.fromkeys(part for name in names if name is not None for part in self.parts(name)))
        for column in columns:
            if note := self.source.traits.column_notes.get(column):
                self.note(note)
        empty = True
        try:
            for frame in self.source.batches(columns):
                empty = empty and not len(frame)
                for some in spans(len(frame), max_rows or len(frame) or 1):
                    yield Rows(frame.iloc[some], self)
        except (OSError, EOFError, pa.ArrowException) as error:
            raise InputError(f"{self.name} cannot be read to its end ({error}). Check that it is whole.") from error
        if empty:
            raise InputError(f"There are no rows in {self.name}. Check the file or the filter that made it.")

    def read(self, names: Iterable[str | None]) -> Rows:
        frames = [rows.frame for rows in self.batches(names)]
        return Rows(pd.concat(frames) if len(frames) > 1 else frames[0], self)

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
        return pd.DataFrame(typed)


def open_table(data: TableLike, name: str, options: ReadOptions | None = None) -> Table:
    """`name` says in messages which table is meant; a file adds its own."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return Table(frame_source(data), name, options)
    if isinstance(data, str | os.PathLike):
        return Table(file_source(data, options or ReadOptions()), f"{name} '{os.path.basename(data)}'", options)
    raise InputError(f"{name} must be a pandas DataFrame or the path of a file, not {type(data).__name__}.")


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    text: Sequence[str] | str = (),
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    na_values: Sequence[str | float] = (),
    labels: bool | Sequence[str] = True,
) -> pd.DataFrame:
    """Read Parquet, Feather, CSV, Excel, OpenDocument, Stata, SPSS, SAS or R data.

    The layout, encoding and number format are detected. The options overrule what is detected.

    Parameters
    ----------
    columns : the columns to read; all by default.
    text : columns that are labels even though they look like numbers.
    sep, decimal, thousands, encoding : of a text file.
    header_row : the row that names the columns, counted from 1.
    sheet : the sheet of a workbook, the table in an .rda file, or the file in a zip archive.
    na_values : codes that mean "missing", besides blanks, ``NA`` and ``.``.
    labels : whether value labels replace their codes, or the columns in which they do.

    Notes
    -----
    Codes with leading zeros stay text. In a text column ``NA`` is kept, since it may name a domain;
    the estimators take it as missing in any other role.
    """
    table = open_table(path, "the file", ReadOptions.among(locals()))
    frame = table.to_frame([columns] if isinstance(columns, str) else columns)
    raise_warnings(table.notes)
    return frame
