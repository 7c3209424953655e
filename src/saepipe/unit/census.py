"""The census as the engines see it.

A *target* is a domain that gets estimates, and a *cell* is the part of a target that lies in one model domain.
Without `aggregate_to`, each target is one cell. Rows are stored target by target and cell by cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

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

    @property
    def n_rows(self) -> int:
        return int(self.target_sizes.sum())

    def part(self, targets: slice) -> Self:
        cells = slice(*edges_of(self.cell_counts)[[targets.start, targets.stop]])
        return replace(
            self,
            first_row=self.first_row + int(self.target_sizes[: targets.start].sum()),
            target_sizes=self.target_sizes[targets],
            cell_counts=self.cell_counts[targets],
            cell_sizes=self.cell_sizes[cells],
            cell_domains=self.cell_domains[cells],
        )

    def split(self, rows: int) -> Iterator[Self]:
        return map(self.part, group_runs(self.target_sizes, rows))

    def rows_of(self, part: Self) -> slice:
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
            for predictor, slope in zip(predictors, single, strict=True):
                np.matmul(block[:, : len(slope)], slope, out=predictor[rows])
            if weights is not None:
                weights[rows] = block[:, -1]
        return predictors, weights
