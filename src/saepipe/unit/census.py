"""The census as the engines see it.

A *target* is a domain that gets estimates, and a *cell* is the part of a target that lies in one model domain.
Without `aggregate_to`, each target is one cell. Rows are stored target by target and cell by cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe.unit.store import RowStore

BATCH_ROWS = 200_000


@dataclass(frozen=True)
class Batch:
    """Consecutive whole targets."""

    first_row: int
    target_sizes: Array
    cell_counts: Array  # for each target
    cell_sizes: Array
    cell_domains: Array

    @cached_property
    def n_rows(self) -> int:
        return int(self.target_sizes.sum())

    @cached_property
    def _edges(self) -> tuple[list[int], list[int]]:
        return edges_of(self.target_sizes).tolist(), edges_of(self.cell_counts).tolist()

    def part(self, targets: slice) -> "Batch":
        row_edges, cell_edges = self._edges
        cells = slice(cell_edges[targets.start], cell_edges[targets.stop])
        return Batch(
            self.first_row + row_edges[targets.start],
            self.target_sizes[targets],
            self.cell_counts[targets],
            self.cell_sizes[cells],
            self.cell_domains[cells],
        )

    def split(self, rows: int) -> Iterator["Batch"]:
        return map(self.part, group_runs(self.target_sizes, rows))

    def rows_of(self, part: "Batch") -> slice:
        """Where a part's rows are among this batch's."""
        start = part.first_row - self.first_row
        return slice(start, start + part.n_rows)


@dataclass
class Census:
    store: RowStore  # design columns, centred and scaled as in the sample, and then the weight if there is one
    weighted: bool
    target_sizes: Array
    cell_counts: Array
    cell_sizes: Array
    cell_domains: Array
    n_simulated: int  # the targets that come first are simulated; the others are integrated

    @cached_property
    def batches(self) -> list[tuple[Batch, bool]]:
        """Each batch, and whether the quadrature engine serves it."""
        whole = Batch(0, self.target_sizes, self.cell_counts, self.cell_sizes, self.cell_domains)
        engines = {False: slice(0, self.n_simulated), True: slice(self.n_simulated, len(self.target_sizes))}
        return [(batch, flag) for flag, targets in engines.items() for batch in whole.part(targets).split(BATCH_ROWS)]

    def predictors(self, batch: Batch, slopes: Array) -> tuple[Array, Array | None]:
        """The batch's linear predictor for each row of slopes, and its weights."""
        predictors = np.empty((len(slopes), batch.n_rows), dtype=np.float32)
        weights = np.empty(batch.n_rows) if self.weighted else None
        single = slopes.astype(np.float32)
        for rows in spans(batch.n_rows, BATCH_ROWS // 8):
            block = self.store.read(slice(batch.first_row + rows.start, batch.first_row + rows.stop))
            predictors[:, rows] = single @ block[:, : single.shape[1]].T
            if weights is not None:
                weights[rows] = block[:, -1]
        return predictors, weights
