"""A model's tables of checks and its median CVs, cut down to what a report shows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from saepipe.report.series import Series
from saepipe.results.result import Result

HIGH_VIF = 5
INFLUENTIAL = 5  # domains that are listed
GAPS = 40  # between survey and census within levels, that are listed


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    return [] if table is None else table.to_dict("records")


def cross_validation_of(result: Result, series: Series) -> dict[str, Any] | None:
    """Benchmarking is not cross-validated."""
    rows = _records(result.tables.get("cross_validation")) if "benchmarked" not in series.estimator else []
    return next((row for row in rows if row["indicator"] == series.indicator), None)


def cross_validation(result: Result, every: Sequence[Series]) -> list[tuple[Series, dict[str, Any]]]:
    scored = {series.indicator: (series, row) for series in every if (row := cross_validation_of(result, series))}
    return list(scored.values())


def _by_level(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """The covariates whose survey and census means lie furthest apart within the groups of a level."""
    if table is None or table["z"].isna().all():
        return None
    ordered = table.dropna(subset="z").sort_values("z", key=abs, ascending=False, kind="stable")
    far = ordered[ordered["far"].astype(bool)]
    shown = far.head(GAPS) if len(far) else ordered.head(5)
    return {"levels": list(table["level"].unique()), "count": len(table), "far": len(far), "rows": _records(shown)}


def diagnostics(result: Result, lead: Series) -> dict[str, Any]:
    tables = result.tables
    vif, influence, selection = tables.get("vif"), tables.get("influence"), tables.get("selection")
    influential = _records(None if influence is None else influence.nlargest(INFLUENTIAL, "distance"))
    steps = None if selection is None else {"header": list(selection), "rows": selection.to_numpy(object).tolist()}
    return {
        "selected": result.settings.get("selected"),
        "selector": result.settings.get("select"),
        "selection": steps,
        "covariates": _records(tables.get("covariates")),
        "by_level": _by_level(tables.get("covariates_by_level")),
        "vif": _records(None if vif is None else vif.sort_values("vif", ascending=False, kind="stable")),
        "high_vif": HIGH_VIF,
        "influence": [row | {"place": lead.captions.get(row["domain"], row["domain"])} for row in influential],
    }


def common_median_cvs(cvs: Sequence[pd.Series]) -> tuple[list[float], int]:
    """The median of each over the domains where all have a CV, and the number of those. The series are by domain.

    Over its own domains a model would look worse than it is, since it alone covers those without a sample.
    """
    assessed = {place: cv[cv > 0] for place, cv in enumerate(cvs) if (cv > 0).any()}
    common = pd.concat(assessed, axis=1, join="inner") if assessed else pd.DataFrame()
    return [common[place].median() if place in assessed else float("nan") for place in range(len(cvs))], len(common)
