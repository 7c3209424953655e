"""The logistic model of a survey's 0/1 responses, and the expected and simulated cases that it gives a census."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.logistic import Binomials, Posterior, inverse_logit
from saepipe.numerics.quadrature import hermite
from saepipe.numerics.segments import Segments
from saepipe.unit.data import UnitData
from saepipe.unit.ebp.terms import CensusTerms
from saepipe.unit.population.census import Census, Patches
from saepipe.unit.population.lattice import masses_by

N_NODES = 15
SIGMA_POINTS, LARGEST_SIGMA = 16, 3
STEPS_PER_LOGIT = 20  # binning then moves a share by under 0.03% of itself


@dataclass
class LogisticFit:
    beta: Array
    sigma: float
    covariance: Array  # of β
    posterior: Posterior
    converged: bool


def _effect_moments(posterior: Posterior, sigma: float) -> tuple[Array, Array]:
    """The mean and the mean square of σz in each domain, and last in an unsampled one."""
    effects = sigma * posterior.z
    return np.append(posterior.mean(effects), 0), np.append(posterior.mean(effects**2), sigma**2)


@dataclass
class Logistic:
    """A sample's design: orthonormal columns, with the rows sorted by domain."""

    basis: Array
    sizes: Array
    weights: Array  # powers of the units' likelihoods

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.sizes)

    def _binomials(self, y: Array) -> Binomials:
        return Binomials(self.weights * y, self.weights, self.segments, N_NODES)

    def fit(self, y: Array, start: LogisticFit | None = None) -> LogisticFit:
        """β and σ of logit p = x′β + σz by maximum likelihood, with z integrated out by quadrature."""
        share = np.clip(np.average(y, weights=self.weights), 1e-4, 1 - 1e-4)
        beta = start.beta if start else np.log(share / (1 - share)) * self.basis.sum(axis=0)
        unit = np.sqrt(len(y))  # an orthonormal column moves the logit by 1/√n
        first = np.append(beta / unit, max(start.sigma, 0.1) if start else 0.5)
        found, point, posterior, gradient, curvature = self._binomials(y).maximise(
            unit * self.basis,
            first,
            (-np.inf, np.inf),
            tol=0,
            maxit=60,
            least_gain=2e-7,
            longest_step=1,
            slack=lambda _: 2e-9,
        )
        # A search also stalls where what is left to gain is below the quadrature's own error.
        converged = found.converged or abs(gradient @ np.linalg.pinv(curvature) @ gradient) < 0.1
        sigma = float(point[-1]) if abs(point[-1]) > 1e-3 else 0.0
        if sigma < 0:
            posterior = replace(posterior, z=-posterior.z, modes=-posterior.modes)
        covariance = 2 * unit**2 * np.linalg.pinv(curvature if sigma else curvature[:-1, :-1])[: len(beta), : len(beta)]
        return LogisticFit(unit * point[:-1], abs(sigma), covariance, posterior, bool(converged))

    def effect_variances(self, y: Array, fit: LogisticFit) -> Array:
        """Of each domain's effect given `y`, and last of an unsampled one's, with β and σ as in `fit`."""
        posterior = self._binomials(y).posterior(self.basis @ fit.beta, fit.sigma, fit.posterior)[0]
        means, squares = _effect_moments(posterior, fit.sigma)
        return np.maximum(squares - means**2, 0)

    def variance_from_sigma(self, y: Array, fit: LogisticFit) -> Array:
        """What not knowing σ adds to the variance of each domain's effect, and last to that of an unsampled one.

        σ is integrated against its likelihood, with a flat prior. A few rare cases leave it vague, and often at 0.
        """
        # An even grid within six standard errors of σ², which are those of a Fay–Herriot model on the logits.
        p = inverse_logit(self.basis @ fit.beta)
        information = np.maximum(self.segments.sum(self.weights * p * (1 - p)), 1e-9)
        precisions = 1 / (fit.sigma**2 + 1 / information)
        reach = min(6 * float(np.sqrt(2 / (precisions @ precisions))), LARGEST_SIGMA**2)
        low, high = np.sqrt([max(fit.sigma**2 - reach, 0), fit.sigma**2 + reach])
        grid = low + (np.arange(SIGMA_POINTS) + 0.5) * (high - low) / SIGMA_POINTS
        posteriors = [self._binomials(y).posterior(self.basis @ fit.beta, sigma, fit.posterior)[0] for sigma in grid]
        log_likelihoods = np.array([-posterior.deviance / 2 for posterior in posteriors])
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max())
        moments = [_effect_moments(posterior, sigma) for sigma, posterior in zip(grid, posteriors, strict=True)]
        means, squares = np.average(moments, axis=0, weights=likelihoods)

        fitted_means, fitted_squares = _effect_moments(fit.posterior, fit.sigma)
        with_sigma_unknown = squares - 2 * fitted_means * means + fitted_means**2  # about the fitted means
        with_sigma_known = fitted_squares - fitted_means**2
        return np.maximum(with_sigma_unknown - with_sigma_known, 0)


