"""Fitting the model, as in "Fit" of docs/flex.md: a first fit, rounds of the mean and the spread, and the skew.

Each step takes a state and gives the next. It solves one step of Fisher scoring: the present value of a parameter,
plus what each residual says of its error, is the response of a linear mixed model.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex import constants as c
from saepipe.unit.flex import scores
from saepipe.unit.flex.mixed import Deviations, MixedModel, Regressors
from saepipe.unit.flex.model import Exposure, FlexModel
from saepipe.unit.flex.normal import Normality
from saepipe.unit.flex.power import Power, profile_likelihood
from saepipe.unit.flex.priors import Beliefs, Prior
from saepipe.unit.flex.sample import FlexSample
from saepipe.unit.flex.terms import Bends, Columns, Contexts, Terms


@dataclass
class FirstFit:
    """z = m(x) + u_d + σe, with one spread for all. It gives the index and starting values."""

    power: Power
    terms: Terms
    fitted: Array
    effects: Array  # of the sampled domains
    index_slope: float  # the standard deviation of m(x)

    @classmethod
    def of(cls, sample: FlexSample) -> Self:
        family, ones = Power.logarithm(sample), np.ones(len(sample.y))
        power = family.likeliest(profile_likelihood(sample, family, np.vstack([ones, sample.x])), sample.y)
        z = power.apply(sample.y)

        bends = Bends.of(sample.x, z)
        priors = {"level": Prior(c.LEVEL_SCALE), "bends": Prior(c.BEND_SCALE, c.ABSENT_OTHERWISE)}
        design = Regressors(blocks=bends.blocks(sample.x), effects={"level": ones}, priors=priors)
        fitted, deviations = np.full(len(z), sample.mean(z)), Deviations()
        for _ in range(c.FIRST_STEPS):
            spread = scores.bounded_sd(sample, z - fitted)
            working = fitted + spread * scores.mean_steps(sample, (z - fitted) / spread)
            model = MixedModel.of(sample, design, working, sample.weights / spread**2, 0.0, deviations).learn_all()
            values, deviations = model.estimates(), model.deviations
            fitted = design.predict(values, sample)

        index_slope = float(np.std(fitted - sample.domains.spread(values["level"])))
        return cls(power, Terms.of(sample.x, bends, values), fitted, values["level"], index_slope)


@dataclass(frozen=True)
class _Given:
    """What no round changes."""

    sample: FlexSample
    contexts: Contexts
    columns: Columns
    centred_index: Array  # i − ī_d
    index_slope: float
    beliefs: Beliefs


@dataclass(frozen=True)
class State:
    """The estimates so far. Arrays have a value for each sampled unit, and `levels` one for each domain."""

    z: Array
    fitted: Array  # μ
    log_spread: Array  # log σ
    leverage: Array  # h, in the model of the mean
    spread_leverage: Array
    levels: Array  # ℓ_d
    exposure: Exposure  # s and κ
    cluster_correlation: float = 0.0  # of the mean's scores

    @property
    def residuals(self) -> Array:
        """r = (z − μ)/σ/√(1 − h): standardised, and enlarged by what the fit took from them."""
        return (self.z - self.fitted) / np.exp(self.log_spread) / np.sqrt(1 - self.leverage)


def _levels(sample: FlexSample, expected: Array, effects: Array) -> Array:
    """ℓ_d: what the census says of a domain's level, plus u_d if it is sampled; centred in the survey."""
    levels = expected.copy()
    levels[sample.places] += effects
    return levels - levels[sample.places].mean()


def _rescaled(given: _Given, state: State) -> State:
    """σ times the constant that makes the bounded mean of r² equal 1."""
    return replace(state, log_spread=state.log_spread + np.log(scores.bounded_sd(given.sample, state.residuals)))


