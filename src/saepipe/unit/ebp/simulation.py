"""The simulation engine: L synthetic populations, household by household."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array, RunningMean, spans
from saepipe.numerics.random import normal_errors, stratified_normals
from saepipe.numerics.segments import Segments
from saepipe.numerics.sorting import sort_targets
from saepipe.unit.ebp.predictive import Prediction, Predictive
from saepipe.unit.population.census import Batch, Units
from saepipe.unit.population.wanted import Wanted

# Populations are drawn and sorted in pieces that fit the core's cache, and evaluated in larger blocks,
# which hide Python's overhead.
PIECE_UNITS = 2_500
BLOCK_UNITS = 30_000
BLOCK_VALUES = 1_500_000


def _summed(predictor: Array, errors: Array, effects: Array, cell_sizes: Array) -> Array:
    """Each row of errors serves two populations, with opposite signs: half the cost, and less Monte Carlo error."""
    values, paired = np.empty((len(effects), len(predictor)), dtype=effects.dtype), len(effects) - len(errors)
    np.add(predictor, errors, out=values[paired:])
    np.subtract(predictor, errors[:paired], out=values[:paired])
    values += effects if len(cell_sizes) == 1 else np.repeat(effects, cell_sizes, axis=1)
    return values


@dataclass
class _Clusters:
    """The census clusters of one part."""

    of_row: Array
    cells: Array
    numbers: Array

    @classmethod
    def of(cls, model: Predictive, part: Batch, units: Units) -> "_Clusters | None":
        if not model.clusters:
            return None
        cell_of_row = np.repeat(np.arange(len(part.cell_sizes)), part.cell_sizes)
        n_clusters = len(model.clusters.means)
        pairs, of_row = np.unique(
            cell_of_row * n_clusters + model.clusters.of_patch[units.patches], return_inverse=True
        )
        return cls(of_row, pairs // n_clusters, pairs % n_clusters)

    def effects(self, model: Predictive, deviations: Array, rng: np.random.Generator) -> Array:
        """(draws, clusters), given how far each cell's domain effect is from its mean."""
        assert model.clusters is not None
        means, gamma, sds = (
            values[self.numbers] for values in (model.clusters.means, model.clusters.gamma, model.clusters.sds)
        )
        return means - gamma * deviations[:, self.cells] + sds * stratified_normals(rng, len(deviations), len(sds))


def _pieces(
    model: Predictive,
    part: Batch,
    predictor: Array,
    deviations: Array,
    clusters: _Clusters | None,
    rng: np.random.Generator,
) -> Iterator[tuple[Batch, Array]]:
    """The part's pieces, each with its (draws, units) incomes."""
    pieces = list(part.split(PIECE_UNITS))
    # Pieces hold different targets, so sharing errors among them leaves each target's distribution as it is.
    errors = normal_errors(rng, ((len(deviations) + 1) // 2, max(piece.n_rows for piece in pieces)), model.sigma_e)
    factor, offset = model.transformation.affine(model.origin)
    predictor = np.multiply(predictor, factor, dtype=model.dtype)
    errors = np.multiply(errors, factor, dtype=model.dtype)
    effects = ((model.effect_means[part.cell_domains] + deviations) * factor + offset).astype(model.dtype)
    cluster_effects: Array | None = (
        (clusters.effects(model, deviations, rng) * factor).astype(model.dtype) if clusters else None
    )
    for piece in pieces:
        rows, first_cell = part.rows_of(piece), piece.first_cell - part.first_cell
        cells = slice(first_cell, first_cell + len(piece.cell_sizes))
        summed = _summed(predictor[rows], errors[:, : piece.n_rows], effects[:, cells], piece.cell_sizes)
        if clusters and cluster_effects is not None:
            summed += cluster_effects.take(clusters.of_row[rows], axis=1)
        yield piece, model.transformation.finish(summed)


def _evaluated(
    model: Predictive, part: Batch, pieces: Iterator[tuple[Batch, Array]], n_draws: int, units: Units, wanted: Wanted
) -> tuple[Array, Array]:
    """The measures as (draws, targets, measures), and the incomes."""
    y: Array = np.empty((n_draws, part.n_rows), dtype=model.dtype)
    if wanted.by_household.any():
        for piece, incomes in pieces:
            y[:, part.rows_of(piece)] = incomes
        return wanted.of_units(y, units, part.target_sizes, model.never_negative), y
    weights = None if units.weights is None else np.empty(y.shape)
    for piece, incomes in pieces:
        rows = part.rows_of(piece)
        own = None if units.weights is None else units.weights[rows]
        ordered = sort_targets(incomes, own, piece.target_sizes, model.never_negative, out=y[:, rows])
        if weights is not None:
            weights[:, rows] = ordered
    return wanted.of_sorted(y, weights, Segments(part.target_sizes)), y


def simulate(
    model: Predictive,
    batch: Batch,
    predictor: Array,
    units: Units,
    wanted: Wanted,
    n_draws: int,
    rng: np.random.Generator,
) -> Prediction:
    predictions = []
    for part in batch.split(BLOCK_UNITS):
        rows = batch.rows_of(part)
        own_units = units.part(rows)
        clusters = _Clusters.of(model, part, own_units)
        deviations = model.effect_sds[part.cell_domains] * stratified_normals(rng, n_draws, len(part.cell_domains))
        average = RunningMean((len(part.target_sizes), len(wanted)))
        lowest, capped = np.full(average.total.shape, np.inf), 0
        for draws in spans(n_draws, min(max(BLOCK_VALUES // part.n_rows, 2), 100)):
            pieces = _pieces(model, part, predictor[rows], deviations[draws], clusters, rng)
            values, y = _evaluated(model, part, pieces, draws.stop - draws.start, own_units, wanted)
            if np.isfinite(model.transformation.cap):
                capped += int(np.count_nonzero(model.transformation.is_capped(y)))
            average.add(values)
            lowest = np.fmin(lowest, np.fmin.reduce(values))
        predictions.append(Prediction(average.mean, n_draws - average.count, lowest, capped / n_draws))
    return Prediction.of_parts(predictions)
