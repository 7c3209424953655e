"""From a survey and options to the sample that a nested-error model is fitted to."""

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.unit.model import UnitSample
from saepipe.unit.survey_reading import Regression, Survey
from saepipe.unit.transformations import coarse
from saepipe.unit.two_fold import TwoFold


def _two_fold(survey: Survey, regression: Regression, cluster_sizes: Array) -> TwoFold:
    cluster_counts = np.bincount(survey.domain_codes[np.cumsum(cluster_sizes) - 1])
    design = TwoFold(regression.nested.basis, cluster_sizes, cluster_counts)
    if not design.separates_variances:
        raise InputError(
            "The variance of the clusters cannot be told from that of the domains or of the units. cluster needs "
            "domains with several clusters, and clusters with several units. Leave it out."
        )
    return design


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
    return UnitSample(
        design=regression.nested,
        weights=survey.weights,
        has_constant=regression.has_constant,
        transformation=transformation,
        interval=interval,
        shift=shift,
        two_fold=None if survey.cluster_sizes is None else _two_fold(survey, regression, survey.cluster_sizes),
    )
