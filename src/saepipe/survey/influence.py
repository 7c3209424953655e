"""Influence functions of the built-in indicators (Deville 1999; Osier 2009).

An estimate errs by about the weighted mean of its influence function u over the group's rows. Each function here
gives u up to a constant, for a fixed poverty line.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.distributions import Level, Weighted
from saepipe.survey.measures import by_gender

WINDOW = 2.0  # the half-width of the window for a density, in standard errors of a share


class Group:
    """The weighted rows of many groups. Values for a group are (1, groups), and for a row (1, rows)."""

    def __init__(self, of: Weighted, line: Level = np.nan, female: Array | None = None) -> None:
        self.of, self.y, self.line, self.female = of, of.values, line, female

    def each(self, by_group: Level) -> Array:
        return self.of.segments.spread(np.broadcast_to(by_group, self.of.total.shape))

    def centred(self, by_row: Array) -> Array:
        return by_row - self.each(self.of.average(by_row))

    @cached_property
    def is_poor(self) -> Array:
        return (self.y < self.each(self.line)).astype(float)

    def _share_error(self, p: Level) -> Array:
        """The standard error of a share p of the rows, but at least one row."""
        kish_size = self.of.total**2 / self.of.segments.sum(self.of.weights**2)
        return np.maximum(np.sqrt(p * (1 - p) / kish_size), 1 / kish_size)

    def sparsity(self, p: Level) -> Array:
        """1 / f(q_p): the slope of the quantile function over Woodruff's (1952) interval for p."""
        reach = WINDOW * self._share_error(p)
        low, high = np.maximum(p - reach, 0), np.minimum(p + reach, 1)
        # At 0 and 1 themselves, the quantile could fall on a row without weight.
        lower, upper = (self.of.quantile(np.clip(end, 1e-9, 1 - 1e-9)) for end in (low, high))
        return (upper - lower) / (high - low)

    def on_quantile(self, p: Level) -> Array:
        """−1(y ≤ q_p) / f(q_p), with the step spread over the quantile's own error.

        With a sharp step, a few clusters often have the same count below q_p, and the variance is then 0.
        """
        sparsity = self.sparsity(p)
        step_width = sparsity * self._share_error(p)
        above = np.clip((self.y - self.each(self.of.quantile(p))) / self.each(step_width), -0.5, 0.5)
        return np.where(self.each(sparsity > 0), above * self.each(sparsity), 0.0)

    @cached_property
    def density_at_line(self) -> Array:
        """By a normal kernel, with Silverman's bandwidth; 0 where all rows are on one side of the line."""
        of = self.of
        deviation = np.sqrt(of.average(self.centred(self.y) ** 2))
        quartile_deviation = (of.quantile(0.75) - of.quantile(0.25)) / 1.34
        spread = np.where(quartile_deviation > 0, np.minimum(deviation, quartile_deviation), deviation)
        bandwidth = 0.9 * spread * of.segments.sizes**-0.2
        distance = (self.y - self.each(self.line)) / self.each(bandwidth)
        density = of.average(np.exp(-(distance**2) / 2)) / (bandwidth * np.sqrt(2 * np.pi))
        poor = of.segments.sum(self.is_poor)
        return np.where((poor > 0) & (poor < of.segments.sizes), density, 0.0)


def _gini(group: Group) -> Array:
    """(E|y − Y| − G·y)/μ."""
    of, mean = group.of, group.of.mean
    share_below = of.running_weight / group.each(of.total)
    amount_below = of.segments.running_sum(of.amounts) / group.each(of.total)
    mean_distance = group.y * (2 * share_below - 1) + group.each(mean) - 2 * amount_below  # of y from all others
    gini = of.half_mean_difference() / mean
    return (mean_distance - group.each(gini) * group.y) / group.each(mean)


def _theil(group: Group) -> Array:
    """r log r − (T + 1)·r, with r = y/μ."""
    relative = group.y / group.each(group.of.mean)
    entropy = np.where(relative == 0, 0.0, relative * np.log(relative))
    return entropy - group.each(group.of.average(entropy) + 1) * relative


