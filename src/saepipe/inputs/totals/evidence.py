"""How unlikely it is that a row equals the sum or the mean of others by chance.

A score is −log10 of that chance, roughly: at 3, one real row in a thousand would agree as closely.
"""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array

_PRECISION = 1e-7  # of single-precision numbers, relative to their size
_MOST_ROUNDING = 0.02  # that a sum may differ by


def rounding_unit(values: Array) -> float:
    """The largest power of ten that divides all values, such as 0.01 for money."""
    values = values[np.isfinite(values) & (values != 0)][:200]
    if not len(values):
        return 1.0
    units = 10.0 ** (np.floor(np.log10(np.abs(values).max())) - np.arange(11))
    multiples = values / units[:, None]
    divides = (np.abs(multiples - np.round(multiples)) < 1e-4).all(axis=1) & (np.abs(multiples).min(axis=1) > 0.5)
    return float(units[divides.argmax()] if divides.any() else units[-1])


def _step(values: Array, unit: float) -> float:
    """Shares of small counts have many digits, but are multiples of one step, and agree as easily as the counts."""
    values = np.abs(values[values != 0][:20])
    steps = values.max() / np.arange(1, 5001)[:, None]
    fits = (np.abs(values - np.round(values / steps) * steps) <= unit + _PRECISION * values).all(axis=1)
    return float(np.max(steps[fits & (steps[:, 0] > 4 * unit)], initial=unit))


def _sum_score(value: float, others: Array, unit: float) -> float:
    rounding = unit * (0.5 + 0.6 * np.sqrt(len(others))) + _PRECISION * abs(value)
    gap, largest = abs(value - others.sum()), np.abs(others).max()
    if value <= largest or gap > min(rounding, _MOST_ROUNDING * value):
        return 0.0
    window = max(_step(others, unit), _PRECISION * value, 2 * rounding * (gap > unit / 2 + _PRECISION * value))
    # A real row is seldom several times the next largest.
    return max(float(np.log10(value / window) + 2 * np.log10(min(value / largest, 10))), 0.01)


def _mean_score(value: float, others: Array, unit: float, weights: Array | None = None) -> float:
    mean, spread = np.average(others, weights=weights), others.std()
    if not (gap := abs(value - mean)) <= max(unit, spread / 20) or spread <= _PRECISION * abs(mean):
        return 0.0
    own_unit = min(rounding_unit(np.array([value])), max(unit, spread / 20))
    if gap > own_unit / 2 + unit / np.sqrt(len(others)) * (own_unit >= unit) + _PRECISION * abs(value):
        return 0.0
    # The middle of 1, 2, … 9 is the mean of the others, and is real.
    is_symmetric = len(others) > 2 and abs(np.mean((others - others.mean()) ** 3)) <= 1e-9 * spread**3
    window = max(2 * gap, min(own_unit, unit), _PRECISION * abs(value))
    chance = max(window / (2.5 * spread), np.mean(np.abs(others - mean) <= window))
    return float(np.clip(-np.log10(chance), 0.01, 0.5 if is_symmetric else np.inf))


def _is_code(others: Array, unit: float) -> bool:
    """Whole numbers, each once, that ascend or leave few gaps. A total has a code of its own there."""
    if unit < 1 or (np.diff(others) > 0).all():
        return unit >= 1
    return len(np.unique(others)) == len(others) >= 10 and np.ptp(others) < 3 * len(others)


def _jointly(scores: dict[int, float], group: Array) -> float:
    """A column counts as far as it does not repeat a better one, as a share repeats its count, and then by half."""
    order = sorted(scores, key=lambda column: -scores[column])
    columns = np.nan_to_num(group[:, order])
    directions = columns / np.linalg.norm(columns, axis=0)
    is_new = np.triu(np.abs(directions.T @ directions), 1).max(axis=0, initial=0) < 0.995
    return sum(scores[column] * (0.5 if at else 1) for at, column in enumerate(order) if is_new[at])


@dataclass
class Evidence:
    score: float = 0
    sums: int = 0  # the columns in which the row is the sum
    means: int = 0
    unexplained: int = 0  # those in which it is neither

    @property
    def explains_most(self) -> bool:
        return self.sums + self.means >= max(1.5 * self.unexplained, 1)


def evidence(row: Array, group: Array, units: Array) -> Evidence:
    """For one row against the rows that it may stand for."""
    if len(group) == 1:  # a region of one district
        same = int((row == group[0]).sum())
        return Evidence(means=same, unexplained=int((~np.isnan(row)).sum()) - same)
    known = ~np.isnan(group)
    usable = np.flatnonzero(~np.isnan(row) & (known.sum(axis=0) > 1)).tolist()
    columns = {at: group[known[:, at], at] for at in usable}
    sums = {at: score for at, others in columns.items() if (score := _sum_score(row[at], others, units[at]))}
    weights = next((group[:, at] for at in sums if (group[:, at] > 0).all()), None)
    means, unexplained = {}, 0
    for at, others in columns.items():
        if at not in sums and np.ptp(others) > 0:
            score = _mean_score(row[at], others, units[at])
            if score or (
                weights is not None and (score := _mean_score(row[at], others, units[at], weights[known[:, at]]))
            ):
                means[at] = score
            unexplained += not score and not _is_code(others, units[at])
    return Evidence(_jointly(sums, group) + _jointly(means, group), len(sums), len(means), unexplained)
