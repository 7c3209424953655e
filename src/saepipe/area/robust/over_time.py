"""The robust model over time: the equations of model.py, with the covariance of a temporal model.

The effect that Huber's function acts on is a domain's whole departure from the regression in a year, u + v.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.blocks import Blocks, error_blocks, rows_of
from saepipe.area.core.model import AreaModel, Limit, Pools
from saepipe.area.robust.model import huber_consistency, robust_beta
from saepipe.area.temporal.model import Temporal

MEMORY = 3  # earlier rounds that the next guess is extrapolated from
MOST_ROUNDS = 100  # more means a cycle
FLAT = 1e-6  # stands for the slope of Huber's function beyond its limit


def _extrapolated(guesses: list[Array], outcomes: list[Array]) -> Array:
    """Anderson's (1965) next guess at a fixed point."""
    misses = np.array(outcomes) - guesses
    weights = np.linalg.lstsq(np.diff(misses, axis=0).T, misses[-1], rcond=1e-6)[0]
    return outcomes[-1] - weights @ np.diff(outcomes, axis=0)


def _room(values: Array, steps: Array, limits: Array) -> Array:
    """The fraction of each step that takes its value just past the next kink of Huber's function."""
    ahead, length = values * np.sign(steps), np.maximum(np.abs(steps), 1e-300)
    distance = np.select([ahead < -limits, ahead <= limits], [-limits - ahead, limits - ahead], np.inf)
    return np.minimum(distance + 1e-9 * limits, length) / length


@dataclass
class RobustTemporal(AreaModel):
    k: float
    mult_constant: float
    gaussian: Temporal

    @cached_property
    def _without_covariates(self) -> Temporal:
        """At fixed clipped residuals z, the equations of the variances are those of ML for z/√K."""
        return replace(self.gaussian, areas=replace(self.areas, basis=self.areas.basis[:, :0]), method="ml")

    def covariance_at(self, fit: AreaFit) -> Blocks:
        return self.gaussian.covariance_at(fit)

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        return self.gaussian.parameters(fit)

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        return self.gaussian.limits_reached(y, fit)

    def draw(self, fit: AreaFit, streams: Sequence[np.random.Generator], pools: Pools | None) -> tuple[Array, Array]:
        return self.gaussian.draw(fit, streams, pools)

    def _solve(self, y: Array, point: Array, beta: Array) -> tuple[Array, Array, bool]:
        """The variances given z, and β and z given the variances, in turn."""
        guesses: list[Array] = []
        outcomes: list[Array] = []
        guess, last_miss, solved = None, np.inf, True
        for _ in range(min(self.maxit, MOST_ROUNDS)):
            if guess is not None:
                found = self._without_covariates.estimate(guess / np.sqrt(huber_consistency(self.k)), start=point)
                point, solved = found.point, found.converged
            covariance = self.gaussian.covariance(point)
            sds = np.sqrt(covariance.effect_variances[self.areas.sampled] + self.areas.psi)
            beta, clipped, settled = robust_beta(self, covariance, y, sds, k=self.k, start=beta)
            if guess is None:
                guess = clipped
                continue
            miss = np.abs((clipped - guess) / sds).max()
            if miss < max(self.tol, 1e-6):
                return point, beta, solved and settled
            kept = MEMORY if miss < last_miss else 0
            guesses, outcomes = [*guesses, guess][-kept - 1 :], [*outcomes, clipped][-kept - 1 :]
            guess, last_miss = _extrapolated(guesses, outcomes), miss
        return point, beta, False

    def _effects(self, point: Array, residuals: Array) -> tuple[Array, bool]:
        """Solves GΨ⁻¹clip(r − u) = clip(u) over the sampled rows. Between kinks it is linear, so each domain goes
        as far as its next one."""
        areas, covariance = self.areas, self.gaussian.covariance(point)
        error_limits = self.k * np.sqrt(areas.psi)
        effect_limits = self.k * np.sqrt(covariance.effect_variances[areas.sampled])
        width = len(covariance.effects)
        domain_of_row = np.flatnonzero(areas.sampled) // width
        effects, settled = covariance.expected_effects(residuals[:, None])[areas.sampled, 0], False
        for _ in range(self.maxit):
            errors = residuals - effects
            scores = np.clip(errors, -error_limits, error_limits) / areas.psi
            pull = rows_of(covariance.effects_times(covariance.grid(scores[:, None])))[areas.sampled, 0]
            imbalance = pull - np.clip(effects, -effect_limits, effect_limits)
            if settled := bool((np.abs(imbalance) <= max(self.tol, 1e-7) * effect_limits).all()):
                break
            error_slopes = np.where(np.abs(errors) > error_limits, FLAT, 1.0)
            effect_slopes = np.where(np.abs(effects) > effect_limits, FLAT, 1.0)
            weighted = error_blocks(replace(areas, psi=areas.psi * effect_slopes / error_slopes), width)
            steps = areas.psi / error_slopes * replace(covariance, errors=weighted).solve(imbalance[:, None])[:, 0]
            fractions = np.ones(len(covariance.errors))
            room = np.minimum(_room(effects, steps, effect_limits), _room(errors, -steps, error_limits))
            np.minimum.at(fractions, domain_of_row, room)
            effects = effects + fractions[domain_of_row] * steps
        # A year without a sample gets the BLUP from the residuals less their outlying errors.
        cleaned = effects + np.clip(residuals - effects, -error_limits, error_limits)
        everywhere = covariance.expected_effects(cleaned[:, None])[:, 0]
        everywhere[areas.sampled] = effects
        return everywhere, settled

    def _fit_from(self, y: Array, start: AreaFit) -> AreaFit:
        areas = self.areas
        point, beta, converged = self._solve(y, start.point, start.beta)
        effects, settled = self._effects(point, y - areas.x @ beta)
        prediction, covariance = areas.basis @ beta + effects, self.gaussian.covariance(point)
        if self.method == "reblupbc":
            reach = self.mult_constant * np.sqrt(areas.psi)
            prediction[areas.sampled] = np.clip(prediction[areas.sampled], y - reach, y + reach)
        return AreaFit(
            beta,
            beta_covariance=np.linalg.inv(areas.x.T @ covariance.solve(areas.x)),
            sigma2=float(covariance.effect_variances.mean()),
            prediction=prediction,
            converged=converged and settled,
            point=point,
        )

    def fit(self, y: Array) -> AreaFit:
        return self._fit_from(y, start=self.gaussian.fit(y))

    def refit(self, responses: Array, near: AreaFit) -> list[AreaFit]:
        return [self._fit_from(y, start=near) for y in responses]
