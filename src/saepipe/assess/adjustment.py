"""The arithmetic of benchmarking (Datta, Ghosh, Steorts and Maples 2011)."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array

Bounds = tuple[Array | float, Array | float]


@dataclass(frozen=True)
class Adjustment:
    """For each domain, unless said otherwise."""

    estimate: Array
    mse: Array
    slope: Array  # by how much the estimate follows its region's target
    on_bound: Array
    before: Array  # for each region
    gap_variance: Array  # for each region: the variance of target − before, as far as the variances tell


def _spread_gaps(
    estimate: Array, spread: Array, weights: Array, regions: Array, targets: Array, bounds: Bounds
) -> tuple[Array, Array]:
    """Close each region's gap in proportion to `spread`. A domain stops at its bound, and the others take the rest."""
    has_target = np.isfinite(targets)
    start, free = estimate, has_target[regions]
    while True:
        gap = np.where(has_target, targets - np.bincount(regions, weights * start), 0)
        room = np.bincount(regions, weights * spread * free)
        slope = spread * free / np.where(room != 0, room, np.inf)[regions]
        adjusted = start + slope * gap[regions]
        within = adjusted.clip(*bounds)
        excess = np.where(free, adjusted - within, 0)
        if not (np.abs(excess) > 0).any():
            return adjusted, slope
        # Only those on the side that weighs more stop (Bitran and Hax 1981), as the next step may free the others.
        side = np.sign(np.bincount(regions, weights * excess))[regions]
        stopped = (np.abs(excess) > 0) & (np.sign(excess) != -side)
        start, free = np.where(stopped, within, start), free & ~stopped


def adjust(
    *,
    estimate: Array,
    mse: Array,
    spread: Array,
    weights: Array,
    regions: Array,
    targets: Array,
    target_variances: Array,
    bounds: Bounds,
) -> Adjustment:
    """Make Σ weights × estimate meet the target of each region that has one.

    The error of a best predictor is uncorrelated with anything that the sample tells, the gap included. So the MSE
    grows by slope² × Var(gap), and Var(gap) is the target's variance less the MSE of the model's own sum.
    The squared change estimates the same from the one gap at hand. It stands where it is the larger,
    since model and survey then differ by more than their variances allow for.
    """
    adjusted, slope = _spread_gaps(estimate, spread, weights, regions, targets, bounds)
    gap_variance = np.fmax(target_variances - np.bincount(regions, weights**2 * mse), 0)
    added = np.maximum((adjusted - estimate) ** 2, slope**2 * gap_variance[regions])
    on_bound = np.isfinite(targets)[regions] & (slope == 0) & (spread != 0)
    before = np.bincount(regions, weights * estimate)
    return Adjustment(adjusted, mse + added, slope, on_bound, before, gap_variance)


def group_mse(
    adjustment: Adjustment,
    *,
    change: Array,
    model_mse: Array,
    weights: Array,
    groups: Array,
    regions: Array,
    target_variances: Array,
) -> Array:
    """The MSE of each group's Σ weights × benchmarked estimate, given that of the model's own sum.

    A group of whole regions is a sum of targets, and has their error alone.
    """
    n_regions = len(target_variances)
    cells, cell_of_domain, cell_sizes = np.unique(groups * n_regions + regions, return_inverse=True, return_counts=True)
    group, region = np.divmod(cells, n_regions)
    slope = np.bincount(cell_of_domain, weights * adjustment.slope)
    expected = np.bincount(group, slope**2 * adjustment.gap_variance[region])
    added = np.maximum(np.bincount(groups, weights * change) ** 2, expected)
    is_target = (cell_sizes == np.bincount(regions)[region]) & np.isfinite(target_variances)[region]
    of_targets = np.bincount(group, slope**2 * target_variances[region])
    return np.where(np.bincount(group, ~is_target) == 0, of_targets, model_mse + added)