@dataclass
class SharePredictor:
    census: Census
    parts: Patches  # the patches, or the overlaps if there are no levels
    rows_of_parts: list[Array]  # for the targets and then each level, the row of the result that a part counts in
    terms: CensusTerms
    sample_domains: Array

    def by_row(self, of_parts: Array) -> Array:
        return np.concatenate([np.bincount(rows, of_parts) for rows in self.rows_of_parts])

    @cached_property
    def _domains_in_rows(self) -> list[tuple[Array, Array, Array]]:
        """For the targets and each level: pairs of a row and a domain, and the domain's share of the row."""
        n_domains, found = len(self.sample_domains), []
        for rows in self.rows_of_parts:
            pairs, pair_of_part = np.unique(rows * n_domains + self.parts.domains, return_inverse=True)
            row, domain = np.divmod(pairs, n_domains)
            shares = np.bincount(pair_of_part, self.parts.populations) / np.bincount(rows, self.parts.populations)[row]
            found.append((row, domain, shares))
        return found

    def variances_by_row(self, of_sampled: Array) -> Array:
        """Of each row's mean effect, given that of each sampled domain's and last of an unsampled one's."""
        by_domain = of_sampled[self.sample_domains]
        return np.concatenate(
            [np.bincount(row, shares**2 * by_domain[domain]) for row, domain, shares in self._domains_in_rows]
        )

    def _offsets(self, fit: LogisticFit) -> Array:
        return self.terms.to_origin @ fit.beta + self.terms.to_offsets @ fit.beta

    def totals(self, fit: LogisticFit, world: "World | None" = None) -> tuple[Array, Array]:
        """The expected number of cases in each row of the result, and the number in the world's population."""
        prior_nodes, prior_weights = hermite(len(fit.posterior.z))
        nodes = np.column_stack([fit.posterior.z, prior_nodes])[:, self.sample_domains]
        weights = np.column_stack([fit.posterior.weights, prior_weights])[:, self.sample_domains]
        shifts = self._offsets(fit) + fit.sigma * nodes
        n_parts = len(self.parts.overlaps)
        slopes = np.array([self.terms.to_slopes @ model.beta for model in (fit, world.fit if world else fit)])
        expected, actual = np.zeros((2, n_parts))
        for batch, _ in self.census.batches:
            (predictor, true_predictor), extras = self.census.predictors(batch, slopes)
            overlaps = batch.first_overlap + np.arange(len(batch.overlap_rows))
            parts = np.repeat(overlaps, batch.overlap_rows) if extras.patches is None else extras.patches
            points = masses_by(np.arange(n_parts), parts, predictor * np.float32(STEPS_PER_LOGIT), extras.weights)
            domains = self.parts.domains[points.codes]
            chances = inverse_logit(points.positions / STEPS_PER_LOGIT + shifts[:, domains])
            expected += np.bincount(points.codes, points.masses * (weights[:, domains] * chances).sum(axis=0), n_parts)
            if world:
                offsets = (self._offsets(world.fit) + world.effects)[batch.overlap_domains].astype(np.float32)
                chances = inverse_logit(true_predictor + np.repeat(offsets, batch.overlap_rows))
                cases = world.rng.random(len(chances), dtype=np.float32) < chances
                actual += np.bincount(parts[cases], None if extras.weights is None else extras.weights[cases], n_parts)
        return self.by_row(expected), self.by_row(actual)


@dataclass
class World:
    """The truth of one bootstrap replicate."""

    fit: LogisticFit
    effects: Array
    rng: np.random.Generator


def share_predictor(data: UnitData, terms: CensusTerms) -> SharePredictor:
    census = data.census
    overlaps = np.arange(len(census.overlap_rows))
    sizes = census.overlap_rows, census.overlap_units, data.population.overlaps.populations
    parts = census.patches or Patches(overlaps, census.overlap_domains, None, *sizes)
    targets = np.repeat(np.arange(len(census.overlap_counts)), census.overlap_counts)[parts.overlaps]
    groups = [level.of_patch for level in data.levels.levels] if data.levels else []
    return SharePredictor(census, parts, [targets, *groups], terms, data.sample_domains)
