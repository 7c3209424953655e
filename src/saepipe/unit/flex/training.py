"""Fitting the model: the mean and the spread in turn, then the skew."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex import scores
from saepipe.unit.flex.first_fit import LEVEL_PRIOR, FirstFit
from saepipe.unit.flex.mixed import Deviations, MixedModel, Regressors
from saepipe.unit.flex.model import Exposure, FlexModel
from saepipe.unit.flex.normal import normal_share
from saepipe.unit.flex.power import profile_likelihood
from saepipe.unit.flex.priors import Beliefs
from saepipe.unit.flex.sample import FlexSample
from saepipe.unit.flex.terms import Contexts, Terms

ROUNDS = 4
EXPOSURE_POWERS = (0.0, 0.5, 1.0)
HIGHEST_LEVERAGE = 0.9


@dataclass
class Training:
    """The model, and what only the diagnostics need."""

    model: FlexModel
    profile: Array  # the log-likelihood of each of `POWERS`
    fitted: Array
    residuals: Array  # standardised
    normal: float  # the probability that the first fit's errors are normal
    normal_share: float  # of the draws
    cluster_correlation: float


def _of_spread(blocks: dict[str, Array]) -> Array:
    return np.concatenate([blocks[name] for name in Terms.OF_SPREAD])


class _Rounds:
    """The current estimates for each sampled unit, and the steps that improve them."""

    def __init__(self, sample: FlexSample, first: FirstFit, contexts: Contexts) -> None:
        self.sample, self.contexts, self.index_slope = sample, contexts, first.index_slope
        self.columns, self.context_columns = first.terms.columns(sample.x), contexts.at(sample.unit_places)
        self.centred_index = self.columns.index - contexts.index_means[sample.unit_places]
        self.spread_columns = _of_spread(self.columns.of_spread)
        self.ones = np.ones(len(sample.y))

        straight = [self.columns.of_mean[name] for name in ("constant", "covariates", "index_bends")]
        self.profile = profile_likelihood(
            sample, first.power, np.vstack([*straight, self.context_columns["index_mean"]])
        )
        self.power = first.power.likeliest(self.profile, sample.y)
        self.z = self.power.apply(sample.y)

        carried = np.column_stack([self.ones, first.fitted])  # to the new scale
        self.fitted = carried @ np.linalg.lstsq(carried, self.z)[0]
        self.log_spread, self.leverage, self.spread_leverage = np.zeros((3, len(self.z)))
        self.levels = self._levels(first.index_slope * contexts.index_means, first.effects)
        self.exposure = Exposure(np.zeros(len(self.spread_columns)), np.zeros(len(self.levels)), power=0.0)
        self.beliefs = Beliefs.given(sample, self.z - self.fitted)
        self.normal_share = normal_share(sample, self.z, self.z - self.fitted)
        self.correlation = 0.0
        self.neighbours = sample.neighbours(self.centred_index)

    def _levels(self, expected: Array, effects: Array) -> Array:
        levels = expected.copy()
        levels[self.sample.places] += effects
        return levels - levels[self.sample.places].mean()

    @property
    def residuals(self) -> Array:
        """Standardised, and enlarged by what the fit took from them."""
        return (self.z - self.fitted) / np.exp(self.log_spread) / np.sqrt(1 - self.leverage)

    def _mean_design(self, exposure_power: float) -> Regressors:
        beliefs, places = self.beliefs, self.sample.unit_places
        exposure = self.exposure.of(self.spread_columns, places)
        further = {
            "slope_by_level": (self.centred_index * self.levels[places])[None],
            "exposure_by_level": ((exposure - 1) * self.levels[places])[None],
            "neighbours": self.neighbours,
        }
        priors = {
            "level": LEVEL_PRIOR,
            "slope": beliefs.on_effects(factor=max(self.index_slope, 0.25)),
            "bends": beliefs.on_terms(factor=0.5),
            "index_bends": beliefs.on_terms(),
            "slope_by_level": beliefs.on_terms(),
            "neighbours": beliefs.on_effects(factor=2),
            "exposure_by_level": beliefs.on_terms(factor=2),
            **{name: beliefs.on_many(columns) for name, columns in self.context_columns.items()},
        }
        effects = {"level": exposure**exposure_power, "slope": self.centred_index}
        return Regressors(self.columns.of_mean | further | self.context_columns, effects, priors)

    def fit_mean(self, start: Deviations, exposure_powers: tuple[float, ...]) -> MixedModel:
        sample = self.sample
        self.log_spread = self.log_spread + np.log(scores.bounded_sd(sample, self.residuals))
        spread = np.exp(self.log_spread)
        steps = scores.mean_steps(sample, (self.z - self.fitted) / spread)
        variance = sample.score_variance(scores.mean_steps(sample, self.residuals)) * spread**2
        self.correlation = sample.cluster_correlation(steps)

        def candidate(power: float) -> tuple[float, float, MixedModel]:
            working, precisions = self.fitted + spread * steps, sample.weights / variance
            model = MixedModel.of(sample, self._mean_design(power), working, precisions, self.correlation, start)
            return model.learn("level"), power, model

        _, power, model = max(map(candidate, exposure_powers), key=lambda found: found[0])
        self.exposure, design = replace(self.exposure, power=power), self._mean_design(power)
        values = model.learn_all().estimates()
        # The census has no clusters, so what the neighbours explain stays in the errors.
        self.fitted = design.predict(values, sample) - values["neighbours"] @ self.neighbours
        self.leverage = np.minimum(model.fitted_variances(sample, design) / variance, HIGHEST_LEVERAGE)

        by_covariates = sum(values[name] @ columns for name, columns in self.columns.of_mean.items())
        index_slope = np.mean(by_covariates * self.columns.index)  # the index has mean 0 and variance 1
        expected = index_slope * self.contexts.index_means + self.contexts.predict(values)
        self.levels = self._levels(expected, values["level"])
        return model

    def fit_spread(self, start: Deviations) -> MixedModel:
        sample, beliefs, freedom = self.sample, self.beliefs, 1 - self.leverage
        blocks = self.columns.of_spread | {"by_level": self.levels[sample.unit_places][None]} | self.context_columns
        priors = {"spread": beliefs.on_effects(), "index_bends": beliefs.on_terms()}
        priors |= {name: beliefs.on_many(blocks[name]) for name in blocks if name not in ("constant", "index_bends")}
        design = Regressors(blocks, {"spread": self.ones}, priors)

        steps = scores.spread_steps(sample, self.residuals)
        variance = sample.score_variance(steps * np.sqrt(freedom), freedom * (1 - self.spread_leverage))
        precisions, correlation = sample.weights * freedom / variance, sample.cluster_correlation(steps)
        model = MixedModel.of(sample, design, self.log_spread + steps, precisions, correlation, start).learn_all()
        self.log_spread = design.predict(model.estimates(), sample)
        self.spread_leverage = np.minimum(model.fitted_variances(sample, design) * precisions, HIGHEST_LEVERAGE)
        return model

    def update_exposure(self, spread: MixedModel) -> None:
        values = spread.estimates()
        coefficients = _of_spread(values)
        offsets = values["by_level"] * self.levels + self.contexts.predict(values)
        in_sample = np.exp(coefficients @ self.spread_columns + offsets[self.sample.unit_places])
        self.exposure = replace(self.exposure, coefficients=coefficients, offsets=offsets - np.log(in_sample.mean()))

    def fit_skew(self) -> MixedModel:
        sample, steps = self.sample, scores.skew_steps(self.sample, self.residuals)
        design = Regressors({"constant": self.ones[None]}, {"skew": self.ones}, {"skew": self.beliefs.on_effects()})
        precisions = sample.weights * (1 - self.leverage) / sample.score_variance(steps)
        return MixedModel.of(sample, design, steps, precisions, sample.cluster_correlation(steps), {}).learn_all()


def train(sample: FlexSample, first: FirstFit, contexts: Contexts) -> Training:
    rounds = _Rounds(sample, first, contexts)
    mean = rounds.fit_mean(start={}, exposure_powers=(0.0,))
    spread = rounds.fit_spread(start={})
    for _ in range(ROUNDS - 1):
        rounds.update_exposure(spread)
        mean_levels = rounds.levels
        mean = rounds.fit_mean(mean.deviations, EXPOSURE_POWERS)
        spread = rounds.fit_spread(spread.deviations)
    model = FlexModel(
        sample=sample,
        power=rounds.power,
        terms=first.terms,
        contexts=contexts,
        exposure=rounds.exposure,
        mean=mean,
        spread=spread,
        skew=rounds.fit_skew(),
        mean_levels=mean_levels,
        spread_levels=rounds.levels,
        error_size=sample.mean(np.abs(rounds.residuals)),
    )
    return Training(
        model=model,
        profile=rounds.profile,
        fitted=rounds.fitted,
        residuals=rounds.residuals,
        normal=rounds.beliefs.normal,
        normal_share=rounds.normal_share,
        cluster_correlation=rounds.correlation,
    )
