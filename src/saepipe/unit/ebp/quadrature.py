"""The quadrature engine: the built-in indicators of large domains without Monte Carlo draws.

A domain's transformed incomes follow the histogram of its linear predictor, convolved with the normal error and
shifted by the domain effect. Positions are in steps of a lattice that σ_e alone sets, and only the stretches of it
that hold units are kept, so an outlier adds a few points and coarsens nothing.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from saepipe._arrays import Array, edges_of, spans
from saepipe.indicators.distributions import Gridded
from saepipe.numerics.quadrature import hermite
from saepipe.numerics.segments import Segments
from saepipe.unit.ebp.predictive import Prediction, Predictive
from saepipe.unit.population.census import Batch
from saepipe.unit.population.wanted import Wanted

STEPS_PER_SD = 8
REACH = 6 * STEPS_PER_SD
MIXTURE_NODES = 64
BLOCK_VALUES = 1_000_000


class Histogram(NamedTuple):
    positions: Array
    masses: Array
    segments: Segments


BinnedParts = list[tuple[Batch, Histogram]]


def _binned(positions: Array, weights: Array | None, segments: Segments, margin: int) -> Histogram:
    """Each unit's weight, shared between the two nearest lattice points. Empty points surround each stretch."""
    floor = np.floor(np.clip(positions, -1e9, 1e9))
    upper = np.clip(positions - floor, 0, 1)
    lowest, highest = (f.reduceat(floor, segments.starts).astype(np.int64) for f in (np.minimum, np.maximum))
    lengths = highest - lowest + 2 + 2 * margin
    edges = edges_of(lengths)
    shifts = edges[:-1] + margin - lowest
    points = floor.astype(np.int64)
    points += segments.spread(shifts)
    if edges[-1] > 1000 * len(segments):
        occupied, points = np.unique(points, return_inverse=True)
        # Close the gaps between occupied points to the two margins.
        steps = np.minimum(np.diff(occupied), 2 + 2 * margin)
        packed = margin + edges_of(steps)
        points = packed[points]
        owned = np.append(steps, 2 + 2 * margin)
        lattice = np.arange(owned.sum()) + np.repeat(occupied - packed, owned)
        lengths = np.diff(np.searchsorted(lattice, edges))
    else:
        lattice = np.arange(edges[-1])
    moved = np.bincount(points, upper if weights is None else upper * weights, len(lattice))
    masses = np.bincount(points, weights, len(lattice)) - moved
    masses[1:] += moved[:-1]
    return Histogram(lattice - np.repeat(shifts, lengths), masses, Segments(lengths))


def steps_per_unit(model: Predictive) -> np.float32:
    return np.float32(STEPS_PER_SD / model.sigma_e)


def _kernel(variance: float, reach: int) -> Array:
    kernel = np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance)
    return kernel / kernel.sum()


def smoothed(
    positions: Array, weights: Array | None, segments: Segments, binnings: int, inflation: Array | None = None
) -> Histogram:
    """The histogram with the error added. `inflation` is each segment's error variance over σ²_e, if it is not 1."""
    return _with_error(_binned(positions, weights, segments, _reach(inflation)), binnings, inflation)


def _reach(inflation: Array | None) -> int:
    return REACH if inflation is None else int(np.ceil(REACH * np.sqrt(inflation.max())))


def _with_error(histogram: Histogram, binnings: int, inflation: Array | None) -> Histogram:
    # Each linear binning has already added a variance of 1/6 step².
    if inflation is None:
        kernel = _kernel(STEPS_PER_SD**2 - binnings / 6, REACH)
        return histogram._replace(masses=np.convolve(histogram.masses, kernel, mode="same"))
    reach, masses = _reach(inflation), np.empty(len(histogram.masses))
    for part, factor in zip(histogram.segments.slices, inflation, strict=True):
        kernel = _kernel(factor * STEPS_PER_SD**2 - binnings / 6, reach)
        masses[part] = np.convolve(histogram.masses[part], kernel, mode="same")
    return histogram._replace(masses=masses)


def _inflation(model: Predictive, part: Batch) -> Array | None:
    return None if model.extra_variances is None else 1 + model.extra_variances[part.overlap_domains] / model.sigma_e**2


def nodes_for(relative_variance: float) -> tuple[Array, Array]:
    """The wider an effect is against the error, the sharper the head count turns, and the more nodes it needs."""
    return hermite(int(np.clip(5 + 12 * relative_variance, 7, 201)) | 1)


def node_means(values: Array, node_weights: Array) -> Array:
    """Over the nodes at which a value is defined."""
    defined = np.isfinite(values)
    mass = np.einsum("n,ntk->tk", node_weights, defined)
    return np.einsum("n,ntk->tk", node_weights, np.where(defined, values, 0)) / np.where(mass > 0, mass, np.nan)


