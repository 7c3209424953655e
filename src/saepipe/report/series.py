"""A result cut into series: one indicator of one estimator (and year) over the domains, ready to be shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.options.estimators import ESTIMATORS
from saepipe.report.meanings import meaning_of
from saepipe.results.bare import BareResult, chosen_indicators, described, main_estimator

FLAGS = ("reliable", "use with caution", "unreliable", "not assessed", "no estimate", "withheld")
WHOLE = "Whole sample"
VERY_LIKELY = 0.9
_SHORT_TITLES = {row.label: row.short_title for row in reversed(ESTIMATORS.values())}
_SHORT_TITLES |= {f"{label}_benchmarked": f"{title}, benchmarked" for label, title in _SHORT_TITLES.items()}
_RANKS = {name: name for name in ("rank", "rank_lower", "rank_upper", "p_poorest_fifth")}
_CHANGES = {"change": "change", "ci_lower": "change_lower", "ci_upper": "change_upper", "previous_year": "since"}


@dataclass(frozen=True, eq=False)
class Series:
    """`rows` is indexed by domain. Beside a result's columns it may have `name`, `population`, ranks and changes."""

    indicator: str
    estimator: str
    year: str | None
    meaning: str
    unit: str
    rows: pd.DataFrame
    level: str | None = None  # None for the domains themselves
    direct: "Series | None" = None  # the survey's own estimates, on the same rows
    has_benchmarked: bool = False  # whether the result also has a benchmarked version of it

    @property
    def key(self) -> str:
        return "_".join(filter(None, [self.level, self.indicator, self.year, self.estimator]))

    @property
    def title(self) -> str:
        return self.meaning + (f" by {self.level}" if self.level else "") + (f", {self.year}" if self.year else "")

    @property
    def method(self) -> str:
        return _SHORT_TITLES[self.estimator]

    @property
    def label(self) -> str:
        return f"{self.title} ({self.method})"

    @property
    def stage(self) -> str:
        """For the heading of ranks and changes, which the benchmarked estimates beside them do not share."""
        return ", before benchmarking" * self.has_benchmarked

    @cached_property
    def captions(self) -> pd.Series:
        """Each domain's name with its code, or the code alone."""
        names = self.rows["name"].tolist() if "name" in self.rows else [""] * len(self.rows)
        pairs = zip(self.rows.index.tolist(), names, strict=True)
        return pd.Series([caption(code, name) for code, name in pairs], self.rows.index, dtype=object)

    @cached_property
    def decimals(self) -> int:
        """Enough for four digits of a typical estimate; three of a rate."""
        if self.unit == "count":
            return 0
        sizes = np.abs(self.values("estimate")) * (100 if self.unit == "share" else 1)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        digits = 2 if self.unit in ("share", "percent", "number") else 3
        return min(max(digits - math.floor(math.log10(np.median(sizes))), 0), 12) if len(sizes) else 1

    def values(self, column: str) -> Array:
        return self.rows[column].to_numpy(dtype=float, na_value=np.nan)

    def has(self, column: str) -> bool:
        return column in self.rows and bool(self.rows[column].notna().any())

    def text(self, value: float, measure: str = "estimate") -> str:
        if pd.isna(value):
            return ""
        if measure == "cv":
            return f"{value:.1%}"
        if measure == "count":
            return f"{value:,.0f}"
        text = f"{value:,.{self.decimals}{'%' if self.unit == 'share' else 'f'}}" + "%" * (self.unit == "percent")
        return text.replace("%", " points") if measure == "difference" else text

    @property
    def withheld(self) -> Array:
        return self.rows["withheld"].eq(True).to_numpy(dtype=bool)

    @property
    def among_poorest(self) -> tuple[Array, Array]:
        """Whether each domain is very likely among the poorest fifth, and whether it very likely is not."""
        chance = self.values("p_poorest_fifth")
        return chance >= VERY_LIKELY, chance <= round(1 - VERY_LIKELY, 6)

    @property
    def clear_changes(self) -> tuple[Array, Array]:
        """Whether each domain's interval of change lies below 0, and whether above."""
        return self.values("change_upper") < 0, self.values("change_lower") > 0

    @property
    def change_name(self) -> str:
        """Years may be uneven, so the earlier one is named if it is the same for all domains."""
        earlier = self.rows["since"].dropna().unique() if "since" in self.rows else []
        return f"Change since {earlier[0] if len(earlier) == 1 else 'the year before'}"

    def flags(self, limits: Sequence[float]) -> Array:
        """Positions in FLAGS. A CV of 0 comes from a sample without variation, not from certainty."""
        cv = self.values("cv")
        cases = {
            "withheld": self.withheld,
            "no estimate": np.isnan(self.values("estimate")),
            "not assessed": ~(cv > 0),
            "reliable": cv <= limits[0],
            "use with caution": cv <= limits[-1],
        }
        return np.select(list(cases.values()), list(map(FLAGS.index, cases)), FLAGS.index("unreliable"))

    def reliability(self, limits: Sequence[float]) -> list[str]:
        return [FLAGS[flag] for flag in self.flags(limits).tolist()]

    def publishable(self, limits: Sequence[float]) -> int:
        """How many estimates have a CV above 0 and within the last limit."""
        cv = self.values("cv")
        return int(((cv > 0) & (cv <= limits[-1])).sum())


