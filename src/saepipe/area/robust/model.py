"""The robust model of Sinha and Rao (2009) for areas (Warnholz 2016), with or without spatial correlation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from scipy.optimize import brentq

from saepipe._arrays import Array
from saepipe.area.core.areas import RHO_LIMIT, AreaFit, Covariance, Independent
from saepipe.area.core.model import AreaModel
from saepipe.area.spatial.covariance import Autoregressive, Factor, Neighbourhood, Process, unit_columns

SMALLEST_VARIANCE = 1e-6  # of the typical sampling variance
DIFFERENCE_STEP = 1e-3
_RHO_STEPS = (0.0, 0.3, 0.6, 0.8, 0.93, RHO_LIMIT)


def huber_weights(values: Array, sds: Array, k: float) -> Array:
    """ψ_k(r)/r for r = values/sds."""
    limits = k * sds
    return np.divide(limits, np.abs(values), out=np.ones(len(values)), where=np.abs(values) > limits)


def huber_consistency(k: float) -> float:
    """K = E ψ_k(Z)²."""
    tail = NormalDist().cdf(-k)
    return 1 - 2 * tail - 2 * k * NormalDist().pdf(k) + 2 * k**2 * tail


def robust_beta(
    model: AreaModel, covariance: Covariance, y: Array, sds: Array, *, k: float, start: Array
) -> tuple[Array, Array, bool]:
    """Solves X′V⁻¹z = 0 by reweighting. Gives β, the clipped residuals z, and whether it converged."""
    x, beta = model.areas.x, start
    weighted = covariance.solve(x).T
    for _ in range(model.maxit):
        residuals = y - x @ beta
        weights = huber_weights(residuals, sds, k)
        step = np.linalg.solve((weighted * weights) @ x, weighted @ (weights * residuals))
        beta = beta + step
        if np.abs(x @ step / sds).max() < model.tol + 1e-14 * np.abs(y / sds).max():
            return beta, weights * residuals, True
    return beta, weights * residuals, False


@dataclass
class Robust(AreaModel):
    k: float
    mult_constant: float
    neighbourhood: Neighbourhood | None

    def covariance(self, sigma2: float, rho: float) -> Independent | Autoregressive:
        return self.covariance_of(sigma2, Process(self.neighbourhood, rho) if self.neighbourhood else None)

    def covariance_at(self, fit: AreaFit) -> Independent | Autoregressive:
        return self.covariance(fit.sigma2, fit.rho)

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        return {"sigma2_u": fit.sigma2} | ({"rho": fit.rho} if self.neighbourhood else {})

    def covariance_of(self, sigma2: float, process: Process | None) -> Independent | Autoregressive:
        return Autoregressive(self.areas, process, sigma2) if process else Independent(self.areas, sigma2)

    def effects_from(self, innovations: Array, fit: AreaFit) -> Array:
        return Process(self.neighbourhood, fit.rho).factor.solve(innovations) if self.neighbourhood else innovations

    def total_sds(self, covariance: Independent | Autoregressive) -> Array:
        return np.sqrt(covariance.effect_variances[self.areas.sampled] + self.areas.psi)

    def fit(self, y: Array) -> AreaFit:
        search = _Search(self, y)
        sigma2, rho = search.solve()
        covariance = self.covariance(sigma2, rho)
        search.clipped_residuals(covariance)
        residuals = y - self.areas.x @ search.beta
        effects, settled = self.effects(covariance, residuals)
        prediction = self.areas.basis @ search.beta + self.areas.padded(effects[self.areas.sampled])
        if self.method == "reblupbc":
            reach = self.mult_constant * np.sqrt(self.areas.psi)
            prediction[self.areas.sampled] = np.clip(prediction[self.areas.sampled], y - reach, y + reach)
        beta_covariance = np.linalg.inv(self.areas.x.T @ covariance.solve(self.areas.x))
        converged = search.converged and settled
        return AreaFit(search.beta, beta_covariance, sigma2=sigma2, prediction=prediction, rho=rho, converged=converged)

    def effect_weights(
        self, covariance: Independent | Autoregressive, residuals: Array, effects: Array
    ) -> tuple[Array, Array]:
        """σ²Ψ⁻¹W₂ and W₃. An unsampled domain's effect is free, which integrates it out of G⁻¹."""
        areas = self.areas
        errors = huber_weights(residuals - effects[areas.sampled], np.sqrt(areas.psi), self.k)
        own = huber_weights(effects * areas.sampled, np.sqrt(covariance.effect_variances), self.k)
        return areas.padded(covariance.sigma2 * errors / areas.psi), own

    def effects(self, covariance: Independent | Autoregressive, residuals: Array) -> tuple[Array, bool]:
        """The robust effects of all domains, given y − Xβ, and whether they converged."""
        areas, sigma2 = self.areas, covariance.sigma2
        if isinstance(covariance, Autoregressive) and sigma2 > 0:
            return self._spatial_effects(covariance, residuals)
        # Only the wider of the two parts can pass Huber's limit, so the other one is held where that happens.
        gamma = sigma2 / (sigma2 + areas.psi)
        limit = self.k * np.minimum(sigma2, areas.psi) / np.sqrt(np.maximum(sigma2, areas.psi))
        narrow_effect = np.clip(gamma * residuals, -limit, limit)
        narrow_error = np.clip((1 - gamma) * residuals, -limit, limit)
        return areas.padded(np.where(sigma2 <= areas.psi, narrow_effect, residuals - narrow_error)), True

    def _spatial_effects(self, covariance: Autoregressive, residuals: Array) -> tuple[Array, bool]:
        """Solves σ²Ψ⁻¹W₂(r − u) = Ω⁻¹W₃u, with the weights of `effect_weights`."""
        areas, precision = self.areas, covariance.process.precision
        whole, effects = areas.padded(residuals), covariance.expected_effects(residuals[:, None])[:, 0]
        full = covariance.sigma2 * covariance.data_precision

        def imbalance(at: Array) -> Array:
            data, own = self.effect_weights(covariance, residuals, at)
            return data * (whole - at) - precision @ (own * at)

        for _ in range(self.maxit):
            data, own = self.effect_weights(covariance, residuals, effects)
            # The equations are linear while the same values stay clipped, so Newton's step may land exactly.
            slopes = np.where(data < full * (1 - 1e-14), 1e-9 * data, data), np.where(own < 1, 1e-9, 1.0)
            guess = effects + _system(covariance, *slopes).solve(imbalance(effects))
            if np.abs(imbalance(guess)).max() <= max(self.tol, 1e-8) * np.sqrt(covariance.sigma2):
                return guess, True
            effects = _system(covariance, data, own).solve(data * whole)
        return effects, False

    def pseudo_mse(self, y: Array, fit: AreaFit) -> Array:
        """The MSE of the prediction as if its robust weights were fixed."""
        areas, covariance = self.areas, self.covariance_at(fit)
        residuals, fixed = y - areas.x @ fit.beta, areas.basis @ fit.beta
        weighted = covariance.solve(areas.x).T * huber_weights(residuals, self.total_sds(covariance), self.k)
        to_beta = areas.padded(np.linalg.solve(weighted @ areas.x, weighted).T)  # A′
        effects, psi = self.effects(covariance, residuals)[0], areas.padded(areas.psi)
        data, own = self.effect_weights(covariance, residuals, effects)
        if isinstance(covariance, Autoregressive):
            system, parts = _system(covariance, data, own), []
            for some, unit in unit_columns(len(data)):
                smoothing = data[:, None] * system.solve(unit, transposed=True) * areas.sampled[some]  # rows of C
                rows = smoothing + to_beta @ (areas.basis.T @ (unit - smoothing))
                from_effects = covariance.process.factor.solve(rows - unit, transposed=True)
                parts.append(covariance.sigma2 * (from_effects**2).sum(axis=0) + psi @ rows**2)
            mse = np.concatenate(parts)
        else:
            kept = np.where(data > 0, own / (own + data), 1.0)  # the diagonal of I − C
            self_weight = np.einsum("ij,ij->i", areas.basis, to_beta)  # that of XA
            synthetic = areas.quadratic((to_beta.T * (fit.sigma2 + psi)) @ to_beta) + fit.sigma2 * (1 - 2 * self_weight)
            mse = kept**2 * synthetic + (1 - kept) * (1 - kept + 2 * kept * self_weight) * psi
        if self.method == "reblupbc":
            direct = areas.padded(y)
            clipped = areas.sampled & (np.abs(fixed + effects - direct) > self.mult_constant * np.sqrt(psi))
            ratio = np.divide(fit.prediction, direct, out=np.ones(len(direct)), where=direct != 0)
            mse = np.where(clipped, (ratio - 1) ** 2 * (covariance.effect_variances + fixed**2) + ratio**2 * psi, mse)
        return mse


