"""Parquet and Feather, streamed; and Parquet copies of other sources."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.feather
import pyarrow.parquet as pq

from saepipe._errors import InputError
from saepipe.inputs.formats.arrow import arrow_source
from saepipe.inputs.formats.file import File
from saepipe.inputs.source import BATCH_ROWS, Source, Traits
from saepipe.options.reading import ReadOptions

_TRAITS_KEY = b"saepipe.source"
_ROW_NUMBER = "__row__"
_NUMBERS_AS_OBJECTS = {
    "boolean": "boolean",
    "integer": "Int64",
    "floating": "float64",
    "mixed-integer-float": "float64",
}


def parquet_source(file: File, options: ReadOptions) -> Source:
    def blocks(columns: list[str]) -> Iterator[pa.RecordBatch]:
        # Buffered reads keep memory flat even if the file is one giant row group.
        with pq.ParquetFile(file.local, pre_buffer=False, buffer_size=1 << 20) as opened:
            yield from opened.iter_batches(BATCH_ROWS, columns=columns, use_threads=False)

    with pq.ParquetFile(file.local) as opened:
        schema, about = opened.schema_arrow, opened.metadata
    copied = (about.metadata or {}).get(_TRAITS_KEY)
    source = arrow_source(schema, blocks, about.num_rows, Traits.from_json(json.loads(copied)) if copied else None)
    if _ROW_NUMBER not in source.columns:
        return source

    def renumbered(columns: Sequence[str]) -> Iterator[pd.DataFrame]:  # as in the file that was copied
        for frame in source.batches([*columns, _ROW_NUMBER]):
            numbers = frame.pop(_ROW_NUMBER).to_numpy()
            yield frame.set_axis(numbers)

    return replace(source, columns=[name for name in source.columns if name != _ROW_NUMBER], batches=renumbered)


def feather_source(file: File, options: ReadOptions) -> Source:
    def opened() -> ds.Dataset:
        with file.open() as content:
            signature = content.read(4)
        if signature == b"ARRO":
            return ds.dataset(file.local, format="feather")
        if signature == b"FEA1":
            return ds.dataset(pyarrow.feather.read_table(file.local))
        return ds.dataset(pa.ipc.open_stream(pa.memory_map(str(file.local))).read_all())

    def blocks(columns: list[str]) -> Iterator[pa.RecordBatch]:
        return opened().to_batches(columns, batch_size=BATCH_ROWS, batch_readahead=1, use_threads=False)

    dataset = opened()
    return arrow_source(dataset.schema, blocks, dataset.count_rows())


def _stored(column: pd.Series) -> pa.Array:
    """The column in a type that later batches fit too."""
    if pd.api.types.is_object_dtype(column):
        content = pd.api.types.infer_dtype(column)
        column = column if content == "decimal" else column.astype(_NUMBERS_AS_OBJECTS.get(content, "string"))
    cells = pa.array(column, from_pandas=True)
    if pa.types.is_integer(cells.type) and cells.type != pa.uint64():
        return cells.cast(pa.int64())
    if pa.types.is_dictionary(cells.type):
        return cells.cast(pa.dictionary(pa.int32(), cells.type.value_type, cells.type.ordered))
    return cells.cast(pa.decimal128(38, cells.type.scale)) if pa.types.is_decimal128(cells.type) else cells


def write_copy(source: Source, path: Path) -> None:
    """Store a source as Parquet, without interpreting it: reading the copy gives what reading the source gives."""
    with ExitStack() as stack:
        writer = None
        for frame in source.batches(source.columns):
            numbers = {_ROW_NUMBER: pa.array(frame.index, pa.int64())} if source.traits.untyped else {}
            block = pa.table({name: _stored(column) for name, column in frame.items()} | numbers)
            writer = writer or stack.enter_context(pq.ParquetWriter(path, block.schema))
            writer.write_table(block.cast(writer.schema))
        if writer is None:
            raise InputError("The table has no rows. Check the file or the filter that made it.")
        # Last, since reading adds notes.
        writer.add_key_value_metadata({_TRAITS_KEY: json.dumps(asdict(source.traits))})
