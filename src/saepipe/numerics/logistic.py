"""The logistic model with a normal domain effect, by maximum likelihood with adaptive Gauss–Hermite quadrature.

A row has cases among its trials, with logit p = x′β + σz and z standard normal in each domain. Written so, σ is one
more coefficient, and 0 is an ordinary value of it. A survey's row is one trial of its weight; an area is one row.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.newton import Minimum, minimise
from saepipe.numerics.quadrature import hermite
from saepipe.numerics.segments import Segments


def inverse_logit(values: Array) -> Array:
    return (1 + np.tanh(values / 2)) / 2


@dataclass
class Posterior:
    """Of each domain's z, given its sample."""

    z: Array  # (nodes, domains)
    weights: Array  # the same; they add up to 1 in each domain
    modes: Array
    deviance: float  # −2 × the log-likelihood, without the binomial coefficients

    def mean(self, values: Array) -> Array:
        return np.einsum("kd,kd->d", self.weights, values)


class Maximum(NamedTuple):
    """A search's end, and what it last evaluated: a step too short to matter before that end."""

    found: Minimum
    point: Array  # β and σ
    posterior: Posterior
    gradient: Array  # of the deviance
    curvature: Array


@dataclass
class Binomials:
    cases: Array
    trials: Array
    domains: Segments | None  # None where each row is a domain
    n_nodes: int

    def _sum(self, values: Array) -> Array:
        return self.domains.sum(values) if self.domains else values

    def _spread(self, values: Array) -> Array:
        return self.domains.spread(values) if self.domains else values

    def _modes(self, fixed: Array, sigma: float, near: Posterior | None) -> tuple[Array, Array]:
        """Each domain's most likely z, and the curvature of its log density there."""
        if self.domains:
            z = near.modes if near else np.zeros(len(self.domains))
        else:  # from the empirical logit, taken as normal
            share = (self.cases + 0.5) / (self.trials + 1)
            precision = self.trials * share * (1 - share)
            z = sigma * precision * (np.log(share / (1 - share)) - fixed) / (1 + sigma**2 * precision)
        for _ in range(100):
            p = inverse_logit(fixed + self._spread(sigma * z))
            expected = self.trials * p
            curvature = 1 + sigma**2 * self._sum(expected * (1 - p))
            step = (sigma * self._sum(self.cases - expected) - z) / curvature
            z = z + step / np.maximum(1, np.abs(sigma * step))
            if (step**2 * curvature).max() < 1e-8:
                break
        return z, curvature

    def posterior(self, fixed: Array, sigma: float, near: Posterior | None = None) -> tuple[Posterior, Array]:
        """Given each row's x′β. With p at each node, as (nodes, rows)."""
        (nodes, weights), (modes, curvature) = hermite(self.n_nodes), self._modes(fixed, sigma, near)
        z = modes + nodes[:, None] / np.sqrt(curvature)
        logits = fixed + self._spread(sigma * z)
        odds = np.exp(np.minimum(logits, 700))
        log_rule = (np.log(weights) + nodes**2 / 2)[:, None]
        log_terms = self._sum(self.cases * logits - self.trials * np.log1p(odds)) - z**2 / 2 + log_rule
        largest = log_terms.max(axis=0)
        terms = np.exp(log_terms - largest)
        totals = terms.sum(axis=0)
        deviance = -2 * float((largest + np.log(totals / np.sqrt(curvature))).sum())
        return Posterior(z, terms / totals, modes, deviance), odds / (1 + odds)

    def _derivatives(self, x: Array, posterior: Posterior, p: Array) -> tuple[Array, Array]:
        """Of the deviance by (β, σ). The information is that given z, less the score's variance (Louis 1982)."""
        z, weights, expected = self._spread(posterior.z), self._spread(posterior.weights), self.trials * p
        residuals, variances = self.cases - expected, expected * (1 - p)

        def products(values: Array) -> Array:
            """Σ E[value · (x, z)(x, z)′] over the rows."""
            weighted = weights * values
            by_z = weighted * z
            cross = by_z.sum(axis=0) @ x
            return np.block([[(x.T * weighted.sum(axis=0)) @ x, cross[:, None]], [cross, np.vdot(by_z, z)]])

        if not self.domains:  # the score is one residual times (x, z), so no array of scores is needed: twice as fast
            means = np.column_stack([x * posterior.mean(residuals)[:, None], posterior.mean(residuals * z)])
            return -2 * means.sum(axis=0), 2 * (products(variances - residuals**2) + means.T @ means)
        scores = np.empty((*posterior.z.shape, x.shape[1] + 1))
        for domain, rows in enumerate(self.domains.slices):
            scores[:, domain, :-1] = residuals[:, rows] @ x[rows]
        scores[..., -1] = posterior.z * self.domains.sum(residuals)
        means = np.einsum("kd,kdj->dj", posterior.weights, scores)
        deviations = ((scores - means) * np.sqrt(posterior.weights)[..., None]).reshape(-1, scores.shape[-1])
        return -2 * means.sum(axis=0), 2 * (products(variances) - deviations.T @ deviations)

    def maximise(self, x: Array, start: Array, sigma_range: tuple[float, float], **search: Any) -> Maximum:
        """Over (β, σ), by `minimise`. A step of 1 in a coefficient should move the logits by about 1."""
        seen: list[tuple[Array, Posterior, Array, Array]] = []

        @lru_cache(1)
        def at(*point: float) -> tuple[Posterior, Array]:
            return self.posterior(x @ point[:-1], point[-1], near=seen[-1][1] if seen else None)

        def derivatives(point: Array, value: float) -> tuple[Array, Array]:
            seen.append((point, at(*point)[0], *self._derivatives(x, *at(*point))))
            return seen[-1][2:]

        low, high = (
            np.append(np.full(x.shape[1], far), end) for far, end in zip((-np.inf, np.inf), sigma_range, strict=True)
        )
        found = minimise(lambda point: at(*point)[0].deviance, derivatives, start, low=low, high=high, **search)
        return Maximum(found, *seen[-1])
