"""The EBP of a share: the mean probability over a domain's census units and over its effect, given its sample."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from saepipe._arrays import Array, RunningMean
from saepipe._errors import InputError
from saepipe._resampling import Purpose, stream
from saepipe.checks.unit_fits import SEPARATED_UNITS, no_domain_variance
from saepipe.inputs.table import Table
from saepipe.numerics.logistic import inverse_logit
from saepipe.numerics.quadrature import hermite
from saepipe.numerics.random import shared_effects
from saepipe.options.unit import EbpOptions
from saepipe.results import residuals
from saepipe.results.frames import coefficients_frame
from saepipe.results.result import Result
from saepipe.unit.data import UnitData, read_unit_data
from saepipe.unit.ebp.shares import Logistic, LogisticFit, SharePredictor, World, share_predictor
from saepipe.unit.ebp.terms import model_terms
from saepipe.unit.nested import diagnostics
from saepipe.unit.reporting import FitDetails, UnitFit

SEPARATED = 12  # a logit that no finite sample supports
LOGISTIC_VARIANCE = np.pi**2 / 3


@dataclass
class BinomialFit(UnitFit):
    options: EbpOptions
    design: Logistic
    fit: LogisticFit
    predictor: SharePredictor
    totals: Array
    from_sigma: Array  # the variance of each row's logit that the bootstrap lacks, since it takes σ as known
    from_effects: Array  # the variance of each row's mean effect, given the survey

    @property
    def n_replicates(self) -> int:
        return self.options.planned_replicates

    @property
    def block_size(self) -> int:
        return 1

    @cached_property
    def _populations(self) -> Array:
        return self.predictor.by_row(self.predictor.parts.populations)

    @cached_property
    def _half_a_unit(self) -> Array:
        return 0.5 / self.predictor.by_row(self.predictor.parts.units)

    def _logits(self, shares: Array) -> Array:
        """With half a unit added on either side, since a population may have no case at all."""
        p = (shares + self._half_a_unit) / (1 + 2 * self._half_a_unit)
        return np.log(p / (1 - p))

    def _shares(self, logits: Array) -> Array:
        """The inverse of `_logits`."""
        return (inverse_logit(logits) * (1 + 2 * self._half_a_unit) - self._half_a_unit).clip(0, 1)

    def _variances(self, shares: Array, logit_sds: Array) -> Array:
        """Of shares that have these means, and whose logits are normal with these standard deviations."""
        nodes, weights = hermite(31)
        low, high = np.full((2, len(shares)), [[-60.0], [60.0]])
        for _ in range(50):  # bisection for the logits' means
            middle = (low + high) / 2
            values = self._shares(middle + np.outer(nodes, logit_sds))
            is_above = weights @ values > shares
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return weights @ (values - shares) ** 2

    def _errors(self, replicate: int) -> Array:
        """The squared error of each row's logit, and what `from_effects` is in this replicate."""
        rng, design = stream(self.options.seed, Purpose.REPLICATE, replicate), self.design
        in_sample, in_census = shared_effects(rng, self.fit.sigma**2, len(design.sizes), self.predictor.sample_domains)
        chances = inverse_logit(design.basis @ self.fit.beta + design.segments.spread(in_sample))
        y = (rng.random(len(chances)) < chances).astype(float)
        refit = design.fit(y, start=self.fit)
        expected, actual = self.predictor.totals(refit, World(self.fit, in_census, rng))
        estimate, truth = expected / self._populations, actual / self._populations
        from_effects = self.predictor.variances_by_row(design.effect_variances(y, self.fit))
        return np.concatenate([(self._logits(estimate) - self._logits(truth)) ** 2, from_effects])

    def replicates(self, span: range) -> Array:
        return np.array([self._errors(replicate) for replicate in span])

    def combine(self, blocks: Iterable[Array]) -> Result:
        """The MSE and the interval of a share both follow from the error of its logit, so that they agree."""
        means = RunningMean(2 * len(self.totals))
        for block in blocks:
            means.add(block)
        shares = self.totals / self._populations
        logit_mse, usual = np.split(means.mean, 2)
        # The bootstrap averages over all shares that a domain might have had. A sample with few cases tells less of
        # the logit than the usual one, and a sample with many tells more.
        factor = np.divide(self.from_effects, usual, out=np.ones(len(shares)), where=usual > 0)
        logits, logit_sds = self._logits(shares), np.sqrt(factor * logit_mse + self.from_sigma)
        reach, mse = NormalDist().inv_cdf(0.975) * logit_sds, self._variances(shares, logit_sds)
        lower, upper = self._shares(logits - reach), self._shares(logits + reach)
        factors = np.column_stack(
            [self._populations if name == "Total" else np.ones(len(shares)) for name in self.options.labels]
        )
        return self.reporting.result(
            "ebp",
            self.details,
            shares[:, None] * factors,
            mse=mse[:, None] * factors**2,
            interval=(lower[:, None] * factors, upper[:, None] * factors),
            successes=np.broadcast_to(means.count[: len(shares), None], factors.shape),
            n_replicates=self.n_replicates,
        )


