"""Parquet and Feather, streamed; and Parquet copies of other sources."""

import base64
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.feather
import pyarrow.parquet as pq

from saepipe._errors import InputError
from saepipe.checks.files import UNFINISHED_STREAM
from saepipe.inputs.formats.arrow import arrow_source
from saepipe.inputs.formats.file import File
from saepipe.inputs.source import BATCH_ROWS, Source, Traits
from saepipe.options.reading import ReadOptions

_TRAITS_KEY = b"saepipe.source"
_ROW_NUMBER = "__row__"
_STREAM_END = b"\xff\xff\xff\xff\0\0\0\0"
_NUMBERS_AS_OBJECTS = {
    "boolean": "boolean",
    "integer": "Int64",
    "floating": "float64",
    "mixed-integer-float": "float64",
}


def _numbered_categories(schema: pa.Schema, metadata: dict[bytes, bytes]) -> list[str]:
    """Parquet has no type for them. Only what the writer noted beside the columns tells them from numbers."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    names = {column.get("field_name") for column in described if column["pandas_type"] == "categorical"}
    if encoded := metadata.get(b"ARROW:schema"):
        written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))
        names = {field.name for field in written if pa.types.is_dictionary(field.type)}
    numbers = [field for field in schema if pa.types.is_integer(field.type) or pa.types.is_floating(field.type)]
    return [field.name for field in numbers if field.name in names]


def parquet_source(file: File, options: ReadOptions) -> Source:
    def blocks(columns: list[str]) -> Iterator[pa.RecordBatch]:
        # Buffered reads keep memory flat even if the file is one giant row group.
        with pq.ParquetFile(file.local, pre_buffer=False, buffer_size=1 << 20) as opened:
            yield from opened.iter_batches(BATCH_ROWS, columns=columns, use_threads=False)

    with pq.ParquetFile(file.local) as opened:
        schema, about = opened.schema_arrow, opened.metadata
    metadata = about.metadata or {}
    traits = Traits.from_json(json.loads(metadata[_TRAITS_KEY])) if _TRAITS_KEY in metadata else None
    source = arrow_source(schema, blocks, about.num_rows, traits, _numbered_categories(schema, metadata))
    if _ROW_NUMBER not in source.columns:
        return source

    def renumbered(columns: Sequence[str]) -> Iterator[pd.DataFrame]:  # as in the file that was copied
        for frame in source.batches([*columns, _ROW_NUMBER]):
            numbers = frame.pop(_ROW_NUMBER).to_numpy()
            yield frame.set_axis(numbers)

    return replace(source, columns=[name for name in source.columns if name != _ROW_NUMBER], batches=renumbered)


def feather_source(file: File, options: ReadOptions) -> Source:
    with file.local.open("rb") as content:
        signature = content.read(4)
        content.seek(max(file.local.stat().st_size - len(_STREAM_END), 0))
        is_unfinished = _STREAM_END.startswith(signature) and content.read() != _STREAM_END

    def opened() -> ds.Dataset:
        if signature == b"ARRO":
            return ds.dataset(file.local, format="feather")
        if signature == b"FEA1":
            return ds.dataset(pyarrow.feather.read_table(file.local))
        return ds.dataset(pa.ipc.open_stream(pa.memory_map(str(file.local))).read_all())

    def blocks(columns: list[str]) -> Iterator[pa.RecordBatch]:
        return opened().to_batches(columns, batch_size=BATCH_ROWS, batch_readahead=1, use_threads=False)

    dataset = opened()
    traits = Traits(notes=[UNFINISHED_STREAM(file=str(file.name))] if is_unfinished else [])
    return arrow_source(dataset.schema, blocks, dataset.count_rows(), traits)


def _stored(column: pd.Series, is_compound: bool) -> pa.Array:
    """The column in a type that later batches fit too."""
    if is_compound:  # nothing can be estimated from lists or geometries, so empty lists stand for them
        return pa.ListArray.from_arrays(np.zeros(len(column) + 1, np.int32), pa.array([], pa.int8()))
    if pd.api.types.is_object_dtype(column):
        content = pd.api.types.infer_dtype(column)
        column = (
            column if content in ("decimal", "bytes") else column.astype(_NUMBERS_AS_OBJECTS.get(content, "string"))
        )
    cells = pa.array(column, from_pandas=True)
    if pa.types.is_integer(cells.type) and cells.type != pa.uint64():
        return cells.cast(pa.int64())
    if pa.types.is_dictionary(cells.type):
        values = pa.int64() if pa.types.is_signed_integer(cells.type.value_type) else cells.type.value_type
        return cells.cast(pa.dictionary(pa.int32(), values, cells.type.ordered))
    return cells.cast(pa.decimal128(38, cells.type.scale)) if pa.types.is_decimal128(cells.type) else cells


def write_copy(source: Source, path: Path) -> None:
    """Store a source as Parquet, without interpreting it: reading the copy gives what reading the source gives."""
    with ExitStack() as stack:
        writer = None
        for frame in source.batches(source.columns):
            numbers = {_ROW_NUMBER: pa.array(frame.index, pa.int64())} if source.traits.untyped else {}
            cells = {name: _stored(column, name in source.traits.compound) for name, column in frame.items()}
            block = pa.table(cells | numbers)
            writer = writer or stack.enter_context(pq.ParquetWriter(path, block.schema))
            writer.write_table(block.cast(writer.schema))
        if writer is None:
            raise InputError("The table has no rows. Check the file or the filter that made it.")
        # Last, since reading adds notes.
        writer.add_key_value_metadata({_TRAITS_KEY: json.dumps(asdict(source.traits))})
