"""A float32 matrix that stays in memory while it is small, and moves to a nameless scratch file when it is not."""

import os
import tempfile
import threading
import weakref
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from saepipe._arrays import Array, spans

MEMORY_BYTES = 128 << 20
_TRANSFER_ROWS = 250_000


class RowStore:
    def __init__(self, width: int) -> None:
        self.width, self.n_rows = width, 0
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115  closed with the store
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    @property
    def _on_disk(self) -> bool:
        return self.n_rows * self.width * 4 > MEMORY_BYTES

    def write(self, start: int, rows: Array) -> None:
        self.n_rows = max(self.n_rows, start + len(rows))
        if self._on_disk:
            self._file.rollover()  # before the seek, or memory would fill up to it
        self._file.seek(start * self.width * 4)
        self._file.write(np.ascontiguousarray(rows, dtype=np.float32).data)
        self._file.flush()

    def read(self, rows: slice) -> Array:
        block = np.empty((rows.stop - rows.start, self.width), dtype=np.float32)
        rest, offset = block.data.cast("B"), int(rows.start) * self.width * 4
        while len(rest):
            count = self._read_at(rest, offset)
            if not count:
                raise OSError("The census's scratch file is shorter than what was written to it.")
            rest, offset = rest[count:], offset + count
        return block

    def _read_at(self, buffer: memoryview, offset: int) -> int:
        if self._on_disk and hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), [buffer], offset)  # forked workers share the file's position
        with self._lock:
            self._file.seek(offset)
            return self._file.readinto(buffer)

    @classmethod
    def from_parquet(cls, path: Path) -> Self:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            store = cls(file.metadata.num_columns)
            for batch in file.iter_batches(_TRANSFER_ROWS, use_threads=False):
                store.write(store.n_rows, np.array([column.to_numpy() for column in batch.columns]).T)
        return store

    def to_parquet(self, path: Path) -> None:
        schema = pa.schema([(f"column_{index}", pa.float32()) for index in range(self.width)])
        with pq.ParquetWriter(path, schema, use_dictionary=False, compression="lz4", write_statistics=False) as writer:
            for rows in spans(self.n_rows, _TRANSFER_ROWS):
                writer.write_table(pa.table(list(np.ascontiguousarray(self.read(rows).T)), schema))
