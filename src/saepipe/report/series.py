"""A result cut into series: one indicator of one estimator (and year) over the domains, ready to be shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.inputs.domains import match_ids
from saepipe.options.estimators import ESTIMATORS
from saepipe.results.result import Result, chosen_indicators, described, group_of, main_estimator

NOT_ASSESSED, NO_ESTIMATE = "not assessed", "no estimate"
_SHORT_TITLES = {row.label: row.short_title for row in reversed(ESTIMATORS.values())}
_SHORT_TITLES |= {f"{label}_benchmarked": f"{title}, benchmarked" for label, title in _SHORT_TITLES.items()}
_HEADLINES = ("Head_Count", "Mean")


@dataclass(frozen=True)
class Series:
    indicator: str
    estimator: str
    year: str | None
    meaning: str
    unit: str
    rows: pd.DataFrame  # indexed by domain

    @property
    def key(self) -> str:
        return "_".join(filter(None, [self.indicator, self.year, self.estimator]))

    @property
    def title(self) -> str:
        return self.meaning + (f", {self.year}" if self.year else "")

    @property
    def label(self) -> str:
        return f"{self.title} ({_SHORT_TITLES[self.estimator]})"

    @cached_property
    def decimals(self) -> int:
        """Enough for four digits of a typical estimate; three of a rate."""
        sizes = self.rows["estimate"].abs()
        typical = sizes[sizes > 0].median() * (100 if self.unit == "share" else 1)
        digits = 2 if self.unit in ("share", "percent", "number") else 3
        return min(max(digits - math.floor(math.log10(typical)), 0), 12) if typical > 0 else 1

    def text(self, value: float, measure: str = "estimate") -> str:
        if pd.isna(value):
            return ""
        if measure == "cv":
            return f"{value:.1%}"
        if measure == "count":
            return f"{value:,.0f}"
        return f"{value:,.{self.decimals}{'%' if self.unit == 'share' else 'f'}}" + "%" * (self.unit == "percent")

    def reliability(self, limits: Sequence[float]) -> Array:
        """A CV of 0 comes from a sample without variation, not from certainty, so it earns no flag."""
        cv = self.rows["cv"].to_numpy()
        cases = [self.rows["estimate"].isna().to_numpy(), ~(cv > 0), cv <= limits[0], cv <= limits[-1]]
        return np.select(cases, [NO_ESTIMATE, NOT_ASSESSED, "reliable", "use with caution"], "unreliable")

    def publishable(self, limits: Sequence[float]) -> int:
        return int(((self.rows["cv"] > 0) & (self.rows["cv"] <= limits[-1])).sum())


def variable_of(result: Result) -> str:
    settings = result.settings
    return str(settings.get("y") or settings.get("inc") or settings["fixed"].partition("~")[0].strip(" `"))


def _described(result: Result, name: str) -> tuple[str, str]:
    family, _, percent = name.partition("_") if result.kind in ("arpr", "arpt", "rmpg") else (name, "", "")
    if group_of(result, name) == "custom" or (family not in CATALOGUE and family != "gpg"):
        is_share = described(result).approach == "area" and result.settings["transformation"] in ("arcsin", "logit")
        return name, "share" if is_share else "income"
    meaning, unit = (
        ("gender pay gap", "percent") if family == "gpg" else (CATALOGUE[family].meaning, CATALOGUE[family].unit)
    )
    if (
        unit == "income"
        and described(result).approach != "area"
        and family != "arpt"
        and not variable_of(result).startswith("<")
    ):
        meaning += f"{' of' * (family not in ('Mean', 'Median'))} {variable_of(result)}"
    return meaning[0].upper() + meaning[1:] + (f" at {percent}% of the median" if percent else ""), unit


def series_of(result: Result, indicators: str | Sequence[str] = "all", direct_too: bool = False) -> list[Series]:
    """The result's series; a benchmarked one before its origin. Without domains, the whole sample stands in."""
    if not isinstance(result, Result):
        raise InputError(
            f"A result of direct(), ebp(), fh() or a Laeken function is needed, not {type(result).__name__}."
        )
    long = result.estimates if len(result.estimates) else result.overall.assign(domain="Whole sample")
    found = []
    for name in chosen_indicators(result, indicators):
        rows = long[long["indicator"] == name]
        years = rows["year"] if "year" in rows else pd.Series("", rows.index)
        for (estimator, year), part in reversed(list(rows.groupby(["estimator", years], sort=False))):
            if direct_too or estimator.startswith(main_estimator(result)):
                found.append(Series(name, estimator, year or None, *_described(result, name), part.set_index("domain")))
    return found


def headline_indicators(result: Result) -> list[str]:
    """What is drawn unless the user chooses."""
    return [name for name in _HEADLINES if name in result.indicators] or result.indicators[:2]


def direct_counterpart(series: Series, model: Result, direct: Result | None) -> Series | None:
    """The direct estimates of the same indicator, on the model's domains."""
    source = direct or (model if described(model).approach == "area" else None)
    if source is None or series.estimator == "direct" or series.indicator not in source.indicators:
        return None
    candidates = [s for s in series_of(source, series.indicator, direct_too=True) if s.estimator == "direct"]
    if not candidates:
        return None
    found = match_ids(series.rows.index, candidates[0].rows.index, "the model", "the direct estimates", [])
    if not (found >= 0).any():
        return None
    rows = candidates[0].rows.reset_index(drop=True).reindex(found).set_axis(series.rows.index)
    return replace(series, estimator="direct", rows=rows)


def threshold_notes(model: Result, direct: Result | None) -> list[str]:
    ours, theirs = (result.statistics.get("threshold", math.nan) if result else math.nan for result in (model, direct))
    shared = set(model.indicators) & set(direct.indicators if direct else ())
    if abs(ours - theirs) > 1e-9 * abs(ours) and any(group_of(model, name) == "poverty" for name in shared):
        return [
            f"The model's poverty line is {ours:,.6g} but that of the direct estimates is {theirs:,.6g}, so their "
            "poverty "
            "indicators do not measure quite the same. Give both the same threshold."
        ]
    return []
