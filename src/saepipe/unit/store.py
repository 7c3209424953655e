"""A float32 matrix that stays in memory while it is small, and moves to a nameless scratch file when it is not."""

import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from saepipe._arrays import Array, spans

MEMORY_BYTES = 128 << 20
_TRANSFER_ROWS = 250_000


class RowStore:
    def __init__(self, width: int, source: Path | None = None) -> None:
        """With `source`, the rows come from that Parquet file when they are first read."""
        self.width, self.n_rows, self._source = width, 0, source
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115  closed with the store
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    def write(self, start: int, rows: Array) -> None:
        self.n_rows = max(self.n_rows, start + len(rows))
        if self.n_rows * self.width * 4 > MEMORY_BYTES:
            self._file.rollover()  # before the seek, or memory would fill up to it
        self._file.seek(start * self.width * 4)
        self._file.write(np.ascontiguousarray(rows, dtype=np.float32).data)

    def read(self, rows: slice) -> Array:
        block = np.empty((rows.stop - rows.start, self.width), dtype=np.float32)
        with self._lock:
            if self._source:
                self._load(self._source)
            self._file.seek(rows.start * self.width * 4)
            if self._file.readinto(block.data) != block.nbytes:
                raise OSError("The census's scratch file is shorter than what was written to it.")
        return block

    def _load(self, source: Path) -> None:
        with pq.ParquetFile(source, pre_buffer=False) as file:
            for batch in file.iter_batches(_TRANSFER_ROWS, use_threads=False):
                self.write(self.n_rows, np.array([column.to_numpy() for column in batch.columns]).T)
        self._source = None

    def to_parquet(self, path: Path) -> None:
        schema = pa.schema([(f"column_{index}", pa.float32()) for index in range(self.width)])
        with pq.ParquetWriter(path, schema, use_dictionary=False, compression="lz4", write_statistics=False) as writer:
            for rows in spans(self.n_rows, _TRANSFER_ROWS):
                writer.write_table(pa.table(list(np.ascontiguousarray(self.read(rows).T)), schema))
