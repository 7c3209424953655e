"""Domain effects with heavy tails, so that a capital or a mining town is not shrunk towards the rest."""

import numpy as np

from saepipe._arrays import Array

# The shapes that effects may have: normal, or a share of domains whose effects are so many times wider.
WIDE_SHARES = np.array([0.0, 0.1, 0.02])
WIDTHS = np.array([1.0, 3.0, 6.0])
PRIOR = np.array([0.9, 0.05, 0.05])  # a few dozen domains seldom tell the shapes apart, but one outlier does


def redrawn(
    rng: np.random.Generator, sd: float, information: Array, scores: Array, places: Array, n_domains: int
) -> Array:
    """Effects for all domains, under a shape that is drawn from its posterior. Every shape has the same `sd`.

    A sampled domain's log-likelihood is score·effect − information·effect²/2.
    """
    usual = sd**2 / (1 - WIDE_SHARES + WIDE_SHARES * WIDTHS**2)
    variances = np.array([usual, usual * WIDTHS**2])  # (usual or wide, shapes)
    inflation = 1 + variances[..., None] * information
    with np.errstate(divide="ignore"):
        log_shares = np.log([1 - WIDE_SHARES, WIDE_SHARES])[..., None]
    logs = log_shares + (scores**2 * variances[..., None] / inflation - np.log(inflation)) / 2
    either = np.logaddexp(*logs)
    shape = np.argmax(np.log(PRIOR) + either.sum(axis=1) + rng.gumbel(size=len(WIDTHS)))

    chances = np.full(n_domains, WIDE_SHARES[shape])
    chances[places] = np.exp(logs[1, shape] - either[shape])
    variance = np.where(rng.random(n_domains) < chances, variances[1, shape], variances[0, shape])
    variance[places] /= 1 + variance[places] * information
    effects = np.sqrt(variance) * rng.standard_normal(n_domains)
    effects[places] += variance[places] * scores
    return effects
