"""Priors and posteriors: of the standard deviations that say how much of each ingredient the data call for, and of
the effects' shape, whose heavy tails keep a capital or a mining town from being shrunk towards the rest.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import stdtr

from saepipe._arrays import Array
from saepipe.unit.flex import constants as c


@cache
def _half_t() -> Array:
    """Its mass around each positive point of `FINE`."""
    edges = np.concatenate([[0], np.sqrt(c.FINE[1:-1] * c.FINE[2:]), [np.inf]])
    return 2 * np.diff(stdtr(c.DEGREES, edges))


@cache
def _interpolation() -> Array:
    """From the positive points of `COARSE` to those of `FINE`, by the quintic through the nearest six, in logs."""
    known, count = len(c.COARSE) - 1, 6
    matrix = np.zeros((len(c.FINE) - 1, known))
    from_values = np.linalg.inv(np.vander(np.arange(count)))
    for row, place in zip(matrix, np.linspace(0, known - 1, len(matrix)), strict=True):
        first = min(max(int(place) - 2, 0), known - count)
        row[first : first + count] = np.vander([place - first], count) @ from_values
    return matrix


@dataclass(frozen=True)
class Prior:
    """A standard deviation is 0 with probability `absent`, and otherwise half-t."""

    scale: float
    absent: float = 0.0

    def posterior(self, log_likelihoods: Array) -> tuple[Array, float]:
        """The masses on `FINE`, given the likelihood on `COARSE`; and the log of the marginal likelihood."""
        between = _interpolation() @ log_likelihoods[1:]
        prior = np.concatenate([[self.absent], (1 - self.absent) * _half_t()])
        with np.errstate(divide="ignore"):
            logs = np.concatenate([log_likelihoods[:1], between]) + np.log(prior)
        masses = np.exp(logs - logs.max())
        return masses / masses.sum(), float(logs.max() + np.log(masses.sum()))


@dataclass(frozen=True)
class Beliefs:
    """Where the errors are normal, any departure from the standard model is rare.

    Where they are not, domains differ in slope, spread and skew, and each further term is as likely as not.
    """

    normal: float  # the probability that the errors are normal

    def on_effects(self, scale: float = c.DEPARTURE) -> Prior:
        return Prior(scale, absent=self.normal * c.ABSENT_IF_NORMAL)

    def on_terms(self, scale: float = c.DEPARTURE) -> Prior:
        return Prior(scale, absent=self.normal * c.ABSENT_IF_NORMAL + (1 - self.normal) * c.ABSENT_OTHERWISE)

    def on_many(self, columns: Array) -> Prior:
        """For columns that together, rather than each, make one departure."""
        return self.on_terms(max(len(columns), 1) ** -0.5 * c.DEPARTURE)


def redrawn(
    rng: np.random.Generator, sds: Array, information: Array, scores: Array, places: Array, n_domains: int
) -> Array:
    """Effects as (draws, all domains), each draw under a shape from its posterior. Every shape has the draw's sd.

    A sampled domain's log-likelihood is score·effect − information·effect²/2.
    """
    usual = sds[:, None] ** 2 / (1 - c.WIDE_SHARES + c.WIDE_SHARES * c.WIDTHS**2)  # (draws, shapes)
    wide = usual * c.WIDTHS**2

    def log_evidence(variances: Array) -> Array:
        inflation = 1 + variances[..., None] * information
        return (scores[:, None] ** 2 * variances[..., None] / inflation - np.log(inflation)) / 2

    # As (draws, shapes, sampled domains). `either` is in multiples of the wide part's evidence, so it cannot overflow.
    if_usual, if_wide = log_evidence(usual), log_evidence(wide)
    log_odds = np.minimum(if_usual - if_wide, np.log(c.WIDTHS)[:, None])  # only rounding could take it higher
    either = (1 - c.WIDE_SHARES[:, None]) * np.exp(log_odds) + c.WIDE_SHARES[:, None]
    log_posterior = np.log(c.SHAPE_PRIOR) + np.sum(if_wide + np.log(either), axis=2)
    draws, shapes = np.arange(len(sds)), np.argmax(log_posterior + rng.gumbel(size=usual.shape), axis=1)

    chances = np.repeat(c.WIDE_SHARES[shapes, None], n_domains, axis=1)
    chances[:, places] /= either[draws, shapes]
    variance = np.where(rng.random(chances.shape) < chances, wide[draws, shapes, None], usual[draws, shapes, None])
    variance[:, places] /= 1 + variance[:, places] * information
    effects = np.sqrt(variance) * rng.standard_normal(chances.shape)
    effects[:, places] += variance[:, places] * scores

    # The wide shapes have tails that no domain in the survey speaks for, and one such draw can dominate an MSE.
    largest = np.abs(effects[:, places]).max(axis=1)
    reach = np.maximum(c.REACH_IN_SDS * sds, c.REACH_IN_LARGEST * largest)[:, None]
    return np.clip(effects, -reach, reach)
