"""A model against the direct estimates, as a report tells it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.assess.comparison import Comparison, compared
from saepipe.assess.layers import DOMAINS, OVERALL
from saepipe.checks.assessments import NOTHING_COMPARED
from saepipe.checks.finding import Finding
from saepipe.report.series import Series
from saepipe.results.bare import described, has_mse
from saepipe.results.result import Result

LISTED = 30
SIGNIFICANT = 0.05


def comparison_of(result: Result, direct: Result | None) -> tuple[Comparison | None, list[Finding]]:
    """With a note where there should be one and is none."""
    row = described(result)
    if not row.is_model or (direct is None and not (row.approach == "area" and has_mse(result))):
        return None, []
    try:
        return compared(result, direct), []
    except InputError:
        return None, [NOTHING_COMPARED()] * bool(direct)


def failed_tests(comparison: Comparison) -> Array:
    """Among many of Brown's tests one would fail by chance, so Bonferroni's limit applies."""
    p = comparison.tests["brown_p"]
    return (p < SIGNIFICANT / max(p.count(), 1)).to_numpy()


def contradictions(comparison: Comparison, every: Sequence[Series]) -> list[dict[str, Any]]:
    """The estimates that their own sample contradicts, the worst first."""
    by_indicator = {series.indicator: series for series in every if not series.level}
    table = comparison.table
    flagged = table[table["contradicted"] & table["indicator"].isin(by_indicator)]
    found = []
    for row in flagged.sort_values("z", key=abs, ascending=False, kind="stable").to_dict("records"):
        series = by_indicator[row["indicator"]]
        if row["level"] == DOMAINS:
            row["place"] = series.captions.get(row["domain"], row["domain"])
        else:
            row["place"] = "the whole population" if row["level"] == OVERALL else f"{row['level']} {row['domain']}"
        found.append(row | {"series": series})
    return found


def brown_table(comparison: Comparison, every: Sequence[Series]) -> dict[str, Any]:
    """Each indicator's p-values by level, with whether the test fails."""
    meanings = {series.indicator: series.meaning for series in every}
    tests = comparison.tests.assign(failed=failed_tests(comparison))
    tests = tests[tests["indicator"].isin(meanings) & pd.notna(tests["brown_p"])]
    levels = list(tests["level"].unique())
    cells = {(row.indicator, row.level): row for row in tests.itertuples()}
    rows = {meanings[name]: [cells.get((name, level)) for level in levels] for name in tests["indicator"].unique()}
    headings = [{DOMAINS: "#Domains", OVERALL: "#Whole population"}.get(level, f"#By {level}") for level in levels]
    return {"headings": headings, "rows": rows, "tests": tests.to_dict("records")}
