"""One partition's estimates with their intervals, as the tables of a result."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.indicators.catalogue import ANY, CATALOGUE, NOT_NEGATIVE, SHARE
from saepipe.options.survey import DesignOptions
from saepipe.results import frames
from saepipe.survey import intervals
from saepipe.survey.groups import ClusterParts
from saepipe.survey.intervals import Interval
from saepipe.survey.measures import Estimand, Estimands
from saepipe.survey.precision import Precision
from saepipe.survey.replicates import percentiles

_SHARES = {"Head_Count": 1, "Poverty_Gap": 1, "Poverty_Severity": 1, "arpr": 100}  # with the value of "everyone"
_RATIOS = ("Quintile_Share", "S80_S20", "qsr", "Theil")
_BOUNDED = {"Gini": 1, "gini": 100}
_OF_THE_POOR = ("Poverty_Severity", "rmpg")  # only the clusters that hold a poor row tell how they vary


@dataclass
class Estimates:
    """Arrays are (groups, measures), after the replicates if they have those."""

    estimands: Estimands
    partition: int
    cells: ClusterParts
    estimate: Array
    replicates: Array | None
    precision: Precision | None = None
    expected_effect: Array | None = None

    @property
    def variance(self) -> Array:
        return self.precision.variance if self.precision else np.full(self.estimate.shape, np.nan)

    @property
    def successes(self) -> Array:
        return np.zeros_like(self.estimate) if self.replicates is None else np.isfinite(self.replicates).sum(axis=0)

    @cached_property
    def design_effect(self) -> Array:
        """Where a sample does not vary, it is the one to expect of the group's weights and clusters."""
        if self.precision is None or self.expected_effect is None:
            return self.variance
        is_share = np.array([self.everyone(measure) is not None for measure in self.estimands.measures])
        unknown = np.isnan(self.precision.design_effect) & np.isfinite(self.estimate) & is_share
        unknown &= ~self.cells.is_enumerated[:, None]
        return np.where(unknown, self.expected_effect, self.precision.design_effect)

    @property
    def effective_size(self) -> Array:
        return self.cells.partition.sizes[:, None] / self.design_effect

    @cached_property
    def _is_binary(self) -> bool:
        values = self.estimands.groups(0).values
        return bool(((values == 0) | (values == 1)).all())

    def everyone(self, measure: Estimand) -> Array | float | None:
        """For a share or a count, its value if everyone counted."""
        if measure.function is not None:
            return None
        if measure.indicator == "Number_Poor" or (measure.indicator == "Total" and self._is_binary):
            return self.estimands.groups(self.partition).population
        return 1 if measure.indicator == "Mean" and self._is_binary else _SHARES.get(measure.indicator)

    def bounds(self, measure: Estimand) -> tuple[float, float]:
        if measure.function is not None or measure.indicator not in CATALOGUE:
            return ANY
        if self._is_binary and measure.indicator in ("Mean", "Total"):
            return NOT_NEGATIVE if measure.is_total else SHARE
        return CATALOGUE[measure.indicator].bounds


def _fifths_imbalance(found: Estimates) -> Array:
    """Whole rows make the bottom fifth larger than the top one, which lowers a ratio of their sums by this factor."""
    groups = found.estimands.groups(found.partition)
    bottom_share, _, top_share, _ = groups.sample.fifths
    one_row_each = 1 + 2 / (0.2 * groups.kish_size)  # more comes from ties, which the population has too
    with np.errstate(all="ignore"):
        return np.clip(bottom_share[0] / top_share[0], 1, one_row_each)


