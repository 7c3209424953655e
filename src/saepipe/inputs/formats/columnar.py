"""Parquet and Feather, streamed; and Parquet copies of other sources."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from saepipe._errors import InputError
from saepipe.inputs.source import BATCH_ROWS, Source, Traits, tidy_names

_TRAITS_KEY = b"saepipe.source"
_ROW_NUMBER = "__row__"


def _parquet_batches(path: Path, columns: list[str]) -> Iterator[pa.RecordBatch]:
    # Buffered reads keep memory flat even if the file is one giant row group.
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        yield from file.iter_batches(BATCH_ROWS, columns=columns, use_threads=False)


def _dataset(path: Path) -> "pa.dataset.Dataset":
    import pyarrow.dataset as ds

    if not path.is_dir():
        return ds.dataset(path, format="feather")
    # Folder names such as district=01001 stay text, to keep their zeros.
    keys = [part.name.partition("=")[0] for part in sorted(path.rglob("*=*")) if part.is_dir()]
    partitioning = ds.partitioning(pa.schema([(key, pa.string()) for key in dict.fromkeys(keys)]), flavor="hive")
    return ds.dataset(path, format="parquet", partitioning=partitioning, exclude_invalid_files=False)


def columnar_source(path: Path) -> Source:
    dataset = _dataset(path) if path.is_dir() or path.suffix.lower() in (".feather", ".arrow", ".ipc") else None
    schema = dataset.schema if dataset else pq.read_schema(path)
    copied = (schema.metadata or {}).get(_TRAITS_KEY)
    traits = Traits(**json.loads(copied)) if copied else Traits()
    stored = [name for name in schema.names if name != _ROW_NUMBER]
    spelling = dict(
        zip(tidy_names(["" if n == "__index_level_0__" else n for n in stored], traits), stored, strict=True)
    )

    def blocks(columns: list[str]) -> Iterator[pa.RecordBatch]:
        if dataset is None:
            yield from _parquet_batches(path, columns)
            return
        for fragment in dataset.get_fragments():
            yield from fragment.to_batches(schema, columns, batch_size=BATCH_ROWS, batch_readahead=1, use_threads=False)

    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for block in blocks([spelling[name] for name in columns] + [_ROW_NUMBER] * traits.untyped):
            frame = block.replace_schema_metadata().to_pandas()
            rows = frame.pop(_ROW_NUMBER).to_numpy() if traits.untyped else pd.RangeIndex(start, start + len(frame))
            start += len(frame)
            yield frame.set_axis(list(columns), axis=1).set_axis(rows)

    return Source(list(spelling), batches, traits)


def write_copy(source: Source, path: Path) -> None:
    """Store a source as Parquet, without interpreting it: reading the copy gives what reading the source gives."""
    metadata = {_TRAITS_KEY: json.dumps(asdict(source.traits))}
    with ExitStack() as stack:
        writer = None
        for frame in source.batches(source.columns):
            mixed = {name: "string" for name, dtype in frame.dtypes.items() if pd.api.types.is_object_dtype(dtype)}
            frame = frame.astype(mixed).assign(**({_ROW_NUMBER: frame.index} if source.traits.untyped else {}))
            block = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(metadata)
            writer = writer or stack.enter_context(pq.ParquetWriter(path, block.schema))
            writer.write_table(block.cast(writer.schema))
    if writer is None:
        raise InputError("The table has no rows. Check the file or the filter that made it.")
