"""z-scores and Brown's test (Brown, Chambers, Heady and Heasman 2001), for one indicator in a set of areas."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array

FEW_DEGREES = 5
ROUNDING = 1e-8  # a variance this far below the typical one is 0
FALSE_FLAGS = 0.1  # the share of flags that may be due to chance
FLAG_LEVEL = 0.01  # no area is flagged at a larger p-value, however few there are


@dataclass(frozen=True)
class Agreement:
    z: Array
    contradicted: Array


def typical_variances(model: Array, variance: Array, n: Array, degrees: Array, is_share: bool) -> Array:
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


def _discoveries(p: Array) -> Array:
    """Benjamini and Hochberg's (1995) rule."""
    ascending = np.sort(p[np.isfinite(p)])
    passing = ascending[ascending <= FALSE_FLAGS * np.arange(1, len(ascending) + 1) / max(len(ascending), 1)]
    return p <= min(passing.max(initial=-1.0), FLAG_LEVEL)


def agreement(
    *, model: Array, mse: Array, direct: Array, variance: Array, n: Array, degrees: Array, is_share: bool
) -> Agreement:
    """`n` and `degrees` are NaN where they are not known."""
    from scipy.special import ndtr

    degrees = np.where(np.isfinite(degrees), degrees, n - 1)
    shaky = degrees < FEW_DEGREES
    n = n.clip(1, None) if np.isfinite(n).all() else np.ones(len(n))
    typical = typical_variances(model, variance, n, np.nan_to_num(degrees, nan=1.0), is_share)
    cautious = np.fmax(variance, typical)
    shaky |= ~(variance > ROUNDING * typical)

    def score(direct_variance: Array) -> Array:
        total = np.where(direct_variance > 0, direct_variance + np.nan_to_num(mse), np.nan)
        return (model - direct) / np.sqrt(total)

    z = score(np.where(shaky, cautious, variance))
    return Agreement(z, contradicted=_discoveries(2 * ndtr(-np.abs(score(cautious)))))


def brown_test(z: Array) -> dict[str, float]:
    from scipy.special import chdtrc

    w, degrees = float(np.nansum(z**2)), int(np.isfinite(z).sum())
    if not degrees:
        return {"brown_w": np.nan, "brown_df": 0, "brown_p": np.nan}
    return {"brown_w": w, "brown_df": degrees, "brown_p": float(chdtrc(degrees, w))}