def _mean_regressors(given: _Given, state: State, kappa: float) -> Regressors:
    """The right side of `_mean_step`, with the prior of each block and effect."""
    beliefs, places = given.beliefs, given.sample.unit_places
    exposure, contexts = state.exposure.of(given.columns.spread_matrix, places), given.contexts.at(places)
    further = {
        "slope_by_level": (given.centred_index * state.levels[places])[None],  # β₁
        "exposure_by_level": ((exposure - 1) * state.levels[places])[None],  # β₂
        "neighbours": given.sample.neighbours(given.centred_index),
    }
    priors = {
        "level": Prior(c.LEVEL_SCALE),
        "slope": beliefs.on_effects(c.DEPARTURE * max(given.index_slope, c.LEAST_INDEX_SLOPE)),
        "bends": beliefs.on_terms(c.BEND_SCALE),
        "index_bends": beliefs.on_terms(),
        "slope_by_level": beliefs.on_terms(),
        "neighbours": beliefs.on_effects(c.WIDE_SCALE),
        "exposure_by_level": beliefs.on_terms(c.WIDE_SCALE),
        **{name: beliefs.on_many(columns) for name, columns in contexts.items()},
    }
    effects = {"level": exposure**kappa, "slope": given.centred_index}
    return Regressors(given.columns.of_mean | further | contexts, effects, priors)


def _mean_step(given: _Given, state: State, start: Deviations, kappas: tuple[float, ...]) -> tuple[State, MixedModel]:
    """μ + σψ((z − μ)/σ) = m(x) + c_d′δ + u_d s^κ + (b_d + β₁ℓ_d)(i − ī_d) + β₂ℓ_d(s − 1) + error.

    The error has the precision w/(σ² Var ψ(r)). Of `kappas`, that with the highest marginal likelihood is taken.
    """
    sample, spread = given.sample, np.exp(state.log_spread)
    steps = scores.mean_steps(sample, (state.z - state.fitted) / spread)
    variance = sample.score_variance(scores.mean_steps(sample, state.residuals)) * spread**2
    working, correlation = state.fitted + spread * steps, sample.cluster_correlation(steps)

    def candidate(kappa: float) -> tuple[float, float, MixedModel]:
        design = _mean_regressors(given, state, kappa)
        model = MixedModel.of(sample, design, working, sample.weights / variance, correlation, start)
        return model.learn("level"), kappa, model

    _, kappa, model = max(map(candidate, kappas), key=lambda found: found[0])
    design, values = _mean_regressors(given, state, kappa), model.learn_all().estimates()
    by_covariates = sum(values[name] @ columns for name, columns in given.columns.of_mean.items())
    index_slope = np.mean(by_covariates * given.columns.index)  # the index has mean 0 and variance 1
    expected = index_slope * given.contexts.index_means + given.contexts.predict(values)
    return replace(
        state,
        # The census has no clusters, so what the neighbours explain stays in the errors.
        fitted=design.predict(values, sample) - values["neighbours"] @ design.blocks["neighbours"],
        leverage=np.minimum(model.fitted_variances(sample, design) / variance, c.HIGHEST_LEVERAGE),
        levels=_levels(sample, expected, values["level"]),
        exposure=replace(state.exposure, power=kappa),
        cluster_correlation=correlation,
    ), model


def _spread_step(given: _Given, state: State, start: Deviations) -> tuple[State, MixedModel]:
    """log σ + (r² − 1)/2 = v(x) + c_d′γ + γ₁ℓ_d + t_d + error, with r bounded and the precision w(1 − h)/Var."""
    sample, beliefs, freedom = given.sample, given.beliefs, 1 - state.leverage
    places = sample.unit_places
    blocks = given.columns.of_spread | {"by_level": state.levels[places][None]} | given.contexts.at(places)
    priors = {"spread": beliefs.on_effects(), "index_bends": beliefs.on_terms()}
    priors |= {name: beliefs.on_many(blocks[name]) for name in blocks if name not in ("constant", "index_bends")}
    design = Regressors(blocks, {"spread": np.ones(len(places))}, priors)

    steps = scores.spread_steps(sample, state.residuals)
    variance = sample.score_variance(steps * np.sqrt(freedom), freedom * (1 - state.spread_leverage))
    precisions, correlation = sample.weights * freedom / variance, sample.cluster_correlation(steps)
    model = MixedModel.of(sample, design, state.log_spread + steps, precisions, correlation, start).learn_all()
    leverage = np.minimum(model.fitted_variances(sample, design) * precisions, c.HIGHEST_LEVERAGE)
    return replace(state, log_spread=design.predict(model.estimates(), sample), spread_leverage=leverage), model


