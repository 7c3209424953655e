"""What is to be computed from simulated populations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.catalogue import CATALOGUE, evaluate
from saepipe.indicators.custom import custom_values, threshold_value
from saepipe.indicators.distributions import Distributions, Unweighted, Weighted
from saepipe.indicators.weighted import default_threshold
from saepipe.numerics.segments import Segments
from saepipe.numerics.sorting import sort_targets
from saepipe.options.base import IndicatorOptions, Measure
from saepipe.unit.population.census import RowExtras


def survey_lines(options: IndicatorOptions, y: Array, weights: Array | None) -> dict[str, float]:
    """The value of each line that is not a column, by its suffix."""
    given = {suffix: line for suffix, line in options.lines.items() if not isinstance(line, str)}
    lines = {suffix: default_threshold(y, weights) if line is None else line for suffix, line in given.items()}
    return lines | function_lines(options, y, weights)


def function_lines(options: IndicatorOptions, y: Array, weights: Array | None) -> dict[str, float]:
    """The lines that are functions, and so differ in every sample and population."""
    return {suffix: threshold_value(line, y, weights) for suffix, line in options.lines.items() if callable(line)}


def _distributions(y: Array, weights: Array | None, segments: Segments) -> Distributions:
    return Unweighted(y, segments) if weights is None else Weighted(y, weights, segments)


@dataclass(frozen=True)
class Wanted:
    """All methods give (draws, targets, measures)."""

    measures: list[Measure]
    custom: Mapping[str, Callable[..., Any]]
    lines: Mapping[str, float]
    line_columns: Mapping[str, int]  # for the other lines, their row in `RowExtras.lines`

    @classmethod
    def of(cls, options: IndicatorOptions, lines: Mapping[str, float]) -> Self:
        columns = {suffix: line for suffix, line in options.lines.items() if isinstance(line, str)}
        rows = {suffix: options.line_columns.index(column) for suffix, column in columns.items()}
        return cls(options.measures, options.custom, lines, rows)

    def __len__(self) -> int:
        return len(self.measures)

    def subset(self, chosen: Array) -> Self:
        return replace(self, measures=[measure for measure, flag in zip(self.measures, chosen, strict=True) if flag])

    @cached_property
    def by_household(self) -> Array:
        """Which measures have a line for each household, and so need its income before any sorting."""
        return np.array([measure.line in self.line_columns for measure in self.measures], dtype=bool)

    @cached_property
    def needs_units(self) -> Array:
        """Which measures cannot be read off a histogram."""
        return self.by_household | np.array([measure.is_custom for measure in self.measures], dtype=bool)

    @cached_property
    def adds_up(self) -> Array:
        """Which measures are means or sums over units."""
        entries = [None if measure.is_custom else CATALOGUE[measure.indicator] for measure in self.measures]
        return np.array([bool(entry and (entry.additive or entry.is_total)) for entry in entries], dtype=bool)

    def of_distributions(self, of: Distributions) -> Array:
        """For measures that need no units."""
        lines = [np.nan if measure.line is None else self.lines[measure.line] for measure in self.measures]
        columns = [evaluate([m.indicator], of, line) for m, line in zip(self.measures, lines, strict=True)]
        return np.concatenate(np.broadcast_arrays(*columns), axis=-1)

    def _custom(self, measure: Measure, y: Array, weights: Array | None, line: Any, segments: Segments) -> Array:
        values, function = np.empty((len(y), len(segments))), {measure.label: self.custom[measure.indicator]}
        for draw, target in np.ndindex(values.shape):
            units = segments.slices[target]
            own_weights = None if weights is None else np.broadcast_to(weights, y.shape)[draw, units]
            own_line = line[units].astype(np.float64) if np.ndim(line) else line
            (values[draw, target],) = custom_values(function, y[draw, units], own_weights, own_line)
        return values

    def of_sorted(self, y: Array, weights: Array | None, segments: Segments) -> Array:
        """From (draws, units) incomes and weights that are sorted within each target. No line may be a column."""
        values = np.empty((len(y), len(segments), len(self)))
        if (built_in := ~self.needs_units).any():
            values[..., built_in] = self.subset(built_in).of_distributions(_distributions(y, weights, segments))
        for at in np.flatnonzero(self.needs_units):
            measure = self.measures[at]
            values[..., at] = self._custom(measure, y, weights, self.lines[measure.line or ""], segments)
        return values

    def _against_own_lines(self, y: Array, extras: RowExtras, segments: Segments, never_negative: bool) -> Array:
        """Poverty against each household's line is that of y over the line, against 1."""
        values, relative = np.empty((len(y), len(segments), len(self))), dict[int, Distributions]()
        for at, measure in enumerate(self.measures):
            row = self.line_columns[measure.line or ""]
            line = np.asarray(extras.lines)[row]
            if measure.is_custom:
                values[..., at] = self._custom(measure, y, extras.weights, line, segments)
                continue
            if row not in relative:
                ratios = y / line
                weights = sort_targets(ratios, extras.weights, segments.sizes, never_negative, out=ratios)
                relative[row] = _distributions(ratios, weights, segments)
            values[..., at] = evaluate([measure.indicator], relative[row], 1.0)[..., 0]
        return values

    def of_units(self, y: Array, extras: RowExtras, sizes: Array, never_negative: bool = False) -> Array:
        """From (draws, units) incomes in the order of `units`, target by target. Sorts y in place."""
        segments, own = Segments(sizes), self.by_household
        values = np.empty((len(y), len(segments), len(self)))
        if own.any():
            values[..., own] = self.subset(own)._against_own_lines(y, extras, segments, never_negative)
        if not own.all():
            weights = sort_targets(y, extras.weights, sizes, never_negative, out=y)
            values[..., ~own] = self.subset(~own).of_sorted(y, weights, segments)
        return values
