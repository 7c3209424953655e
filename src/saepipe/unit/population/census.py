"""The census as the engines see it.

A *target* is a domain that gets estimates, and a *cell* is the part of a target that lies in one model domain.
Without `aggregate_to`, each target is one cell. Rows are stored target by target and cell by cell.
A *patch* is the part of a cell that has one cluster and one group of each level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array, edges_of, group_runs, spans
from saepipe._row_store import RowStore

BATCH_ROWS = 200_000


@dataclass(frozen=True)
class Batch:
    """Consecutive whole targets."""

    first_row: int
    target_sizes: Array
    cell_counts: Array  # for each target
    cell_sizes: Array
    cell_domains: Array
    first_cell: int = 0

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
            self.first_cell + cells.start,
        )

    def split(self, rows: int) -> Iterator["Batch"]:
        return map(self.part, group_runs(self.target_sizes, rows))

    def rows_of(self, part: "Batch") -> slice:
        """Where a part's rows are among this batch's."""
        start = part.first_row - self.first_row
        return slice(start, start + part.n_rows)


@dataclass(frozen=True)
class Units:
    """What rows of the census have besides their covariates."""

    weights: Array | None
    lines: Array | None  # (line columns, rows)
    patches: Array | None

    def part(self, rows: slice | Array) -> "Units":
        return Units(
            *(None if values is None else values[..., rows] for values in (self.weights, self.lines, self.patches))
        )

    @classmethod
    def joined(cls, parts: Sequence["Units"]) -> "Units":
        columns = zip(*((part.weights, part.lines, part.patches) for part in parts), strict=True)
        return cls(*(None if values[0] is None else np.concatenate(values, axis=-1) for values in columns))


@dataclass
class Patches:
    """In the store's order of cells."""

    cells: Array
    domains: Array
    clusters: Array | None
    sizes: Array
    populations: Array  # the sums of weights


@dataclass
class Census:
    store: RowStore  # design columns, centred and scaled as in the sample; then those of `Units` that there are
    weighted: bool
    n_lines: int
    patches: Patches | None  # only with levels or clusters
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

    @property
    def n_features(self) -> int:
        return self.store.width - self.weighted - self.n_lines - (self.patches is not None)

    def _units(self, block: Array) -> Units:
        first_line = self.n_features + self.weighted
        return Units(
            weights=block[:, self.n_features].astype(np.float64) if self.weighted else None,
            lines=block[:, first_line : first_line + self.n_lines].T.copy() if self.n_lines else None,
            patches=block[:, -1].astype(np.int32) if self.patches else None,
        )

    def lines(self, rows: slice) -> Array:
        return np.asarray(self._units(self.store.read(rows)).lines)

    def rows(self, batch: Batch) -> tuple[Array, Units]:
        """The batch's design columns, as (rows, columns), and the rest."""
        block = self.store.read(slice(batch.first_row, batch.first_row + batch.n_rows))
        return block[:, : self.n_features], self._units(block)

    def predictors(self, batch: Batch, slopes: Array) -> tuple[Array, Units]:
        """The batch's linear predictor for each row of slopes. It never holds all design columns at once."""
        predictors = np.empty((len(slopes), batch.n_rows), dtype=np.float32)
        single, units = slopes.astype(np.float32), []
        for rows in spans(batch.n_rows, BATCH_ROWS // 8):
            block = self.store.read(slice(batch.first_row + rows.start, batch.first_row + rows.stop))
            predictors[:, rows] = single @ block[:, : single.shape[1]].T
            units.append(self._units(block))
        return predictors, Units.joined(units)
