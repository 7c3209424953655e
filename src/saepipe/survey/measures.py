"""What is estimated, and its value under any weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.catalogue import CATALOGUE, evaluate
from saepipe.indicators.custom import custom_values, threshold_value
from saepipe.indicators.distributions import Level, Weighted
from saepipe.survey.design import Design, Reweighting
from saepipe.survey.groups import Partition, SortedGroups

PAY_GAPS = {"gpg_mean": "Mean", "gpg_median": "Median"}


@dataclass
class Line:
    """A poverty line. It stays at `by_year` in every replicate, unless one of the other fields is set."""

    by_year: Array
    share_of_median: float | None = None
    function: Callable[..., Any] | None = None
    by_row: Array | None = None  # incomes are then divided by it, and `by_year` is 1


@dataclass
class Estimand:
    label: str
    indicator: str  # a name in the catalogue or in PAY_GAPS, or the name of `function`
    line: str | None = None  # a key of `Estimands.lines`
    function: Callable[..., Any] | None = None

    @property
    def is_total(self) -> bool:
        return self.function is None and self.indicator in CATALOGUE and CATALOGUE[self.indicator].is_total


def by_gender(of: Weighted, female: Array) -> tuple[Weighted, Weighted]:
    women, men = (Weighted(of.values, of.weights * chosen, of.segments) for chosen in (female, ~female))
    return women, men


@dataclass
class Estimands:
    """Every measure in every group of every partition."""

    design: Design
    y: Array
    female: Array
    partitions: list[Partition]  # the years, then the domains if there are any, then the levels
    line_setters: Partition | None  # the years of the whole population, where the estimate is for a part of it
    lines: dict[str, Line]
    measures: list[Estimand]

    @cached_property
    def _sorted(self) -> dict[tuple[int, str | None], SortedGroups]:
        return {}

    def groups(self, partition: int, line: str | None = None) -> SortedGroups:
        """In the order of y, or of y over the line where each row has its own."""
        by_row = None if line is None else self.lines[line].by_row
        key = partition, None if by_row is None else line
        if key not in self._sorted:
            variable = self.y if by_row is None else self.y / by_row
            self._sorted[key] = SortedGroups(self.partitions[partition], variable, self.design, by_row is None)
        return self._sorted[key]

    @cached_property
    def nation(self) -> SortedGroups:
        """The rows that poverty lines come from, by year."""
        return self.groups(0) if self.line_setters is None else SortedGroups(self.line_setters, self.y, self.design)

    def under(self, weights: Reweighting) -> Array:
        """The values as (replicates, groups of all partitions, measures)."""
        distributions: dict[SortedGroups, Weighted] = {}

        def reweighted(groups: SortedGroups) -> Weighted:
            if groups not in distributions:
                distributions[groups] = groups.reweighted(weights)
            return distributions[groups]

        lines = {key: self._line_values(line, weights, reweighted) for key, line in self.lines.items()}
        blocks = []
        for number, partition in enumerate(self.partitions):
            values = np.full((len(weights.factors), len(partition.sizes), len(self.measures)), np.nan)
            for column, measure in enumerate(self.measures):
                if measure.function is None:
                    groups = self.groups(number, measure.line)
                    values[..., column] = self._built_in(measure, groups, reweighted(groups), lines)
            self._fill_custom(values, self.groups(number), weights, lines)
            blocks.append(values)
            distributions.clear()
        return np.concatenate(blocks, axis=1)

    def _line_values(self, line: Line, weights: Reweighting, reweighted: Callable[[SortedGroups], Weighted]) -> Array:
        """As (replicates, years)."""
        if line.share_of_median:
            return line.share_of_median * reweighted(self.nation).quantile(0.5)
        values = np.tile(line.by_year, (len(weights.factors), 1))
        if line.function is None:
            return values
        for replicate, by_year in enumerate(values):
            repeats, row_weights = weights.as_rows(self.design, replicate)
            for year, rows in enumerate(_resampled(self.nation, repeats)):
                by_year[year] = threshold_value(line.function, self.y[rows], row_weights[rows]) if len(rows) else np.nan
        return values

    def _built_in(self, measure: Estimand, groups: SortedGroups, of: Weighted, lines: dict[str, Array]) -> Array:
        if measure.indicator in PAY_GAPS:
            average, genders = PAY_GAPS[measure.indicator], by_gender(of, self.female[groups.order])
            women, men = (evaluate([average], gender, 0.0)[..., 0] for gender in genders)
            return 100 * (1 - women / np.where(men != 0, men, np.nan))
        line: Level = np.nan
        if measure.line is not None:
            by_year = lines[measure.line]
            is_constant = (by_year == by_year[0, 0]).all()  # the indicators of a single line share their work
            line = float(by_year[0, 0]) if is_constant else by_year[:, groups.year]
        values = evaluate([measure.indicator], of, line)[..., 0]
        if measure.is_total:  # of a group that a replicate has missed, it is 0 and not undefined
            return np.where(np.isnan(of.total), 0.0, values * groups.weight_unit)
        return values

    def _fill_custom(self, values: Array, groups: SortedGroups, weights: Reweighting, lines: dict[str, Array]) -> None:
        custom = [(at, m.indicator, m.function, m.line or "") for at, m in enumerate(self.measures) if m.function]
        for replicate in range(len(values) if custom else 0):
            repeats, row_weights = weights.as_rows(self.design, replicate)
            for group, rows in enumerate(_resampled(groups, repeats)):
                for column, name, function, key in custom if len(rows) else ():
                    by_row = self.lines[key].by_row
                    line: Any = float(lines[key][replicate, groups.year[group]]) if by_row is None else by_row[rows]
                    found = custom_values({name: function}, self.y[rows], row_weights[rows], line)
                    values[replicate, group, column] = found[0]


def _resampled(groups: SortedGroups, repeats: Array) -> list[Array]:
    """Each group's rows, each as often as the replicate has it."""
    return [np.repeat(groups.order[part], repeats[groups.order[part]]) for part in groups.segments.slices]
