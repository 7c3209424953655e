"""How unlikely it is that a row equals the sum or the mean of others by chance.

A score is −log10 of that chance, roughly: at 3, one real row in a thousand would agree as closely.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from saepipe._arrays import Array

# The scores asked of a row that is called a total, of one with an odd label, and of any row.
LABELLED, ODD, LIKELY, CERTAIN = 2.5, 3.5, 4, 5
_PRECISION = 1e-7  # of single-precision numbers, relative to their size
_MOST_ROUNDING = 0.02  # that a sum may differ by


@dataclass
class Hints:
    worded: Array  # the row's label says "total", in some language
    odd: Array  # it lacks a label that the others have, or has a word where they have codes
    ordinary: Array  # all its labels are also those of other rows
    levels: Sequence[Array] = ()  # sets of rows whose codes are shorter than the others'


@dataclass
class Totals:
    certain: list[int] = field(default_factory=list)
    likely: list[int] = field(default_factory=list)


def rounding_unit(values: Array) -> float:
    """The largest power of ten that divides all values, such as 0.01 for money."""
    values = values[np.isfinite(values) & (values != 0)][:200]
    if not len(values):
        return 1.0
    largest = np.abs(values).max()
    units = 10.0 ** (np.floor(np.log10(largest)) - np.arange(11))
    multiples = values / units[:, None]
    divides = (np.abs(multiples - np.round(multiples)) < 1e-4).all(axis=1) & (np.abs(multiples).min(axis=1) > 0.5)
    return float(units[divides.argmax()] if divides.any() else units[-1])


def sum_score(value: float, others: Array, unit: float) -> float:
    total = others.sum()
    rounding = unit * (0.5 + 0.6 * np.sqrt(len(others))) + _PRECISION * abs(value)
    gap = abs(value - total)
    if value <= np.abs(others).max() or gap > min(rounding, _MOST_ROUNDING * value):
        return 0.0
    window = max(unit, _PRECISION * value) if gap <= unit / 2 + _PRECISION * value else 2 * rounding
    return max(float(np.log10(value / window)), 0.0)


def mean_score(value: float, others: Array, unit: float, weights: Array | None = None) -> float:
    mean, spread = np.average(others, weights=weights), others.std()
    gap = abs(value - mean)
    if not gap <= max(unit, spread / 20):
        return 0.0
    own_unit = min(rounding_unit(np.array([value])), max(unit, spread / 20))
    rounding = own_unit / 2 + unit / np.sqrt(len(others)) * (own_unit >= unit) + _PRECISION * abs(value)
    # The middle of 1, 2, … 9 is the mean of the others, and is real.
    is_symmetric = len(others) > 2 and abs(np.mean((others - others.mean()) ** 3)) <= 1e-9 * spread**3
    if gap > rounding or spread <= _PRECISION * abs(mean):
        return 0.0
    window = max(2 * gap, min(own_unit, unit), _PRECISION * abs(value))
    chance = max(window / (2.5 * spread), np.mean(np.abs(others - mean) <= window))
    return float(np.clip(-np.log10(chance), 0.01, 0.5 if is_symmetric else np.inf))


@dataclass
class Evidence:
    score: float = 0
    sums: int = 0  # the columns in which the row is the sum
    means: int = 0
    unexplained: int = 0  # those in which it is neither
    blank: int = 0

    @property
    def explains_most(self) -> bool:
        return self.sums + self.means >= max(1.5 * self.unexplained, 1)


def _is_code(others: Array, unit: float) -> bool:
    """Whole numbers, each once, that ascend or leave few gaps. A total has a code of its own there."""
    if unit < 1 or (np.diff(others) > 0).all():
        return unit >= 1
    return len(np.unique(others)) == len(others) >= 10 and np.ptp(others) < 3 * len(others)


def evidence(row: Array, group: Array, units: Array) -> Evidence:
    """For one row against the rows that it may stand for."""
    found, mean_scores, open_columns = Evidence(), [], []
    weights = None
    for value, column, unit in zip(row, group.T, units, strict=True):
        others = column[~np.isnan(column)]
        if len(others) < 2:
            continue
        if np.isnan(value):
            found.blank += not _is_code(others, unit)
        elif score := sum_score(value, others, unit):
            # A real row is seldom several times the next largest.
            found.score += score + 2 * np.log10(value / np.abs(others).max())
            found.sums += 1
            weights = column if weights is None and (column > 0).all() else weights
        elif np.ptp(others) > 0:
            open_columns.append((value, column, unit))
    for value, column, unit in open_columns:
        known = ~np.isnan(column)
        score = mean_score(value, column[known], unit)
        if not score and weights is not None:
            score = mean_score(value, column[known], unit, weights[known])
        mean_scores += [score] if score else []
        found.unexplained += not score and not _is_code(column[known], unit)
    found.means = len(mean_scores)
    # Columns are correlated, so a row near one mean is near the others.
    found.score += (max(mean_scores, default=0) + sum(mean_scores)) / 2
    return found
