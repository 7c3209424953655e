"""From Arrow's columns to pandas', and tables in memory that speak Arrow, such as those of Polars."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from saepipe._errors import InputError
from saepipe.inputs.source import BATCH_ROWS, Source, Traits, tidy_names

_WITH_NULLS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
_KINDS = {
    "empty": [pa.types.is_null],
    "text": [pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view],
    "category": [pa.types.is_dictionary],
    "integer": [pa.types.is_integer],
    "float": [pa.types.is_floating, pa.types.is_decimal],
    "bool": [pa.types.is_boolean],
}


def as_series(cells: Any) -> pd.Series:
    if pa.types.is_dictionary(cells.type) and pa.types.is_string_view(cells.type.value_type):
        cells = cells.cast(pa.dictionary(pa.int32(), pa.large_string()))
    try:
        # As floats, which pandas would make of them, long ids lose their last digits.
        return cells.to_pandas(types_mapper=_WITH_NULLS.get if cells.null_count else None)
    except (ValueError, OverflowError, NotImplementedError):  # such as a date beyond Python's calendar
        return cells.cast(pa.string()).to_pandas()


def _kind(of: pa.DataType) -> str:
    return next((kind for kind, tests in _KINDS.items() if any(test(of) for test in tests)), "other")


def arrow_source(
    schema: pa.Schema, blocks: Callable[[list[str]], Iterator[Any]], size: int, traits: Traits | None = None
) -> Source:
    """`blocks` gives the batches of the columns that it is asked for by their stored names."""
    traits = traits or Traits()
    names = tidy_names(["" if name == "__index_level_0__" else name for name in schema.names], traits)
    traits.single_precision += [name for name, of in zip(names, schema.types, strict=True) if of == pa.float32()]
    stored = dict(zip(names, schema.names, strict=True))

    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for block in blocks([stored[name] for name in columns]):
            frame = pd.DataFrame({name: as_series(block.column(stored[name])) for name in columns}, copy=False)
            yield frame.set_axis(pd.RangeIndex(start, start + len(frame)))
            start += len(frame)

    return Source(names, batches, traits, size, dict(zip(names, map(_kind, schema.types), strict=True)))


def speaks_arrow(data: Any) -> bool:
    is_lazy = hasattr(data, "collect_schema")
    return not isinstance(data, pd.DataFrame | pd.Series) and (is_lazy or hasattr(data, "__arrow_c_stream__"))


def memory_source(data: Any, name: str) -> Source:
    try:
        table = pa.table(data if hasattr(data, "__arrow_c_stream__") else data.collect())
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"{name} cannot be read as a table ({error}). Pass a DataFrame or a path.") from error
    return arrow_source(table.schema, lambda names: iter(table.select(names).to_batches(BATCH_ROWS)), len(table))