@cache
def _mixture_nodes(n_overlaps: int) -> Array:
    """Equally weighted points for independent standard normals; the first columns have exact second moments."""
    half = MIXTURE_NODES // 2
    slices = ndtri((np.arange(half, MIXTURE_NODES) + 0.5) / MIXTURE_NODES)
    # A fixed design, not a draw: the same for every seed.
    rng = np.random.default_rng(0)
    nodes = rng.permuted(np.tile(slices, (n_overlaps, 1)), axis=1).T * rng.choice([-1, 1], (half, n_overlaps))
    nodes /= np.sqrt(np.mean(slices**2))
    left, _, right = np.linalg.svd(nodes[:, : half // 2], full_matrices=False)
    nodes[:, : half // 2] = np.sqrt(half) * left @ right
    return np.concatenate([nodes, -nodes])


def read_off(model: Predictive, histogram: Histogram, shifts: Array, wanted: Wanted) -> Array:
    """The indicators, and last the capped share, as (nodes, segments, values) for (nodes, segments) shifts."""
    deviations = histogram.segments.spread(shifts) + histogram.positions * (model.sigma_e / STEPS_PER_SD)
    y = model.incomes(deviations)
    of = Gridded(y, histogram.masses[None], histogram.segments)
    capped = of.average(model.transformation.is_capped(y)) if np.isfinite(model.transformation.cap) else 0 * shifts
    return np.concatenate([wanted.of_distributions(of), capped[..., None]], axis=-1)


def _single_overlaps(model: Predictive, part: Batch, overlaps: Histogram, wanted: Wanted) -> tuple[Array, Array]:
    """Targets of one overlap: their values at the Gauss–Hermite nodes of the effect, and the weights of those."""
    means, sds = model.effect_means[part.overlap_domains], model.effect_sds[part.overlap_domains]
    nodes, node_weights = nodes_for((sds.max() / model.sigma_e) ** 2)
    histogram = _with_error(overlaps, binnings=1, inflation=_inflation(model, part))
    blocks = spans(len(nodes), BLOCK_VALUES // len(histogram.masses))
    values = [read_off(model, histogram, means + sds * nodes[some, None], wanted) for some in blocks]
    return np.concatenate(values), node_weights


def _mixture(model: Predictive, part: Batch, overlaps: Histogram, wanted: Wanted) -> tuple[Array, Array]:
    """One target of several overlaps: each node shifts every overlap's histogram by its own effect."""
    means, sds = model.effect_means[part.overlap_domains], model.effect_sds[part.overlap_domains]
    by_influence = np.argsort(np.argsort(-overlaps.segments.sum(overlaps.masses) * sds, kind="stable"))
    shifts = (means + sds * _mixture_nodes(len(sds))[:, by_influence]) * (STEPS_PER_SD / model.sigma_e)
    held = overlaps.masses > 0
    overlap_of_point = overlaps.segments.spread(np.arange(len(sds)))[held]
    points, masses = overlaps.positions[held], overlaps.masses[held]
    inflation, values = _inflation(model, part), []
    mean_inflation = None if inflation is None else np.average(inflation[overlap_of_point], weights=masses)
    for some in spans(MIXTURE_NODES, BLOCK_VALUES // len(points)):
        moved = points + shifts[some][:, overlap_of_point]
        segments = Segments(np.full(len(moved), len(points)))
        average = None if mean_inflation is None else np.full(len(moved), mean_inflation)
        histogram = smoothed(moved.ravel(), np.tile(masses, len(moved)), segments, binnings=2, inflation=average)
        values.append(read_off(model, histogram, np.zeros((1, len(moved))), wanted).swapaxes(0, 1))
    return np.concatenate(values), np.full(MIXTURE_NODES, 1 / MIXTURE_NODES)


def binned_parts(model: Predictive, batch: Batch, predictor: Array, weights: Array | None) -> BinnedParts:
    """The batch in parts, each with the histograms of its overlaps' predictors."""
    # A part is a run of one-overlap targets, or any other target alone.
    mixed, binned = batch.overlap_counts > 1, []
    starts = np.flatnonzero(mixed | np.append(True, mixed[:-1]) | (np.arange(len(mixed)) % 500 == 0))
    for part in map(batch.part, map(slice, starts, [*starts[1:], len(mixed)])):
        rows = batch.rows_of(part)
        positions, own_weights = predictor[rows] * steps_per_unit(model), None if weights is None else weights[rows]
        margin = 0 if part.overlap_counts[0] > 1 else _reach(_inflation(model, part))
        binned.append((part, _binned(positions, own_weights, Segments(part.overlap_rows), margin)))
    return binned


def integrate(model: Predictive, binned: BinnedParts, wanted: Wanted) -> Prediction:
    """Each target's indicators, averaged over the nodes of its effects."""
    predictions = []
    for part, overlaps in binned:
        engine = _mixture if part.overlap_counts[0] > 1 else _single_overlaps
        values, node_weights = engine(model, part, overlaps, wanted)
        means = node_means(values, node_weights)
        undefined, lowest = (~np.isfinite(values)).sum(axis=0), np.fmin.reduce(values)
        predictions.append(
            Prediction(means[:, :-1], undefined[:, :-1], lowest[:, :-1], float(means[:, -1] @ part.target_rows))
        )
    return Prediction.of_parts(predictions)
