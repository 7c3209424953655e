"""The transformed nested-error model: λ, the variances, the coefficients and the domain effects."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.nested_error import NestedError
from saepipe.unit.transformations import WITH_PARAMETER, Transformation, search_interval


@dataclass
class UnitModel:
    """Estimates on the transformed scale. The coefficients belong to the sample's orthonormal basis."""

    transformation: Transformation
    parameter: float
    beta: Array
    sigma2_u: float
    sigma2_e: float
    effects: Array  # for each sampled domain
    gamma: Array


class PseudoEblup(NamedTuple):
    """The estimating equations of Guadarrama, Molina and Rao (2018); without weights, those of GLS."""

    gamma: Array
    shares: Array  # of each unit in its domain's weight
    instruments: Array

    def mean(self, design: NestedError, values: Array) -> Array:
        return design.segments.sum(self.shares * values)


@dataclass
class UnitSample:
    design: NestedError
    weights: Array | None
    has_constant: bool
    transformation: str
    interval: tuple[float, float] | None

    def deviance(self, y: Array, parameter: float) -> float:
        """−2 × the profile restricted log-likelihood of λ, up to a constant."""
        _, values, log_slope = Transformation.apply(self.transformation, parameter, y, self.has_constant)
        return self.design.deviance(values) - 2 * self.design.degrees * log_slope

    def best_parameter(self, y: Array) -> float:
        from scipy.optimize import minimize_scalar

        low, high = search_interval(self.transformation, y, self.interval)
        # A shift matters relative to the smallest value, and an outlier can make its interval huge.
        origin = float(y.min()) if self.transformation == "log.shift" else None
        ends = (low, high) if origin is None else (np.log(low + origin), np.log(high + origin))

        def parameter(x: float) -> float:
            return float(x if origin is None else np.exp(x) - origin)

        found = minimize_scalar(
            lambda x: self.deviance(y, parameter(x)), bounds=ends, method="bounded", options={"xatol": 1e-6}
        )
        for end, bound in zip(ends, (low, high), strict=True):
            # The dual's likelihood is flat at 0, so the search stops well short of that bound.
            if abs(found.x - end) < 1e-3 and self.deviance(y, bound) <= found.fun + 1e-7:
                return bound
        return parameter(found.x)

    def equations(self, sigma2_u: float, sigma2_e: float, weights: Array | None) -> PseudoEblup:
        segments, basis = self.design.segments, self.design.basis
        weights = np.ones(len(basis)) if weights is None else weights / weights.mean()
        shares = weights / segments.spread(segments.sum(weights))
        gamma = sigma2_u / (sigma2_u + sigma2_e * segments.sum(shares**2))
        shrunk_means = segments.spread(gamma * segments.sum(shares * basis.T)).T
        return PseudoEblup(gamma, shares, weights[:, None] * (basis - shrunk_means))

    def fit(self, y: Array) -> UnitModel:
        design = self.design
        parameter = self.best_parameter(y) if self.transformation in WITH_PARAMETER else np.nan
        transformation, values, _ = Transformation.apply(self.transformation, parameter, y, self.has_constant)
        beta, sigma2_u, sigma2_e = design.fit(values)
        if self.weights is None:
            gamma = sigma2_u / (sigma2_u + sigma2_e / design.sizes)
            mean_residuals = design.domain_means(values) - design.means @ beta
        else:
            equations = self.equations(sigma2_u, sigma2_e, self.weights)
            gamma, instruments = equations.gamma, equations.instruments
            beta = np.linalg.solve(instruments.T @ design.basis, values @ instruments)
            mean_residuals = equations.mean(design, values - design.basis @ beta)
        return UnitModel(transformation, parameter, beta, sigma2_u, sigma2_e, gamma * mean_residuals, gamma)

    def transformed(self, y: Array, model: UnitModel) -> Array:
        return Transformation.apply(self.transformation, model.parameter, y, self.has_constant)[1]
