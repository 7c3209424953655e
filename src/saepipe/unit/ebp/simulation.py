"""The simulation engine: L synthetic populations, household by household."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array, RunningMean, spans
from saepipe.numerics.random import normal_errors, stratified_normals
from saepipe.numerics.segments import Segments
from saepipe.numerics.sorting import sort_targets
from saepipe.unit.ebp.predictive import Prediction, Predictive
from saepipe.unit.population.census import Batch, RowExtras
from saepipe.unit.population.wanted import Wanted

# Populations are drawn and sorted in chunks that fit the core's cache, and evaluated in larger blocks,
# which hide Python's overhead.
CHUNK_UNITS = 2_500
BLOCK_UNITS = 30_000
BLOCK_VALUES = 1_500_000


def _summed(predictor: Array, errors: Array, effects: Array, overlap_rows: Array) -> Array:
    """Each row of errors serves two populations, with opposite signs: half the cost, and less Monte Carlo error."""
    values, paired = np.empty((len(effects), len(predictor)), dtype=effects.dtype), len(effects) - len(errors)
    np.add(predictor, errors, out=values[paired:])
    np.subtract(predictor, errors[:paired], out=values[:paired])
    values += effects if len(overlap_rows) == 1 else np.repeat(effects, overlap_rows, axis=1)
    return values


@dataclass
class _Clusters:
    """The census clusters of one part."""

    of_row: Array
    overlaps: Array
    numbers: Array

    @classmethod
    def of(cls, model: Predictive, part: Batch, extras: RowExtras) -> "_Clusters | None":
        if not model.clusters:
            return None
        overlap_of_row = np.repeat(np.arange(len(part.overlap_rows)), part.overlap_rows)
        n_clusters = len(model.clusters.means)
        keys = overlap_of_row * n_clusters + model.clusters.of_patch[extras.patches]
        pairs, of_row = np.unique(keys, return_inverse=True)
        return cls(of_row, pairs // n_clusters, pairs % n_clusters)

    def effects(self, model: Predictive, deviations: Array, rng: np.random.Generator) -> Array:
        """(draws, clusters), given how far each overlap's domain effect is from its mean."""
        given = model.clusters
        assert given is not None
        means, gamma, sds = given.means[self.numbers], given.gamma[self.numbers], given.sds[self.numbers]
        return means - gamma * deviations[:, self.overlaps] + sds * stratified_normals(rng, len(deviations), len(sds))


def _chunks(
    model: Predictive,
    part: Batch,
    predictor: Array,
    deviations: Array,
    clusters: _Clusters | None,
    rng: np.random.Generator,
) -> Iterator[tuple[Batch, Array]]:
    """The part's chunks, each with its (draws, units) incomes."""
    chunks = list(part.split(CHUNK_UNITS))
    # Chunks hold different targets, so sharing errors among them leaves each target's distribution as it is.
    errors = normal_errors(rng, ((len(deviations) + 1) // 2, max(chunk.n_rows for chunk in chunks)), model.sigma_e)
    factor, offset = model.transformation.affine(model.origin)
    predictor = np.multiply(predictor, factor, dtype=model.dtype)
    errors = np.multiply(errors, factor, dtype=model.dtype)
    effects = ((model.effect_means[part.overlap_domains] + deviations) * factor + offset).astype(model.dtype)
    cluster_effects: Array | None = (
        (clusters.effects(model, deviations, rng) * factor).astype(model.dtype) if clusters else None
    )
    for chunk in chunks:
        rows, first_overlap = part.rows_of(chunk), chunk.first_overlap - part.first_overlap
        overlaps = slice(first_overlap, first_overlap + len(chunk.overlap_rows))
        summed = _summed(predictor[rows], errors[:, : chunk.n_rows], effects[:, overlaps], chunk.overlap_rows)
        if clusters and cluster_effects is not None:
            summed += cluster_effects.take(clusters.of_row[rows], axis=1)
        yield chunk, model.transformation.finish(summed)


def _evaluated(
    model: Predictive,
    part: Batch,
    chunks: Iterator[tuple[Batch, Array]],
    n_draws: int,
    extras: RowExtras,
    wanted: Wanted,
) -> tuple[Array, Array]:
    """The measures as (draws, targets, measures), and the incomes."""
    y: Array = np.empty((n_draws, part.n_rows), dtype=model.dtype)
    if wanted.by_household.any():
        for chunk, incomes in chunks:
            y[:, part.rows_of(chunk)] = incomes
        return wanted.of_units(y, extras, part.target_rows, model.never_negative), y
    weights = None if extras.weights is None else np.empty(y.shape)
    for chunk, incomes in chunks:
        rows = part.rows_of(chunk)
        own = None if extras.weights is None else extras.weights[rows]
        ordered = sort_targets(incomes, own, chunk.target_rows, model.never_negative, out=y[:, rows])
        if weights is not None:
            weights[:, rows] = ordered
    return wanted.of_sorted(y, weights, Segments(part.target_rows)), y


def simulate(
    model: Predictive,
    batch: Batch,
    predictor: Array,
    extras: RowExtras,
    wanted: Wanted,
    n_draws: int,
    rng: np.random.Generator,
) -> Prediction:
    """Each target's indicators, averaged over `n_draws` populations. `predictor` is the batch's x′β."""
    predictions = []
    for part in batch.split(BLOCK_UNITS):
        rows = batch.rows_of(part)
        own_extras = extras.part(rows)
        clusters = _Clusters.of(model, part, own_extras)
        sds = model.effect_sds[part.overlap_domains]
        deviations = sds * stratified_normals(rng, n_draws, len(sds))
        average = RunningMean((len(part.target_rows), len(wanted)))
        lowest, capped = np.full(average.total.shape, np.inf), 0
        for draws in spans(n_draws, min(max(BLOCK_VALUES // part.n_rows, 2), 100)):
            chunks = _chunks(model, part, predictor[rows], deviations[draws], clusters, rng)
            values, y = _evaluated(model, part, chunks, draws.stop - draws.start, own_extras, wanted)
            if np.isfinite(model.transformation.cap):
                capped += int(np.count_nonzero(model.transformation.is_capped(y)))
            average.add(values)
            lowest = np.fmin(lowest, np.fmin.reduce(values))
        predictions.append(Prediction(average.mean, n_draws - average.count, lowest, capped / n_draws))
    return Prediction.of_parts(predictions)
