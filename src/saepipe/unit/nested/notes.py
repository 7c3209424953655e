"""The warnings about a unit-level model's fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import listing
from saepipe.checks.finding import Finding
from saepipe.unit.nested.model import UnitModel, UnitSample

HEAVY_TAILS = 6  # in kurtosis; about where the validation finds poverty rates off by a tenth
UNEQUAL_SPREAD = 0.005  # for each of two tests
INFLUENTIAL = 1.0  # Cook's distance at which β leaves about its 50% confidence region


def assumption_notes(statistics: Mapping[str, float]) -> list[Finding]:
    """For an estimator that rests on normal errors of one spread."""
    notes = []
    tests = {"between domains": statistics["spread_domain_p"], "with the fitted value": statistics["spread_fitted_p"]}
    if failed := [
        f"{how} (p {'< 0.001' if p < 0.001 else f'= {p:.3f}'})" for how, p in tests.items() if p < UNEQUAL_SPREAD
    ]:
        notes.append(
            f"The residuals' spread differs {' and '.join(failed)}, but the model takes it to be the same everywhere. "
            "The intervals of inequality and poverty are therefore too short. Use flex, which lets the spread differ."
        )
    if statistics["residual_kurtosis"] > HEAVY_TAILS:
        notes.append(
            f"The residuals have heavy tails (kurtosis {statistics['residual_kurtosis']:.1f}, against 3 for a normal). "
            "That biases poverty rates, and MSEs of inequality need boot_type 'wild'. Check for outliers, and compare "
            "with direct estimates; flex keeps the residuals' own shape."
        )
    return notes


def no_domain_variance(statistics: Mapping[str, float]) -> list[str]:
    if statistics["sigma2_u"] > 0:
        return []
    return [
        "The variance of the domain effects is estimated as 0. The estimates then rest on the covariates alone, "
        "and their MSEs are likely too small."
    ]


def influence_notes(influence: pd.DataFrame) -> list[Finding]:
    if not len(domains := influence["domain"][influence["distance"] > INFLUENTIAL]):
        return []
    return [
        f"The coefficients would change much without the sample of {listing(domains)} (Cook's distance over "
        f"{INFLUENTIAL:g}). Check the records there."
    ]


def transformation_notes(
    sample: UnitSample, model: UnitModel, y: Array, tables: Mapping[str, pd.DataFrame], shift: float
) -> list[Finding]:
    """`shift` and the profile are the published ones, which are rounded."""
    notes = []
    if shift and sample.shift is None and sample.transformation != "log.shift":
        notes.append(
            f"{np.count_nonzero(y <= 0):,} sampled values are zero or negative, so all were shifted by up to "
            f"{shift:,.6g} before the transformation. Check the residuals; 'log.shift' may fit better."
        )
    if sample.is_on_bound(model, y):
        grid = tables["profile"]["lambda"]
        notes.append(
            f"The transformation parameter lambda ended on a bound of its interval, {grid.min():g} to {grid.max():g}. "
            "Widen the interval, or try another transformation."
        )
    return notes
