"""Domain effects with heavy tails, so that a capital or a mining town is not shrunk towards the rest."""

import numpy as np

from saepipe._arrays import Array

# The shapes that effects may have: normal, or a share of domains whose effects are so many times wider.
WIDE_SHARES = np.array([0.0, 0.1, 0.02])
WIDTHS = np.array([1.0, 3.0, 6.0])
PRIOR = np.array([0.9, 0.05, 0.05])  # a few dozen domains seldom tell the shapes apart, but one outlier does
REACH_IN_SDS = 4.0  # an unsampled domain's effect ends here, or at
REACH_IN_LARGEST = 1.5  # times the largest sampled one, if that is further out


def redrawn(
    rng: np.random.Generator, sds: Array, information: Array, scores: Array, places: Array, n_domains: int
) -> Array:
    """Effects as (draws, all domains), each draw under a shape from its posterior. Every shape has the draw's sd.

    A sampled domain's log-likelihood is score·effect − information·effect²/2.
    """
    usual = sds[:, None] ** 2 / (1 - WIDE_SHARES + WIDE_SHARES * WIDTHS**2)  # (draws, shapes)
    wide = usual * WIDTHS**2

    def log_evidence(variances: Array) -> Array:
        inflation = 1 + variances[..., None] * information
        return (scores[:, None] ** 2 * variances[..., None] / inflation - np.log(inflation)) / 2

    # As (draws, shapes, sampled domains). `either` is in multiples of the wide part's evidence, so it cannot overflow.
    if_usual, if_wide = log_evidence(usual), log_evidence(wide)
    log_odds = np.minimum(if_usual - if_wide, np.log(WIDTHS)[:, None])  # only rounding could take it higher
    either = (1 - WIDE_SHARES[:, None]) * np.exp(log_odds) + WIDE_SHARES[:, None]
    log_posterior = np.log(PRIOR) + np.sum(if_wide + np.log(either), axis=2)
    draws, shapes = np.arange(len(sds)), np.argmax(log_posterior + rng.gumbel(size=usual.shape), axis=1)

    chances = np.repeat(WIDE_SHARES[shapes, None], n_domains, axis=1)
    chances[:, places] /= either[draws, shapes]
    variance = np.where(rng.random(chances.shape) < chances, wide[draws, shapes, None], usual[draws, shapes, None])
    variance[:, places] /= 1 + variance[:, places] * information
    effects = np.sqrt(variance) * rng.standard_normal(chances.shape)
    effects[:, places] += variance[:, places] * scores

    # The wide shapes have tails that no domain in the survey speaks for, and one such draw can dominate an MSE.
    largest = np.abs(effects[:, places]).max(axis=1)
    reach = np.maximum(REACH_IN_SDS * sds, REACH_IN_LARGEST * largest)[:, None]
    return np.clip(effects, -reach, reach)