def _system(covariance: Autoregressive, data: Array, own: Array) -> Factor:
    diagonal = covariance.process.neighbourhood.diagonal
    return Factor(diagonal(data) + covariance.process.precision @ diagonal(own), pivot=True)


class _Search:
    """Nested roots: β for each σ², and σ² for each ρ. Each search starts where the last one ended."""

    def __init__(self, model: Robust, y: Array) -> None:
        self.model, self.y, self.converged = model, y, True
        self.beta = y @ model.areas.x
        self.smallest = SMALLEST_VARIANCE * model.areas.typical_variance
        self.sigma2 = max(float(np.median((y - model.areas.x @ self.beta) ** 2)), model.areas.typical_variance)

    def clipped_residuals(self, covariance: Independent | Autoregressive) -> Array:
        """Solve for β by reweighting, and return z."""
        model, sds = self.model, self.model.total_sds(covariance)
        self.beta, clipped, converged = robust_beta(model, covariance, self.y, sds, k=model.k, start=self.beta)
        self.converged &= converged
        return clipped

    def _root(self, equation: Callable[[float], float], start: float, end: float, xtol: float) -> float:
        root, outcome = brentq(equation, start, end, xtol=xtol, maxiter=self.model.maxit, full_output=True, disp=False)
        self.converged &= outcome.converged
        return float(root)

    def _variance_equation(self, sigma2: float, process: Process | None) -> float:
        """z′V⁻¹V_σV⁻¹z / tr(V⁻¹V_σ) − K, with V_σ the derivative of V by σ²."""
        model = self.model
        covariance = model.covariance_of(sigma2, process)
        scores = covariance.solve(self.clipped_residuals(covariance)[:, None])
        if process is None:
            return float((scores**2).sum() / (1 / (sigma2 + model.areas.psi)).sum() - huber_consistency(model.k))
        # tr(V⁻¹V_j) is the derivative of log|V|, which needs no inverse.
        up, down = (
            model.covariance_of(sigma2 * (1 + h), process).log_determinant for h in (DIFFERENCE_STEP, -DIFFERENCE_STEP)
        )
        squares = (process.factor.solve(model.areas.padded(scores), transposed=True) ** 2).sum()
        return float(squares * 2 * DIFFERENCE_STEP * sigma2 / (up - down) - huber_consistency(model.k))

    def _variance(self, process: Process | None) -> float:
        # Remembered, since β's warm start would let a value near 0 change its sign between two looks.
        equation = cache(lambda log_sigma2: self._variance_equation(float(np.exp(log_sigma2)), process))
        lowest, here = np.log(self.smallest), np.log(self.sigma2)
        direction = np.sign(equation(here))
        while equation(there := max(here + direction, lowest)) * direction > 0 and there > lowest:
            here = there
        if equation(there) * direction > 0:
            return self.smallest
        self.sigma2 = float(np.exp(self._root(equation, here, there, self.model.tol)))
        return self.sigma2

    def _correlation_equation(self, rho: float, neighbourhood: Neighbourhood) -> float:
        """(z′V⁻¹V_ρV⁻¹z − K tr(V⁻¹V_ρ))/σ², at the σ² that solves its own equation for this ρ."""
        model, process = self.model, Process(neighbourhood, rho)
        covariance = Autoregressive(model.areas, process, self._variance(process))
        spread = process.omega(model.areas.padded(covariance.solve(self.clipped_residuals(covariance)[:, None])))[:, 0]
        step = DIFFERENCE_STEP * (1 - abs(rho))
        up, down = (model.covariance(covariance.sigma2, rho + h).log_determinant for h in (step, -step))
        trace = (up - down) / (2 * step * covariance.sigma2)
        return float(-spread @ (process.slope @ spread) - huber_consistency(model.k) * trace)

    def solve(self) -> tuple[float, float]:
        neighbourhood, rho = self.model.neighbourhood, 0.0
        if neighbourhood:
            equation = cache(lambda at: self._correlation_equation(at, neighbourhood))
            direction = 1.0 if equation(0.0) > 0 else -1.0
            rho = direction * RHO_LIMIT
            for near, far in pairwise(direction * np.array(_RHO_STEPS)):
                if equation(far) * direction <= 0:
                    rho = self._root(equation, near, far, max(self.model.tol, 1e-8))
                    break
        sigma2 = self._variance(Process(neighbourhood, rho) if neighbourhood else None)
        return (sigma2, rho) if sigma2 > self.smallest else (0.0, 0.0)
