"""The transformed nested-error model: λ, the variances, the coefficients and the domain effects."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.numerics.equations import ClusteredEquations, Equations
from saepipe.numerics.nested_error import NestedError
from saepipe.numerics.transformations import (
    WITH_PARAMETER,
    Transformation,
    coarse,
    likeliest_parameter,
    search_interval,
)
from saepipe.numerics.two_fold import TwoFold, Variances
from saepipe.unit.survey import Regression, Survey


@dataclass
class UnitModel:
    """Estimates on the transformed scale. The coefficients belong to the sample's orthonormal basis."""

    transformation: Transformation
    parameter: float
    beta: Array
    variances: Variances
    effects: Array  # for each sampled domain
    gamma: Array
    cluster_effects: Array  # for each sampled cluster, if the model has them
    cluster_gamma: Array


@dataclass
class UnitSample:
    design: NestedError
    weights: Array | None
    has_constant: bool
    transformation: str
    interval: tuple[float, float] | None
    shift: float | None = None  # if it is fixed
    two_fold: TwoFold | None = None

    def _apply(self, parameter: float, y: Array) -> tuple[Transformation, Array, float]:
        return Transformation.apply(self.transformation, parameter, y, self.has_constant, self.shift)

    def deviance(self, y: Array, parameter: float) -> float:
        """−2 × the profile restricted log-likelihood of λ, up to a constant."""
        _, values, log_slope = self._apply(parameter, y)
        return (self.two_fold or self.design).deviance(values) - 2 * self.design.degrees * log_slope

    def best_parameter(self, y: Array) -> float:
        return likeliest_parameter(partial(self.deviance, y), self.transformation, y, self.interval)

    def is_on_bound(self, model: UnitModel, y: Array) -> bool:
        searched = self.transformation in WITH_PARAMETER
        return searched and model.parameter in search_interval(self.transformation, y, self.interval)

    def reml(self, values: Array) -> tuple[Array, Variances]:
        if self.two_fold:
            return self.two_fold.fit(values)
        beta, sigma2_u, sigma2_e = self.design.fit(values)
        return beta, Variances(domain=sigma2_u, unit=sigma2_e)

    def equations(self, variances: Variances, weights: Array | None) -> Equations:
        basis, domains = self.design.basis, self.design.segments
        weights = np.ones(len(basis)) if weights is None else weights / weights.mean()
        if self.two_fold:
            return ClusteredEquations(basis, domains, weights, variances, self.two_fold.clusters)
        return Equations(basis, domains, weights, variances)

    def fit(self, y: Array) -> UnitModel:
        """λ and the variances by REML; then β and the effects, with the survey weights if there are any."""
        parameter = self.best_parameter(y) if self.transformation in WITH_PARAMETER else np.nan
        transformation, values, _ = self._apply(parameter, y)
        beta, variances = self.reml(values)
        equations = self.equations(variances, self.weights)
        if self.weights is not None:
            beta = equations.coefficients(values)
        residuals = values - self.design.basis @ beta
        return UnitModel(
            transformation=transformation,
            parameter=parameter,
            beta=beta,
            variances=variances,
            effects=equations.domain_effects(residuals),
            gamma=equations.gamma,
            cluster_effects=equations.cluster_effects(residuals),
            cluster_gamma=equations.cluster_gamma,
        )

    def transformed(self, y: Array, model: UnitModel) -> Array:
        return self._apply(model.parameter, y)[1]


def require_transformable(
    y: Array, transformation: str, interval: tuple[float, float] | None, shift: float | None
) -> None:
    lowest = float(y.min())
    enough = coarse(-lowest)  # an error ends up in a log, which must not hold the lowest income
    if transformation == "log.shift" and interval and interval[0] + lowest <= 0:
        raise InputError(f"interval: y + lambda must be positive for every sampled y. Start above {enough:,.10g}.")
    if shift is not None and shift + lowest <= 0:
        raise InputError(f"shift: y + shift must be positive for every sampled y. Give more than {enough:,.10g}.")


def unit_sample(
    survey: Survey,
    regression: Regression,
    transformation: str,
    interval: tuple[float, float] | None = None,
    shift: float | None = None,
) -> UnitSample:
    require_transformable(survey.y, transformation, interval, shift)
    two_fold = None
    if (cluster_sizes := survey.cluster_sizes) is not None:
        cluster_counts = np.bincount(survey.domain_codes[np.cumsum(cluster_sizes) - 1])
        two_fold = TwoFold(regression.nested.basis, cluster_sizes, cluster_counts)
        if not two_fold.separates_variances:
            raise InputError(
                "The variance of the clusters cannot be told from that of the domains or of the units. cluster needs "
                "domains with several clusters, and clusters with several units. Leave it out."
            )
    return UnitSample(
        design=regression.nested,
        weights=survey.weights,
        has_constant=regression.has_constant,
        transformation=transformation,
        interval=interval,
        shift=shift,
        two_fold=two_fold,
    )
