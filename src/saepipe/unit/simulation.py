"""The simulation engine: L synthetic populations, household by household."""

import numpy as np

from saepipe._arrays import Array, RunningMean, spans
from saepipe.indicators.segments import Segments
from saepipe.unit.census import Batch
from saepipe.unit.draws import normal_errors, stratified_normals
from saepipe.unit.predictive import Prediction, Predictive, Wanted
from saepipe.unit.sorting import sort_targets

# Populations are drawn and sorted in pieces that fit the core's cache, and evaluated in larger blocks,
# which hide Python's overhead.
PIECE_UNITS = 2_500
BLOCK_UNITS = 30_000
BLOCK_CELLS = 1_500_000


def _summed(predictor: Array, errors: Array, effects: Array, cell_sizes: Array) -> Array:
    """Each row of errors serves two populations, with opposite signs: half the cost, and less Monte Carlo error."""
    values, paired = np.empty((len(effects), len(predictor)), dtype=effects.dtype), len(effects) - len(errors)
    np.add(predictor, errors, out=values[paired:])
    np.subtract(predictor, errors[:paired], out=values[:paired])
    values += effects if len(cell_sizes) == 1 else np.repeat(effects, cell_sizes, axis=1)
    return values


def _populations(
    model: Predictive, part: Batch, predictor: Array, weights: Array | None, effects: Array, rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """Incomes and weights as (draws, units), sorted within each target."""
    pieces, first_cell = list(part.split(PIECE_UNITS)), 0
    # Pieces hold different targets, so sharing errors among them leaves each target's distribution as it is.
    errors = normal_errors(rng, ((len(effects) + 1) // 2, max(piece.n_rows for piece in pieces)), model.sigma_e)
    factor, offset = model.transformation.affine(model.origin)
    predictor, errors = (np.multiply(terms, factor, dtype=model.dtype) for terms in (predictor, errors))
    effects = (effects * factor + offset).astype(model.dtype)
    y: Array = np.empty((len(effects), part.n_rows), dtype=model.dtype)
    ordered = None if weights is None else np.empty(y.shape)
    for piece in pieces:
        rows, cells = part.rows_of(piece), slice(first_cell, first_cell := first_cell + len(piece.cell_sizes))
        summed = _summed(predictor[rows], errors[:, : piece.n_rows], effects[:, cells], piece.cell_sizes)
        incomes, own = model.transformation.finish(summed), None if weights is None else weights[rows]
        own = sort_targets(incomes, own, piece.target_sizes, model.never_negative, out=y[:, rows])
        if ordered is not None:
            ordered[:, rows] = own
    return y, ordered


def simulate(
    model: Predictive,
    batch: Batch,
    predictor: Array,
    weights: Array | None,
    wanted: Wanted,
    n_draws: int,
    rng: np.random.Generator,
) -> Prediction:
    predictions = []
    for part in batch.split(BLOCK_UNITS):
        rows, segments, domains = batch.rows_of(part), Segments(part.target_sizes), part.cell_domains
        standard = stratified_normals(rng, n_draws, len(domains))
        effects = model.effect_means[domains] + model.effect_sds[domains] * standard
        average = RunningMean((len(segments), len(wanted)))
        lowest, capped = np.full(average.total.shape, np.inf), 0
        for draws in spans(n_draws, min(max(BLOCK_CELLS // part.n_rows, 2), 100)):
            y, ordered = _populations(
                model, part, predictor[rows], None if weights is None else weights[rows], effects[draws], rng
            )
            if np.isfinite(model.transformation.cap):
                capped += int(np.count_nonzero(model.transformation.is_capped(y)))
            values = wanted.of_sorted(y, ordered, segments)
            average.add(values)
            lowest = np.fmin(lowest, np.fmin.reduce(values))
        predictions.append(Prediction(average.mean, n_draws - average.count, lowest, capped / n_draws))
    return Prediction.of_parts(predictions)