def caption(code: str, name: str) -> str:
    return f"{name} ({code})" if name and name != code else code


def _columns_of(table: pd.DataFrame | None, wanted: dict[str, str], indicator: str, year: str) -> pd.DataFrame | None:
    """A table's columns for one indicator and year, by domain and under new names."""
    if table is None or not (present := [name for name in wanted if name in table]):
        return None
    for key, value in (("indicator", indicator), ("year", year)):
        table = table[table[key].astype(str) == value] if key in table else table
    return table.drop_duplicates("domain").set_index("domain")[present].rename(columns=wanted) if len(table) else None


def _completed(result: BareResult, rows: pd.DataFrame, indicator: str, estimator: str, year: str) -> pd.DataFrame:
    """A series' rows with the population, ranks and changes, and whether each estimate is withheld."""
    sizes = result.tables.get("domains")
    size = "population" if sizes is not None and "population" in sizes else "N"
    further = [_columns_of(sizes, {size: "population"}, indicator, year)]
    if estimator == main_estimator(result):  # benchmarking would move them
        further.append(_columns_of(result.tables.get("ranks"), _RANKS, indicator, year))
        further.append(_columns_of(result.tables.get("changes"), _CHANGES, indicator, year))
    withheld = np.zeros(len(rows), dtype=bool)
    if estimator == "direct" and "min_sample" in result.statistics:
        # Those that min_sample emptied, as against those that have no sample or are undefined.
        sample, in_sample = rows["n_sample"].to_numpy(float, na_value=np.nan), rows["in_sample"].to_numpy(bool)
        too_few = (sample < result.statistics["min_sample"]) & (sample > 0) | np.isnan(sample) & in_sample
        fed_the_model = in_sample & described(result).is_model & ("level" not in result.settings)
        # One that went to protect another has lost its df too, as an undefined one has not.
        with_another = (sample > 0) & rows.reindex(columns=["df"])["df"].isna().to_numpy()
        withheld = rows["estimate"].isna().to_numpy() & (too_few | fed_the_model | with_another)
    parts = [part.reindex(rows.index) for part in further if part is not None]
    return pd.concat([rows.assign(withheld=withheld), *parts], axis=1)


def series_of(result: BareResult, indicators: str | Sequence[str] = "all", direct_too: bool = False) -> list[Series]:
    """The result's series; a benchmarked one before its origin. Without domains, the whole sample stands in."""
    if not isinstance(result, BareResult):
        raise InputError(
            f"The result of an estimator, such as direct() or flex(), is needed, not {type(result).__name__}."
        )
    long = result.estimates if len(result.estimates) else result.overall.assign(domain=WHOLE)
    found = []
    for name in chosen_indicators(result, indicators):
        rows = long[long["indicator"] == name]
        years = rows["year"].astype(str) if "year" in rows else pd.Series("", rows.index)
        parts = dict(list(rows.groupby(["estimator", years], sort=False)))
        estimators = list(dict.fromkeys(estimator for estimator, _ in parts))
        for estimator in reversed(estimators):
            if not (direct_too or estimator.startswith(main_estimator(result))):
                continue
            for year in reversed(in_time_order([year for own, year in parts if own == estimator])):
                completed = _completed(result, parts[estimator, year].set_index("domain"), name, estimator, year)
                series = Series(name, estimator, year or None, *meaning_of(result, name), completed)
                found.append(replace(series, has_benchmarked=f"{estimator}_benchmarked" in estimators))
    return found


def in_time_order(years: Sequence[str]) -> list[str]:
    """Periods that are no numbers keep the result's order."""
    try:
        return sorted(years, key=float)
    except ValueError:
        return list(years)
