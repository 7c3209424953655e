"""The integral over a domain's effect in the binomial model, by adaptive Gauss–Hermite quadrature."""

import numpy as np
from scipy.special import expit, logit

from saepipe._arrays import Array

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
LOG_WEIGHTS = np.log(WEIGHTS / np.sqrt(2 * np.pi)) + NODES**2 / 2


class Posterior:
    """Each domain's z given its sample, as nodes and weights of the shape (nodes, domains)."""

    def __init__(self, cases: Array, trials: Array, fixed: Array, sd: float) -> None:
        self.cases, self.trials = cases, trials
        mode, curvature = _mode(cases, trials, fixed, sd)
        self.z = mode + NODES[:, None] / np.sqrt(curvature)
        logits = fixed + sd * self.z
        odds = np.exp(np.minimum(logits, 700))
        self.shares = odds / (1 + odds)
        log_terms = cases * logits - trials * np.log1p(odds) - self.z**2 / 2 + LOG_WEIGHTS[:, None]
        largest = log_terms.max(axis=0)
        terms = np.exp(log_terms - largest)
        totals = terms.sum(axis=0)
        self.weights = terms / totals
        self.deviance = -2 * float((largest + np.log(totals / np.sqrt(curvature))).sum())

    def mean(self, values: Array) -> Array:
        return np.einsum("ij,ij->j", self.weights, values)

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Of the deviance by (β, σ). The information is the complete data's less the score's variance (Louis 1982)."""
        expected = self.trials * self.shares
        residuals, variances = self.cases - expected, expected * (1 - self.shares)
        by_fixed, by_sd = self.mean(residuals), self.mean(residuals * self.z)
        second = variances - residuals**2
        fixed_fixed = self.mean(second) + by_fixed**2
        fixed_sd = self.mean(second * self.z) + by_fixed * by_sd
        sd_sd = self.mean(second * self.z**2) + by_sd**2
        mixed = (fixed_sd @ x)[:, None]
        information = np.block([[(x.T * fixed_fixed) @ x, mixed], [mixed.T, sd_sd.sum()]])
        return -2 * np.append(by_fixed @ x, by_sd.sum()), 2 * information


def _mode(cases: Array, trials: Array, fixed: Array, sd: float) -> tuple[Array, Array]:
    """The most likely z, and the curvature of its log density."""
    share = (cases + 0.5) / (trials + 1)
    precision = trials * share * (1 - share)
    z = sd * precision * (logit(share) - fixed) / (1 + sd**2 * precision)
    for _ in range(100):
        share = expit(fixed + sd * z)
        curvature = 1 + sd**2 * trials * share * (1 - share)
        step = (sd * (cases - trials * share) - z) / curvature
        z = z + step / np.maximum(1, np.abs(sd * step))
        if (step**2 * curvature).max() < 1e-8:
            break
    return z, curvature
