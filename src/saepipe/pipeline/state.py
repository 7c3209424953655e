"""Passing a fit and its replicates from job to job, as Parquet and JSON. The format is private to one version."""

import dataclasses
import json
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from saepipe._arrays import Array
from saepipe._resampling import Fitted
from saepipe._row_store import RowStore
from saepipe.options.base import Options


def save_fit(fitted: Fitted, folder: Path) -> None:
    """Its arrays and frames as Parquet files, and the dataclasses around them as fit.json."""
    folder.mkdir(parents=True, exist_ok=True)
    files: list[str] = []

    def new_file() -> Path:
        files.append(f"{len(files)}.parquet")
        return folder / files[-1]

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            # The memory order is kept, since BLAS rounds differently for each.
            order = "F" if value.ndim > 1 and value.flags.f_contiguous else "C"
            pq.write_table(pa.table({"values": value.ravel(order)}), new_file())  # type: ignore[arg-type]
            return {"array": files[-1], "shape": value.shape, "order": order}
        if isinstance(value, pd.DataFrame | RowStore):
            value.to_parquet(new_file())
            return {"store" if isinstance(value, RowStore) else "frame": files[-1]}
        if hasattr(value, "indptr"):
            return {"sparse": encode((value.data, value.indices, value.indptr)), "shape": value.shape}
        if isinstance(value, Options) or dataclasses.is_dataclass(value):
            names = (
                type(value).model_fields if isinstance(value, Options) else [f.name for f in dataclasses.fields(value)]
            )
            fields = {name: getattr(value, name) for name in names}
            return {"class": [type(value).__module__, type(value).__name__], "fields": encode(fields)}
        if isinstance(value, dict):
            return {"dict": {key: encode(item) for key, item in value.items()}}
        if isinstance(value, tuple):
            return {"tuple": encode(list(value))}
        return [encode(item) for item in value] if isinstance(value, list) else value

    (folder / "fit.json").write_text(json.dumps(encode(fitted)), encoding="utf-8")


def load_fit(folder: Path, with_census: bool) -> Fitted:
    def decode(value: Any) -> Any:
        match value:
            case {"array": file, "shape": shape, "order": order}:
                with pq.ParquetFile(folder / file) as stored:
                    return np.array(stored.read(use_threads=False)["values"]).reshape(shape, order=order)[()]
            case {"frame": file}:
                return pd.read_parquet(folder / file)
            case {"store": file}:
                return RowStore.from_parquet(folder / file) if with_census else None
            case {"sparse": parts, "shape": shape}:
                return import_module("scipy.sparse").csr_array(decode(parts), shape=tuple(shape))
            case {"class": [module, name], "fields": fields} if module.startswith("saepipe."):
                kind = getattr(import_module(module), name)
                return (kind.model_construct if issubclass(kind, Options) else kind)(**decode(fields))
            case {"dict": items}:
                return {key: decode(item) for key, item in items.items()}
            case {"tuple": items}:
                return tuple(decode(items))
        return [decode(item) for item in value] if isinstance(value, list) else value

    return decode(json.loads((folder / "fit.json").read_text(encoding="utf-8")))


def save_blocks(blocks: Iterable[Array], path: Path) -> None:
    """A row for each replicate, and a row group for each block."""
    schema = pa.schema([("values", pa.list_(pa.float64()))])
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for block in blocks:
            writer.write_table(pa.table([list(block)], schema))


def load_blocks(paths: Iterable[Path]) -> Iterator[Array]:
    for path in paths:
        with pq.ParquetFile(path) as file:
            for group in range(file.num_row_groups):
                rows = file.read_row_group(group)["values"].combine_chunks()
                yield np.array(rows.flatten()).reshape(len(rows), -1)
