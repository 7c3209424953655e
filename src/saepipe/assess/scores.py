"""The scores of a cross-validation, from the predictions and direct estimates of its folds."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from saepipe._errors import InputError
from saepipe.assess.agreement import direct_variances
from saepipe.checks.assessments import score_findings
from saepipe.results.findings import findings_of, with_findings
from saepipe.results.result import Result

Z_95 = 1.96


def _score(rows: pd.DataFrame) -> dict[str, float]:
    """One indicator's scores. The squared error is the mean of (model − direct)² − the direct variance."""
    difference, usable = rows["model"] - rows["direct"], pd.Series(direct_variances(rows).usable, rows.index)
    # A variance of 0 or from two clusters is right on average, so only a missing one is replaced here.
    excess = difference**2 - rows["variance"].fillna(usable)
    reach = Z_95 * np.sqrt(rows["mse"] + usable)
    return {
        "error": np.sqrt(np.maximum(excess.mean(), 0)),
        "bias": difference.mean(),
        "coverage": (difference.abs() <= reach)[reach.notna()].mean(),
        "squared_error": excess.mean(),
        "squared_error_se": excess.groupby(rows["domain"]).mean().sem(),
        "distance": np.sqrt((difference**2).mean()),
        "domains": rows["domain"].nunique(),
        "direct_mean": rows["direct"].mean(),
    }


def scores(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """A row for each indicator, from the rows of all folds."""
    parts = [part for part in parts if len(part)]
    if not parts:
        raise InputError("No domain could be left out and predicted. Remove covariates that single out domains.")
    by_indicator = pd.concat(parts, ignore_index=True).groupby("indicator", sort=False)
    return pd.DataFrame({"indicator": name, **_score(rows)} for name, rows in by_indicator)


def with_common_variances(results: Sequence[Result]) -> list[Result]:
    """The results with their cross-validated errors on one footing, where they met the same direct estimates.

    A model that is not told of the clusters would otherwise be charged with the survey's noise. The largest
    variances are taken, as those of the fullest design.
    """
    tables = {at: r.tables["cross_validation"] for at, r in enumerate(results) if "cross_validation" in r.tables}
    if not tables:
        return list(results)
    rows = pd.concat(tables)
    same_estimates = [rows["indicator"], rows["domains"], rows["direct_mean"].map("{:.9g}".format)]
    noise = (rows["distance"] ** 2 - rows["squared_error"]).groupby(same_estimates).transform("max")
    rows["squared_error"] = rows["distance"] ** 2 - noise
    rows["error"] = np.sqrt(rows["squared_error"].clip(lower=0))
    return [
        replace(result, tables=result.tables | {"cross_validation": rows.loc[at]}) if at in tables else result
        for at, result in enumerate(results)
    ]


def with_scores(result: Result, parts: Iterable[pd.DataFrame]) -> Result:
    table = scores(parts)
    tables = result.tables | {"cross_validation": table}
    return with_findings(replace(result, tables=tables), findings_of(result) + score_findings(table))
