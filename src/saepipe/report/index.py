"""The page that links every analysis, and compares those that estimate the same thing."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from saepipe.inputs.domains import loose_key
from saepipe.report.accuracy import accuracy
from saepipe.report.html import page, render
from saepipe.report.series import Series, headline_indicators, series_of, variable_of
from saepipe.report.wording import method_name
from saepipe.results.result import Result, group_of


@dataclass(frozen=True)
class Entry:
    name: str
    title: str
    result: Result
    origin: Result  # where its variable and poverty line are known: for an area-level model, its direct estimates
    cv_limits: Sequence[float]
    has_maps: bool

    def subject(self, series: Series) -> Hashable:
        line = self.origin.statistics.get("threshold") if group_of(self.result, series.indicator) == "poverty" else None
        return variable_of(self.origin), series.indicator, series.year, line and f"{line:.6g}"


def _by_domain(series: Series) -> pd.Series:
    estimates = series.rows["estimate"].dropna().rename(index=loose_key)
    return estimates[~estimates.index.duplicated()]


def _groups(entries: Sequence[Entry]) -> list[list[tuple[Entry, Series]]]:
    """Series of the same variable, indicator and line, on mostly the same domains."""
    groups: list[list[tuple[Entry, Series]]] = []
    for entry in entries:
        for series in series_of(entry.result):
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


def index_page(title: str, entries: Sequence[Entry], truth: pd.DataFrame | None) -> str:
    comparisons: list[Mapping[str, object]] = []
    for group in sorted(_groups(entries), key=len, reverse=True):
        (origin, first), scores = group[0], [accuracy(series, truth) for _, series in group]
        if len(group) > 1 or any(scores):
            rows = [
                (entry, series, _correlation(series, first), score)
                for (entry, series), score in zip(group, scores, strict=True)
            ]
            opened = first.indicator in headline_indicators(origin.result)
            comparisons.append({"title": first.title, "rows": rows, "scored": any(scores), "open": opened})
    comparisons.sort(key=lambda comparison: not comparison["open"])
    return page(title, render("index", title=title, entries=entries, comparisons=comparisons, method=method_name))
