"""From Arrow's columns to pandas', and tables in memory that speak Arrow, such as those of Polars."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from saepipe._errors import InputError
from saepipe.inputs.source import BATCH_ROWS, Source, Traits, tidy_names

_WITH_NULLS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
_EXTENSION = b"ARROW:extension:name"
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


def _kind_of(field: pa.Field) -> str:
    is_coded = pa.types.is_dictionary(field.type) and _kind(field.type.value_type) in ("integer", "float")
    return "codes" if is_coded else _kind(field.type)


def _is_compound(field: pa.Field, geometries: Collection[str]) -> bool:
    extension = getattr(field.type, "extension_name", "") or (field.metadata or {}).get(_EXTENSION, b"").decode()
    is_geometry = field.name in geometries or extension.startswith(("geoarrow", "ogc"))
    return is_geometry or pa.types.is_nested(field.type)


def _named_range(schema: pa.Schema, size: int) -> dict[str, range]:
    """pandas stores an index of consecutive ids in the metadata alone."""
    indexes = [index for index in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(index, dict)]
    ranges = {str(i["name"]): range(i["start"], i["stop"], i["step"]) for i in indexes if i["name"] is not None}
    return {name: ids for name, ids in ranges.items() if len(ids) == size and name not in schema.names}


def arrow_source(
    schema: pa.Schema,
    blocks: Callable[[list[str]], Iterator[Any]],
    size: int,
    traits: Traits | None = None,
    coded: Collection[str] = (),
) -> Source:
    """`blocks` gives the batches of the columns that it is asked for by their stored names.

    The columns in `coded` are categories, though they arrive as numbers.
    """
    traits = traits or Traits()
    names = tidy_names(["" if name == "__index_level_0__" else name for name in schema.names], traits)
    fields = dict(zip(names, schema, strict=True))
    geometries = json.loads((schema.metadata or {}).get(b"geo", "{}")).get("columns", ())
    traits.single_precision += [name for name, field in fields.items() if field.type == pa.float32()]
    traits.compound = [name for name, field in fields.items() if _is_compound(field, geometries)]
    kinds = {name: "codes" if field.name in coded else _kind_of(field) for name, field in fields.items()}
    ranges = _named_range(schema, size)

    def column(block: Any, name: str, start: int) -> pd.Series:
        if name in ranges:
            return pd.Series(ranges[name][start : start + len(block)])
        values = as_series(cells := block.column(fields[name].name))
        if fields[name].name not in coded:
            return values
        levels = pd.Index(cells.drop_null().unique().to_numpy()).dropna().sort_values()
        return pd.Series(pd.Categorical.from_codes(levels.get_indexer(values), levels))

    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for block in blocks([fields[name].name for name in columns if name in fields] or schema.names[:1]):
            frame = pd.DataFrame({name: column(block, name, start) for name in columns}, copy=False)
            yield frame.set_axis(pd.RangeIndex(start, start + len(frame)))
            start += len(frame)

    return Source([*names, *ranges], batches, traits, size, kinds | dict.fromkeys(ranges, "integer"))


def speaks_arrow(data: Any) -> bool:
    is_lazy = hasattr(data, "collect_schema")
    return not isinstance(data, pd.DataFrame | pd.Series) and (is_lazy or hasattr(data, "__arrow_c_stream__"))


def memory_source(data: Any, name: str) -> Source:
    try:
        table = pa.table(data if hasattr(data, "__arrow_c_stream__") else data.collect())
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"{name} cannot be read as a table ({error}). Pass a DataFrame or a path.") from error
    return arrow_source(table.schema, lambda names: iter(table.select(names).to_batches(BATCH_ROWS)), len(table))
