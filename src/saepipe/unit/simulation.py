"""The simulation engine: L synthetic populations, household by household."""

import numpy as np

from saepipe._arrays import Array, RunningMean, spans
from saepipe.indicators.segments import Segments
from saepipe.unit.census import Batch
from saepipe.unit.draws import normal_errors, stratified_normals
from saepipe.unit.predictive import Prediction, Predictive, Wanted

# Draws are made in pieces that fit the core's cache, and evaluated in larger blocks, which hide Python's overhead.
PIECE_CELLS = 120_000
BLOCK_CELLS = 1_500_000
BLOCK_UNITS = 30_000


def _populations(
    model: Predictive, predictor: Array, effects: Array, cell_sizes: Array, rng: np.random.Generator
) -> Array:
    y: Array = np.empty((len(effects), len(predictor)), dtype=model.dtype)
    for draws in spans(len(y), PIECE_CELLS // len(predictor)):
        deviations = normal_errors(rng, y[draws].shape, model.sigma_e)
        deviations += predictor
        deviations += np.repeat(effects[draws], cell_sizes, axis=1)
        y[draws] = model.incomes(deviations)
    return y


def simulate(
    model: Predictive,
    batch: Batch,
    predictor: Array,
    weights: Array | None,
    wanted: Wanted,
    n_draws: int,
    rng: np.random.Generator,
) -> Prediction:
    estimates, undefined, capped = [], [], 0
    for part in batch.split(BLOCK_UNITS):
        rows, segments, domains = batch.rows_of(part), Segments(part.target_sizes), part.cell_domains
        standard = stratified_normals(rng, n_draws, len(domains))
        effects = (model.effect_means[domains] + model.effect_sds[domains] * standard).astype(np.float32)
        average = RunningMean((len(segments), len(wanted)))
        for draws in spans(n_draws, BLOCK_CELLS // max(part.n_rows, 10 * len(segments))):
            y = _populations(model, predictor[rows], effects[draws], part.cell_sizes, rng)
            if np.isfinite(model.transformation.cap):
                capped += int(np.count_nonzero(model.transformation.is_capped(y)))
            average.add(wanted.of_populations(y, None if weights is None else weights[rows], segments))
        estimates.append(average.mean)
        undefined.append(n_draws - average.count)
    return Prediction(np.concatenate(estimates), np.concatenate(undefined), capped / n_draws)