def _t_interval(found: Estimates, column: int, alpha: float) -> Interval:
    """Student's interval: on the logit scale for shares and Ginis, and on the log scale for ratios and Theil."""
    measure, degrees = found.estimands.measures[column], found.cells.degrees_of_freedom
    indicator = measure.indicator if measure.function is None else "custom"
    estimate, variance = found.estimate[:, column], found.variance[:, column]
    if indicator in _OF_THE_POOR:
        groups, cells = found.estimands.groups(found.partition, measure.line), found.cells
        line = found.estimands.lines[measure.line or ""].by_year[groups.year]
        poor_in_cell = np.bincount(cells.of_row[groups.order], groups.values < groups.segments.spread(line))
        with_poor = cells.by_group(poor_in_cell > 0)
        degrees = np.where(with_poor > 0, np.minimum(degrees, with_poor - 1), degrees)
    t = intervals.t_quantile(degrees, alpha)
    if (everyone := found.everyone(measure)) is not None:
        n_eff, n = found.effective_size[:, column], found.cells.partition.sizes
        low, high = intervals.of_share(estimate / everyone, variance / everyone**2, t, n_eff, n, alpha)
        if not measure.is_total:
            return everyone * low, everyone * high
        # A count is not bounded by the estimated population, so it is taken as a share only where it does not vary.
        plain = intervals.symmetric(estimate, variance, t)
        return intervals.chosen((estimate == 0) | (variance == 0), (everyone * low, everyone * high), plain)
    if indicator == "rmpg":  # the poor of one cluster tell nothing of the others
        unknown = (with_poor == 1) & np.isfinite(variance) & (estimate <= 100) & ~found.cells.is_enumerated
        ends = intervals.on_logit_scale(estimate / 100, variance / 100**2, t)
        low, high = intervals.chosen(unknown, (0.0, 1.0), ends)
        return 100 * low, 100 * high
    if top := _BOUNDED.get(indicator):
        low, high = intervals.on_logit_scale(estimate / top, variance / top**2, t)
        return top * low, top * high
    if indicator in _RATIOS:
        low, high = intervals.on_log_scale(estimate, variance, t)
        of_sums = indicator in ("S80_S20", "qsr")
        return low, np.where(of_sums & (variance > 0) & (estimate > 0), high * _fifths_imbalance(found), high)
    return intervals.symmetric(estimate, variance, t)


def _interval(found: Estimates, options: DesignOptions) -> Interval:
    estimate, variance = found.estimate, found.variance
    if options.var and options.ci_type == "t":
        ends = [_t_interval(found, column, options.alpha) for column in range(estimate.shape[1])]
        return np.column_stack([low for low, _ in ends]), np.column_stack([high for _, high in ends])
    if found.replicates is None or options.ci_type == "norm":
        return frames.normal_interval(estimate, variance, options.alpha)
    low, high = (np.where(np.isnan(variance), np.nan, end) for end in percentiles(found.replicates, options.alpha))
    return (low, high) if options.ci_type == "perc" else (2 * estimate - high, 2 * estimate - low)


def estimates_frame(found: Estimates, options: DesignOptions) -> pd.DataFrame:
    partition, measures = found.cells.partition, found.estimands.measures
    frame = frames.estimates_frame(
        partition.keys,
        [measure.label for measure in measures],
        "direct",
        found.estimate,
        found.variance,
        partition.sizes,
        bounds=np.array([found.bounds(measure) for measure in measures]),
        interval=_interval(found, options),
    )
    frame["df"] = np.tile(found.cells.degrees_of_freedom, len(measures)).astype(float)
    frame["deff"] = found.design_effect.T.ravel()
    frame["n_eff"] = found.effective_size.T.ravel()
    return frame


def sizes_frame(found: Estimates) -> pd.DataFrame:
    return pd.DataFrame(found.cells.partition.keys | {"n": found.cells.partition.sizes})


def covariances_frame(found: Estimates) -> pd.DataFrame:
    """A row for each group and pair of measures."""
    labels = np.array([measure.label for measure in found.estimands.measures])
    first, second = labels[np.array(list(combinations(range(len(labels)), 2))).T].repeat(found.cells.n_groups, axis=1)
    keys = {name: values * (len(first) // len(values)) for name, values in found.cells.partition.keys.items()}
    frame = pd.DataFrame(keys | {"first": first, "second": second}, dtype="str")
    return frame.assign(covariance=found.precision.covariances.T.ravel() if found.precision else np.nan)
