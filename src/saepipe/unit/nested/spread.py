"""Tests of whether residuals have one spread, after Levene (1960) and Brown and Forsythe (1974).

They regress the square root of each residual's distance from the median, whose distribution is near enough to a
normal for the F test to keep its level under skewed and heavy-tailed errors.
"""

import numpy as np
from scipy.special import fdtrc

from saepipe._arrays import Array
from saepipe.numerics.segments import Segments


def _distances(residuals: Array) -> Array:
    distances = np.sqrt(np.abs(residuals - np.median(residuals)))
    return distances - distances.mean()


def _p_value(distances: Array, explained: float, n_terms: int) -> float:
    """Of the F test of `n_terms` regressors, which explain that sum of squares."""
    degrees, rest = len(distances) - n_terms - 1, distances @ distances - explained
    if n_terms < 1 or degrees < 1 or not rest > 0:
        return np.nan
    return float(fdtrc(n_terms, degrees, (explained / n_terms) / (rest / degrees)))


def spread_by_domain(residuals: Array, sizes: Array) -> float:
    """Domains of one or two units say too little of their spread, and are left out."""
    used = sizes > 2
    if used.sum() < 2:
        return np.nan
    distances = _distances(residuals[np.repeat(used, sizes)])
    sums = Segments(sizes[used]).sum(distances)
    return _p_value(distances, explained=float(sums**2 @ (1 / sizes[used])), n_terms=int(used.sum()) - 1)


def spread_by_fitted(residuals: Array, fitted: Array) -> float:
    """Against a parabola in the fitted value."""
    if not fitted.std() > 1e-9 * np.abs(fitted).max():
        return np.nan
    distances = _distances(residuals)
    powers = np.vander((fitted - fitted.mean()) / fitted.std(), 3)
    coefficients, _, rank, _ = np.linalg.lstsq(powers, distances, rcond=1e-8)
    return _p_value(distances, explained=float(distances @ powers @ coefficients), n_terms=int(rank) - 1)
