"""The reader's type for each column, settled over all batches: a code that starts with 0 may come in the last."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from saepipe._errors import InputError
from saepipe.inputs.domains import id_text
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import Source, Traits
from saepipe.inputs.table import Table

BATCH_CELLS = 2_000_000  # each step copies a batch, so a wide table needs short ones
_WIDENING = ["empty", "truth", "whole", "number", "other", "text"]


@dataclass(frozen=True)
class Categories:
    """Those that a column declares, as a factor of R or a labelled column of Stata does."""

    column: str
    levels: list[str]
    ordered: bool

    @property
    def are_codes(self) -> bool:
        return all(re.fullmatch("0|-?[1-9][0-9]{0,17}", level) for level in self.levels)

    @property
    def are_alphabetical(self) -> bool:
        return self.levels == sorted(self.levels)


def _is_compound(cell: Any) -> bool:
    if isinstance(cell, bytes):  # old writers of Parquet store text so
        return b"\0" in cell or cell.decode(errors="ignore").encode() != cell
    return isinstance(cell, list | tuple | set | dict | np.ndarray) or hasattr(cell, "geom_type")


def require_plain(rows: Rows, name: str) -> None:
    for part in rows.table.parts(name):
        column = rows.frame[part]
        if column.dtype.kind in "OSV" and any(map(_is_compound, column.dropna().iloc[:20])):
            raise InputError(
                f"Column '{part}' of {rows.table.name} holds geometry, lists or other compound values. "
                "Use columns of numbers or text."
            )


def _kind(values: Any) -> str:
    """The narrowest of `_WIDENING` that holds the values."""
    column = pd.Series(values).dropna()
    if column.empty:
        return "empty"
    if types.is_object_dtype(column):
        column = column.infer_objects()
    if types.is_bool_dtype(column.dtype) and not isinstance(column.dtype, pd.CategoricalDtype):
        return "truth"
    if types.is_integer_dtype(column):
        return "whole" if column.max() < 2**63 else "text"
    if types.is_float_dtype(column):
        return "whole" if (column == np.round(column)).all() and column.abs().max() < 2**53 else "number"
    inferred = types.infer_dtype(column)
    return "number" if inferred == "decimal" else "other" if inferred.startswith(("date", "time")) else "text"


def kinds_of(
    table: Table, columns: Sequence[str]
) -> tuple[dict[str, str], dict[str, InputError], dict[str, Categories]]:
    """The kind of each column, the faults of those that a cell spoils, and the categories of those that have some."""
    kinds, faults, declared = dict.fromkeys(columns, "empty"), {}, dict[str, Categories]()
    for rows in table.batches(columns) if columns else ():
        for name in [name for name in columns if kinds[name] != "text"]:
            try:
                require_plain(rows, name)
                kind = _kind(rows.inferred(name))
            except InputError as error:
                kind, faults[name] = "text", error
            kinds[name] = max(kinds[name], kind, key=_WIDENING.index)
        for name in columns:
            if isinstance(dtype := rows.frame[name].dtype, pd.CategoricalDtype):
                earlier = declared[name].levels if name in declared else []
                levels = list(dict.fromkeys([*earlier, *map(id_text, dtype.categories)]))
                declared[name] = Categories(name, levels, bool(dtype.ordered))
    return kinds, faults, declared


def _text(rows: Rows, name: str) -> Any:
    return pd.Series(rows.ids(name)).astype("str").array


def _read(rows: Rows, name: str, kind: str | None) -> Any:
    if kind is None:
        is_as_stored = not rows.table.options.na_values and name not in rows.table.text_columns
        return rows.frame[name].array if is_as_stored else rows.inferred(name)
    if kind in ("text", "other"):
        return _text(rows, name)
    return pd.array(rows.numbers(name), dtype={"truth": "boolean", "whole": "Int64"}.get(kind, "float64"))


def interpreted(table: Table) -> tuple[Table, dict[str, InputError]]:
    """The table with types of its own, so that it needs its file's options no more; and the columns at fault."""
    columns, traits = table.unique_columns, table.source.traits
    kinds, faults, _ = kinds_of(table, [name for name in columns if table.is_untyped(name)])

    def batches(wanted: Sequence[str]) -> Iterator[pd.DataFrame]:
        for rows in table.batches(wanted, max_rows=BATCH_CELLS // len(wanted)):
            yield pd.DataFrame({name: _read(rows, name, kinds.get(name)) for name in wanted}, rows.frame.index)

    own = Traits(column_notes=traits.column_notes, single_precision=traits.single_precision)
    return Table(Source(columns, batches, own), table.name), faults


def for_sql(rows: Rows, name: str, kind: str) -> pa.Array:
    """Whole numbers have 64 bits however the file stores them, so that age * age cannot overflow a byte."""
    column = rows.frame[name]
    if kind == "text":
        return pa.array(_text(rows, name), pa.string(), from_pandas=True)
    if kind == "empty":
        return pa.nulls(len(rows), pa.float64())
    if kind == "number":
        return pa.array(rows.numbers(name), from_pandas=True)
    values = pa.array(column, from_pandas=True)
    return values if kind == "other" else values.cast(pa.bool_() if kind == "truth" else pa.int64())


def from_sql(values: pa.ChunkedArray) -> Any:
    nullable = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype()}
    if pa.types.is_signed_integer(values.type):
        values = values.cast(pa.int64())
    return values.to_pandas(types_mapper=nullable.get, date_as_object=False).array