def _ratio_of_fifths(group: Group, of_means: bool) -> Array:
    """The error of the quintiles is in it: a row counts by its distance from them."""
    bottom_share, bottom, top_share, top = group.of.fifths
    ratio = top / bottom * (bottom_share / top_share if of_means else 1)
    in_bottom = np.minimum(group.y - group.each(group.of.quantile(0.2)), 0)
    in_top = np.maximum(group.y - group.each(group.of.quantile(0.8)), 0)
    return group.each(ratio) * (in_top / group.each(top) - in_bottom / group.each(bottom))


def _pay_gap(group: Group, median: bool) -> Array:
    """Of 100 (1 − women's average/men's)."""
    female = np.asarray(group.female)
    averages, influences = [], []
    for of, chosen in zip(by_gender(group.of, female), (female, ~female), strict=True):
        part = Group(of)
        own = part.centred(part.on_quantile(0.5) if median else part.y)
        averages.append(group.each(of.quantile(0.5) if median else of.mean))
        influences.append(chosen * own * group.each(group.of.total / of.total))
    (women, men), (on_women, on_men) = averages, influences
    return -100 * (on_women - women / men * on_men) / men


def _poverty(group: Group, power: int) -> Array:
    """Foster, Greer and Thorbecke's measures."""
    return group.is_poor * (1 - group.y / group.each(group.line)) ** power if power else group.is_poor


def _median_gap(group: Group) -> Array:
    """The median of the poor is the quantile at F(z)/2, so it errs with that share too."""
    half = group.of.share_below(group.line) / 2
    below_median = (1 + np.sign(group.each(group.of.quantile(half)) - group.y)) / 2
    on_median = group.each(group.sparsity(half)) * (group.is_poor / 2 - below_median)
    return -100 * on_median / group.each(group.line)


def _median_gap_slope(group: Group) -> Array:
    """The derivative of 100 (1 − m/z) by the line z, which moves the median m of the poor too."""
    half = group.of.share_below(group.line) / 2
    median_slope = group.sparsity(half) * group.density_at_line / 2
    return 100 * (group.of.quantile(half) / group.line - median_slope) / group.line


Formula = Callable[[Group], Array]
_PERCENTILES = {"Quantile_10": 0.1, "Quantile_25": 0.25, "Median": 0.5, "Quantile_75": 0.75, "Quantile_90": 0.9}
_POWERS = {"Head_Count": 0, "Poverty_Gap": 1, "Poverty_Severity": 2}

# Those of totals are not up to a constant, since the size of the population is estimated too.
INFLUENCE: dict[str, Formula] = {
    "Mean": lambda group: group.y,
    **{name: partial(Group.on_quantile, p=p) for name, p in _PERCENTILES.items()},
    **{name: partial(_poverty, power=power) for name, power in _POWERS.items()},
    "Gini": _gini,
    "Theil": _theil,
    "Quintile_Share": partial(_ratio_of_fifths, of_means=True),
    "S80_S20": partial(_ratio_of_fifths, of_means=False),
    "qsr": partial(_ratio_of_fifths, of_means=False),
    "gini": lambda group: 100 * _gini(group),
    "arpr": lambda group: 100 * group.is_poor,
    "arpt": lambda group: np.zeros_like(group.y),
    "rmpg": _median_gap,
    "gpg_mean": partial(_pay_gap, median=False),
    "gpg_median": partial(_pay_gap, median=True),
    "Total": lambda group: group.y,
    "Number_Poor": partial(_poverty, power=0),
}
# The derivative by the line, for the indicators whose line is an estimate.
SLOPE_BY_LINE: dict[str, Formula] = {
    "arpr": lambda group: 100 * group.density_at_line,
    "arpt": lambda group: np.ones_like(group.of.total),
    "rmpg": _median_gap_slope,
}
