"""z-scores and Brown's test (Brown, Chambers, Heady and Heasman 2001), for one indicator in a set of areas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from saepipe._arrays import Array

FEW_DEGREES = 5
ROUNDING = 1e-8  # a variance this far below the typical one is 0
FALSE_FLAGS = 0.1  # the share of flags that may be due to chance
FLAG_LEVEL = 0.01  # no area is flagged at a larger p-value, however few there are


@dataclass(frozen=True)
class DirectVariances:
    usable: Array  # the sample's own, unless that is 0, missing or on few degrees of freedom
    cautious: Array  # never below the typical one


def _typical_variances(model: Array, variance: Array, n: Array, degrees: Array, is_share: bool) -> Array:
    """The variance of a sample of this size if the model were right, pooled over the areas.

    It goes by the model's value, since a sample that misses the poor, or the rich, also understates its variance.
    """
    if is_share:
        share = model.clip(0.01, 0.99)
        shape = share * (1 - share)
    else:
        shape = model**2 if (model > 0).all() else np.ones(len(model))
    known = np.isfinite(variance)
    if not known.any():
        return variance
    weights = degrees[known].clip(1, None)
    factor = (weights @ (n * variance)[known]) / (weights @ shape[known])
    return factor * shape / n


def direct_variances(rows: pd.DataFrame) -> DirectVariances:
    """From the columns model, direct, variance, n and df. The last two are missing where they are not known."""
    model, direct, variance, n, degrees = (
        rows[name].to_numpy(float, na_value=np.nan) for name in ("model", "direct", "variance", "n", "df")
    )
    degrees = np.where(np.isfinite(degrees), degrees, n - 1)
    sizes = n.clip(1, None) if np.isfinite(n).all() else np.ones(len(n))
    is_share = bool(((direct >= 0) & (direct <= 1)).all())
    typical = _typical_variances(model, variance, sizes, np.nan_to_num(degrees, nan=1.0), is_share)
    cautious = np.fmax(variance, typical)
    is_shaky = (degrees < FEW_DEGREES) | ~(variance > ROUNDING * typical)
    return DirectVariances(usable=np.where(is_shaky, cautious, variance), cautious=cautious)


def z_scores(difference: Array, mse: Array, variance: Array) -> Array:
    """(model − direct) / √(MSE + direct variance); NaN where that variance is not positive."""
    return difference / np.sqrt(np.where(variance > 0, variance + np.nan_to_num(mse), np.nan))


def stand_out(z: Array) -> Array:
    """Which scores are too large for chance among so many, by Benjamini and Hochberg's (1995) rule."""
    p = 2 * ndtr(-np.abs(z))
    ascending = np.sort(p[np.isfinite(p)])
    passing = ascending[ascending <= FALSE_FLAGS * np.arange(1, len(ascending) + 1) / max(len(ascending), 1)]
    return p <= min(passing.max(initial=-1.0), FLAG_LEVEL)


def brown_test(z: Array) -> dict[str, float]:
    """W = Σ z², against χ² with a degree of freedom for each area that has a score."""
    w, degrees = float(np.nansum(z**2)), int(np.isfinite(z).sum())
    if not degrees:
        return {"brown_w": np.nan, "brown_df": 0, "brown_p": np.nan}
    return {"brown_w": w, "brown_df": degrees, "brown_p": float(chdtrc(degrees, w))}