def read_binomial(options: EbpOptions, smp_data: Table, pop_data: Table) -> UnitData:
    data = read_unit_data(options, smp_data, pop_data)
    if not np.isin(data.survey.y, (0, 1)).all():
        raise InputError(
            f"family 'binomial' needs a response of 0 and 1, but '{data.survey.response}' has "
            f"{len(np.unique(data.survey.y)):,} different values, not all of them 0 or 1. Recode it, as in "
            f"I({data.survey.response} == 1)."
        )
    del data.reporting.statistics["threshold"]
    return data


def fit_binomial(options: EbpOptions, data: UnitData) -> BinomialFit:
    """The logistic mixed model by maximum likelihood, and the expected cases in each domain and group."""
    survey = data.survey
    regression, terms = model_terms(data, options.context)
    weights, segments = np.ones(len(survey.y)), regression.nested.segments
    if (given := survey.weights) is not None:
        # Scaled to add up to each domain's effective sample size (Pfeffermann et al. 1998).
        weights = given * segments.spread(segments.sum(given) / segments.sum(given**2))
    design = Logistic(regression.nested.basis, survey.sizes, weights)
    fit, predictor = design.fit(survey.y), share_predictor(data, terms)

    to_terms, fixed = regression.to_terms, design.basis @ fit.beta
    coefficients = coefficients_frame(regression.names, to_terms @ fit.beta, to_terms @ fit.covariance @ to_terms.T)
    explained, sigma2_u = float(fixed.var(ddof=1)), fit.sigma**2
    total = explained + sigma2_u + LOGISTIC_VARIANCE  # on the latent scale, after Nakagawa and Schielzeth (2013)
    statistics = {
        "sigma2_u": sigma2_u,
        "icc": sigma2_u / (sigma2_u + LOGISTIC_VARIANCE),
        "r2_marginal": explained / total,
        "r2_conditional": (explained + sigma2_u) / total,
        "loglik": -fit.posterior.deviance / 2,
    }
    effects = fit.sigma * fit.posterior.mean(fit.posterior.z)
    vif = diagnostics.inflation_factors(regression, survey.design.term_columns)
    tables = {"shapes": residuals.shape_curves(effect=effects), "vif": vif}
    notes = []
    if not (fit.converged and np.abs(fixed).max() < SEPARATED):
        vague = coefficients.index[~(coefficients["t_value"].abs() > 0.1)].drop("Intercept", errors="ignore")
        notes.append(SEPARATED_UNITS(terms=vague))
    notes += no_domain_variance(statistics)
    return BinomialFit(
        options=options,
        design=design,
        fit=fit,
        predictor=predictor,
        totals=predictor.totals(fit)[0],
        from_sigma=predictor.variances_by_row(design.variance_from_sigma(survey.y, fit)),
        from_effects=predictor.variances_by_row(design.effect_variances(survey.y, fit)),
        reporting=data.reporting,
        details=FitDetails(coefficients, statistics, tables, notes),
    )