def _with_exposure(given: _Given, state: State, spread: MixedModel) -> State:
    """s = exp(v(x) + c_d′γ + γ₁ℓ_d), over its mean in the survey."""
    values = spread.estimates()
    coefficients = np.concatenate([values[name] for name in Terms.OF_SPREAD])
    offsets = values["by_level"] * state.levels + given.contexts.predict(values)
    in_sample = np.exp(coefficients @ given.columns.spread_matrix + offsets[given.sample.unit_places])
    return replace(state, exposure=Exposure(coefficients, offsets - np.log(in_sample.mean()), state.exposure.power))


def _skew_model(given: _Given, state: State) -> MixedModel:
    """The skew's score at k = 0 is a constant + k_d + error, with the precision w(1 − h)/Var."""
    sample, steps, ones = given.sample, scores.skew_steps(given.sample, state.residuals), np.ones(len(state.z))
    design = Regressors({"constant": ones[None]}, {"skew": ones}, {"skew": given.beliefs.on_effects()})
    precisions = sample.weights * (1 - state.leverage) / sample.score_variance(steps)
    return MixedModel.of(sample, design, steps, precisions, sample.cluster_correlation(steps), {}).learn_all()


def _first_state(sample: FlexSample, first: FirstFit, contexts: Contexts, z: Array, n_spread_columns: int) -> State:
    """The first fit, carried to the scale of z by least squares, with σ = s = 1."""
    carried, zeros = np.column_stack([np.ones(len(z)), first.fitted]), np.zeros(len(z))
    levels = _levels(sample, first.index_slope * contexts.index_means, first.effects)
    exposure = Exposure(np.zeros(n_spread_columns), np.zeros(len(levels)), power=0.0)
    return State(z, carried @ np.linalg.lstsq(carried, z)[0], zeros, zeros, zeros, levels, exposure)


@dataclass
class Training:
    model: FlexModel
    state: State  # the last
    profile: Array  # the log-likelihood of each of `POWERS`
    normality: Normality


def train(sample: FlexSample, first: FirstFit, contexts: Contexts) -> Training:
    """λ with the index among the terms; then the rounds, and the skew of their last residuals."""
    columns, places = first.terms.columns(sample.x), sample.unit_places
    straight = [columns.of_mean[name] for name in ("constant", "covariates", "index_bends")]
    profile = profile_likelihood(sample, first.power, np.vstack([*straight, contexts.at(places)["index_mean"]]))
    power = first.power.likeliest(profile, sample.y)
    state = _first_state(sample, first, contexts, power.apply(sample.y), len(columns.spread_matrix))
    normality = Normality.of(sample, state.z, state.z - state.fitted)
    centred_index = columns.index - contexts.index_means[places]
    given = _Given(sample, contexts, columns, centred_index, first.index_slope, Beliefs(normality.probability))

    state, mean = _mean_step(given, _rescaled(given, state), start={}, kappas=(0.0,))  # s is not known yet
    state, spread = _spread_step(given, state, start={})
    for _ in range(c.ROUNDS - 1):
        before = _rescaled(given, _with_exposure(given, state, spread))
        state, mean = _mean_step(given, before, mean.deviations, c.EXPOSURE_POWERS)
        state, spread = _spread_step(given, state, spread.deviations)
    model = FlexModel(
        sample=sample,
        power=power,
        terms=first.terms,
        contexts=contexts,
        exposure=state.exposure,
        mean=mean,
        spread=spread,
        skew=_skew_model(given, state),
        mean_levels=before.levels,
        spread_levels=state.levels,
        error_size=sample.mean(np.abs(state.residuals)),
    )
    return Training(model, state, profile, normality)
