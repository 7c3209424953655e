"""The census as the engines see it.

A *target* is a domain that gets estimates. They are the model's domains, unless `aggregate_to` names others.
An *overlap* is the part of a target that lies in one of the model's domains.
A *patch* is the part of an overlap that has one cluster and one group of each level.

A *row* is what is stored, target by target and overlap by overlap. A *unit* is what gets an error of its own, such as
a household. The layout counts rows; sizes, means and the choice of engine count units; `populations` count persons.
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
    target_rows: Array
    overlap_counts: Array  # for each target
    overlap_rows: Array
    overlap_domains: Array
    first_overlap: int = 0

    @cached_property
    def n_rows(self) -> int:
        return int(self.target_rows.sum())

    @cached_property
    def _edges(self) -> tuple[list[int], list[int]]:
        return edges_of(self.target_rows).tolist(), edges_of(self.overlap_counts).tolist()

    def part(self, targets: slice) -> "Batch":
        row_edges, overlap_edges = self._edges
        overlaps = slice(overlap_edges[targets.start], overlap_edges[targets.stop])
        return Batch(
            self.first_row + row_edges[targets.start],
            self.target_rows[targets],
            self.overlap_counts[targets],
            self.overlap_rows[overlaps],
            self.overlap_domains[overlaps],
            self.first_overlap + overlaps.start,
        )

    def split(self, rows: int) -> Iterator["Batch"]:
        return map(self.part, group_runs(self.target_rows, rows))

    def rows_of(self, part: "Batch") -> slice:
        """Where a part's rows are among this batch's."""
        start = part.first_row - self.first_row
        return slice(start, start + part.n_rows)


@dataclass(frozen=True)
class RowExtras:
    """What rows of the census have besides their covariates."""

    weights: Array | None
    lines: Array | None  # (line columns, rows)
    patches: Array | None

    def part(self, rows: slice | Array) -> "RowExtras":
        return RowExtras(
            *(None if values is None else values[..., rows] for values in (self.weights, self.lines, self.patches))
        )

    @classmethod
    def joined(cls, parts: Sequence["RowExtras"]) -> "RowExtras":
        columns = zip(*((part.weights, part.lines, part.patches) for part in parts), strict=True)
        return cls(*(None if values[0] is None else np.concatenate(values, axis=-1) for values in columns))


@dataclass
class Patches:
    """In the store's order of overlaps."""

    overlaps: Array
    domains: Array
    clusters: Array | None
    rows: Array
    units: Array
    populations: Array  # the sums of weights


@dataclass
class Census:
    store: RowStore  # design columns, centred and scaled as in the sample; then those of `RowExtras` that there are
    weighted: bool
    n_lines: int
    patches: Patches | None  # only with levels or clusters
    target_rows: Array
    overlap_counts: Array
    overlap_rows: Array
    overlap_domains: Array
    overlap_units: Array
    n_simulated: int  # the targets that come first are simulated; the others are integrated

    def by_target(self, of_overlaps: Array) -> Array:
        return np.add.reduceat(of_overlaps, edges_of(self.overlap_counts)[:-1])

    @cached_property
    def target_units(self) -> Array:
        return self.by_target(self.overlap_units)

    @cached_property
    def domain_units(self) -> Array:
        return np.bincount(self.overlap_domains, self.overlap_units)

    @cached_property
    def batches(self) -> list[tuple[Batch, bool]]:
        """Each batch, and whether the quadrature engine serves it."""
        whole = Batch(0, self.target_rows, self.overlap_counts, self.overlap_rows, self.overlap_domains)
        engines = {False: slice(0, self.n_simulated), True: slice(self.n_simulated, len(self.target_rows))}
        return [(batch, flag) for flag, targets in engines.items() for batch in whole.part(targets).split(BATCH_ROWS)]

    @property
    def n_features(self) -> int:
        return self.store.width - self.weighted - self.n_lines - (self.patches is not None)

    def _extras(self, block: Array) -> RowExtras:
        first_line = self.n_features + self.weighted
        return RowExtras(
            weights=block[:, self.n_features].astype(np.float64) if self.weighted else None,
            lines=block[:, first_line : first_line + self.n_lines].T.copy() if self.n_lines else None,
            patches=block[:, -1].astype(np.int32) if self.patches else None,
        )

    def lines(self, rows: slice) -> Array:
        return np.asarray(self._extras(self.store.read(rows)).lines)

    def rows(self, batch: Batch) -> tuple[Array, RowExtras]:
        """The batch's design columns, as (rows, columns), and the rest."""
        block = self.store.read(slice(batch.first_row, batch.first_row + batch.n_rows))
        return block[:, : self.n_features], self._extras(block)

    def predictors(self, batch: Batch, slopes: Array) -> tuple[Array, RowExtras]:
        """The batch's linear predictor for each row of slopes. It never holds all design columns at once."""
        predictors = np.empty((len(slopes), batch.n_rows), dtype=np.float32)
        single, extras = slopes.astype(np.float32), []
        for rows in spans(batch.n_rows, BATCH_ROWS // 8):
            block = self.store.read(slice(batch.first_row + rows.start, batch.first_row + rows.stop))
            predictors[:, rows] = single @ block[:, : single.shape[1]].T
            extras.append(self._extras(block))
        return predictors, RowExtras.joined(extras)
