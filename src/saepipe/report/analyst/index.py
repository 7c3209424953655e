"""The page that links every analysis, and compares those that estimate the same thing."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd

from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.inputs.domains import loose_key
from saepipe.report.analyst.accuracy import accuracy
from saepipe.report.analyst.agreement import comparison_of
from saepipe.report.analyst.concerns import Concerns, concerns_of
from saepipe.report.analyst.html import page, render
from saepipe.report.analyst.model_tables import common_median_cvs, cross_validation, cross_validation_of
from saepipe.report.analyst.wording import method_name
from saepipe.report.meanings import family_and_line, headline_indicators, poverty_lines, variable_of
from saepipe.report.series import Series, series_of
from saepipe.report.views import threshold_notes
from saepipe.results.result import Result


@dataclass(frozen=True)
class Entry:
    name: str
    title: str
    result: Result
    origin: Result  # where its variable and poverty line are known: for an area-level model, its direct estimates
    cv_limits: Sequence[float]
    has_maps: bool
    direct: Result | None = None
    notes: Sequence[Finding] = ()  # of its figures and maps
    accepted: Sequence[str] = ()

    def subject(self, series: Series) -> Hashable:
        """What a series estimates, whatever its name: `Head_Count` at 6,000 is `Head_Count_6000`."""
        family, name = family_and_line(self.result, series.indicator)
        if family not in CATALOGUE or not CATALOGUE[family].uses_line:
            return variable_of(self.origin), series.indicator, series.year
        line = poverty_lines(self.origin).get(name)
        at = f"{line:.6g}" if line else f"{name} {self.origin.settings.get('threshold')}"
        return variable_of(self.origin), family, series.year, at

    @cached_property
    def series(self) -> list[Series]:
        return series_of(self.result)

    @cached_property
    def lead(self) -> Series:
        first = headline_indicators(self.result)[0]
        return next(series for series in self.series if series.indicator == first)

    @cached_property
    def concerns(self) -> Concerns:
        comparison, notes = comparison_of(self.result, self.direct)
        notes += [*threshold_notes(self.result, self.direct), *self.notes]
        return concerns_of(self.result, comparison, [self.lead, *self.series], self.cv_limits, notes, self.accepted)

    @property
    def validation(self) -> list[tuple[Series, dict[str, Any]]]:
        headlines = headline_indicators(self.result)
        return cross_validation(self.result, [series for series in self.series if series.indicator in headlines])


@lru_cache(maxsize=8)
def _loose(ids: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(map(loose_key, ids)))


def _by_domain(series: Series, column: str = "estimate") -> pd.Series:
    values = series.rows[column].set_axis(_loose(tuple(series.rows.index.tolist()))).dropna()
    return values[~values.index.duplicated()]


def _groups(entries: Sequence[Entry]) -> list[list[tuple[Entry, Series]]]:
    """Series of the same variable, indicator and line, on mostly the same domains."""
    groups: list[list[tuple[Entry, Series]]] = []
    for entry in entries:
        for series in entry.series:
            for group in groups:
                if group[0][0].subject(group[0][1]) == entry.subject(series):
                    ours, theirs = _by_domain(series).index, _by_domain(group[0][1]).index
                    if 2 * len(ours.intersection(theirs)) > min(len(ours), len(theirs)):
                        group.append((entry, series))
                        break
            else:
                groups.append([(entry, series)])
    return groups


def _correlation(series: Series, first: Series) -> str:
    both = pd.concat([_by_domain(series), _by_domain(first)], axis=1).dropna()
    return f"{both.corr().iloc[0, 1]:.2f}" if series is not first and (both.nunique() > 2).all() else ""


def _comparison(group: Sequence[tuple[Entry, Series]], truth: pd.DataFrame | None) -> dict[str, Any]:
    """The table of one group: each analysis's median CV, correlation with the first, and errors."""
    origin, first = group[0]
    medians, common = common_median_cvs([_by_domain(series, "cv") for _, series in group])
    rows = [
        {
            "entry": entry,
            "series": series,
            "median_cv": median,
            "correlation": _correlation(series, first),
            "validation": cross_validation_of(entry.result, series),
            "score": accuracy(series, truth),
        }
        for (entry, series), median in zip(group, medians, strict=True)
    ]
    is_latest = first.year == origin.lead.year
    return {
        "title": first.title,
        "rows": rows,
        "common": common,
        "validated": any(row["validation"] for row in rows),
        "scored": any(row["score"] for row in rows),
        "open": first.indicator in headline_indicators(origin.result) and is_latest,
    }


def index_page(title: str, entries: Sequence[Entry], truth: pd.DataFrame | None) -> str:
    every = [_comparison(group, truth) for group in sorted(_groups(entries), key=len, reverse=True)]
    comparisons = [one for one in every if len(one["rows"]) > 1 or one["validated"] or one["scored"]]
    return page(title, render("index", title=title, entries=entries, comparisons=comparisons, method=method_name))
