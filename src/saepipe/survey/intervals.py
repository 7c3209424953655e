"""Intervals from Student's t, for estimates that rest on few clusters."""

import numpy as np
from scipy.special import expit, logit, stdtrit

from saepipe._arrays import Array
from saepipe.indicators.distributions import Level

Interval = tuple[Array, Array]


def t_quantile(degrees: Array, alpha: float) -> Array:
    """A group with each cluster in another stratum has a variance, but counts no degree of freedom. It gets one."""
    distinct, position = np.unique(np.maximum(degrees, 1), return_inverse=True)
    return stdtrit(distinct, 1 - alpha / 2)[position]


def symmetric(estimate: Array, variance: Array, t: Array) -> Interval:
    reach = t * np.sqrt(variance)
    return estimate - reach, estimate + reach


def on_log_scale(estimate: Array, variance: Array, t: Array) -> Interval:
    with np.errstate(all="ignore"):
        factor = np.exp(np.minimum(t * np.sqrt(variance) / estimate, 100))
    return chosen(estimate > 0, (estimate / factor, estimate * factor), symmetric(estimate, variance, t))


def on_logit_scale(share: Array, variance: Array, t: Array) -> Interval:
    with np.errstate(all="ignore"):
        reach = t * np.sqrt(variance) / (share * (1 - share))
        ends = expit(logit(share) - reach), expit(logit(share) + reach)
    return chosen((share > 0) & (share < 1), ends, symmetric(share, variance, t))


def of_share(share: Array, variance: Array, t: Array, n_eff: Array, n: Array, alpha: float) -> Interval:
    """On the logit scale. Where the sample does not vary, the effective sample size stands in for the variance.

    At 0 and 1 that is Korn and Graubard's (1998) interval, whose sample size shrinks with the degrees of freedom.
    """
    share = np.where(np.abs(share - np.round(share)) < 1e-12, np.round(share), share)
    binomial = np.maximum(share * (1 - share), 0) / n_eff
    inside = on_logit_scale(share, np.where((variance == 0) & (binomial > 0), binomial, variance), t)

    adjusted_size = n_eff * (t_quantile(n - 1, alpha) / t) ** 2
    reach = 1 - (alpha / 2) ** (1 / adjusted_size)  # Clopper and Pearson's, for no case in a sample of that size
    at_end = np.where(share == 1, 1 - reach, 0.0), np.where(share == 0, reach, 1.0)
    is_at_end = (share == 0) | (share == 1)
    return chosen(is_at_end & np.isfinite(reach) & np.isfinite(variance), at_end, inside)


def chosen(condition: Array, then: tuple[Level, Level], otherwise: Interval) -> Interval:
    return np.where(condition, then[0], otherwise[0]), np.where(condition, then[1], otherwise[1])
