"""What the summary and the plots say about a fit of flex. None of it gives a record's value away."""

from dataclasses import replace

import numpy as np
import pandas as pd

from saepipe.results import residuals
from saepipe.unit.flex.constants import POWERS
from saepipe.unit.flex.training import Training
from saepipe.unit.nested import diagnostics
from saepipe.unit.nested.model import unit_sample
from saepipe.unit.survey import Survey

_OF_STRAIGHT_MODEL = ("sigma2_u", "sigma2_e", "icc", "r2_marginal", "r2_conditional")


def describe(training: Training, survey: Survey) -> tuple[pd.DataFrame, dict[str, float], dict[str, pd.DataFrame]]:
    """Coefficients, statistics and tables.

    With bends, no single number is a covariate's slope. The coefficients, the variances and the influence of units and
    domains are therefore those of the straight nested-error model on the same scale. The residuals are flex's own.
    """
    model, state, unit = training.model, training.state, training.model.power.unit
    clusters = survey.cluster_sizes if state.cluster_correlation else None
    transformed = replace(survey, y=unit * model.power.apply(survey.y), cluster_sizes=clusters)
    straight = unit_sample(transformed, survey.regression, "no")
    fit = straight.fit(transformed.y)
    of_straight, tables = diagnostics.describe(straight, fit, transformed, survey.regression)

    levels = model.mean.estimates()["level"]
    statistics = {
        "lambda": model.power.power,
        **{name: of_straight[name] for name in _OF_STRAIGHT_MODEL},
        **({"sigma2_cluster": of_straight.get("sigma2_cluster", 0.0)} if survey.cluster_sizes is not None else {}),
        "sd_level": unit * model.mean.deviations["level"],
        "sd_slope": unit * model.mean.deviations["slope"],
        "sd_log_spread": model.spread.deviations["spread"],
        "sd_skew": model.skew.deviations["skew"],
        "p_normal_errors": training.normality.probability,
        **residuals.shape_statistics("residual", state.residuals),
        **residuals.shape_statistics("effect", levels),
    }
    near_best = np.abs(POWERS - model.power.power) < 0.51
    tables |= {
        "shapes": residuals.shape_curves(residual=residuals.pooled(state.residuals), effect=levels),
        "residuals_by_fit": diagnostics.residuals_by_fit(unit * state.fitted, state.residuals),
        "profile": pd.DataFrame({"lambda": POWERS[near_best], "loglik": training.profile[near_best]}),
    }
    return diagnostics.coefficients(straight, fit, survey.regression), statistics, tables
