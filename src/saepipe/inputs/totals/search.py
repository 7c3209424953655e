"""Finding totals and subtotals in a table of numbers.

A row is certain only as a sum, or with a label that says what it is. A mean alone proves nothing, however exact it is,
since gaps in real rows are filled with means.
"""

from dataclasses import dataclass, field

import numpy as np

from saepipe._arrays import Array
from saepipe.inputs.totals.evidence import Evidence, evidence, rounding_unit
from saepipe.inputs.totals.labels import Hints

# The scores asked of a row that is called a total, of one to warn of, and of one to remove whatever its label.
_CALLED, _LIKELY, _CERTAIN = 2.5, 4, 6
_LONGEST_BLOCK = 1000  # rows under an unlabelled subtotal


@dataclass
class Totals:
    certain: list[int] = field(default_factory=list)
    likely: list[int] = field(default_factory=list)


def _running_sums(values: Array, units: Array) -> list[int]:
    """Rows that each equal the sum since the last of them, in the finest column, if they reach the table's end."""
    finest = int(np.argmax(np.nansum(values, axis=0) / units * ~(values < 0).any(axis=0)))
    column, ends = np.nan_to_num(values[:, finest]), [-1]
    while (start := ends[-1] + 1) < len(column) - 2 or len(ends) == 1:
        block = column[start : start + _LONGEST_BLOCK]
        slack = units[finest] * np.sqrt(np.arange(1, len(block))) + 1e-6 * block[1:]
        if not (is_sum := np.abs(block[1:] - np.cumsum(block)[:-1]) <= slack).any() or start == 2 * len(ends) > 40:
            return []  # the second is a table of twins
        ends.append(start + 1 + int(is_sum.argmax()))
    return ends[1:]


def _subtotals(values: Array, units: Array, ends: list[int], asked: float) -> list[int]:
    """Those of `ends` that stand for the block above them, if most do, with a score of `asked` on average."""
    fitting, score, misses = [], 0.0, 0
    for before, end in zip([-1, *ends], ends, strict=False):
        if end > before + 1:
            found = evidence(values[end], values[before + 1 : end], units)
            if found.explains_most or (found.sums and found.score >= _CALLED):
                fitting.append(end)
                score += found.score
            elif (misses := misses + 1) > len(fitting) + 2:
                return []
    return fitting if len(fitting) > max(misses, 1) and score >= _LIKELY + asked * len(fitting) else []


def _several(values: Array, units: Array, hints: Hints) -> Totals:
    """Subtotals beside their blocks, or rows anywhere that add up to what the others do."""
    positions, marked = np.arange(len(values)), hints.worded | hints.odd
    for order in (positions, positions[::-1]):  # below their blocks, or above
        for marks, asked in ((hints.worded, 0.5), (marked, 1.5)):
            if ends := _subtotals(values[order], units, np.flatnonzero(marks[order]).tolist(), asked):
                return Totals(certain=order[ends].tolist())
    for order in (positions, positions[::-1], positions[1:], positions[-2::-1]):  # a grand total may come first
        if ends := _subtotals(values[order], units, _running_sums(values[order], units), 1):
            rows = order[ends].tolist()
            return Totals(certain=rows) if _subtotals(values[order], units, ends, _CALLED) else Totals(likely=rows)

    def pooled(rows: Array, lower: Array) -> Evidence | None:
        is_few = 2 <= len(rows) <= lower.sum() / 1.5
        found = evidence(np.nansum(values[rows], axis=0), values[lower], units) if is_few else Evidence()
        return found if found.sums and found.score >= _CERTAIN else None

    lowest = ~np.isin(positions, np.concatenate([np.flatnonzero(hints.worded), *hints.levels]))
    if levels := [level for level in hints.levels if pooled(level, lowest)]:
        return Totals(certain=np.concatenate(levels).tolist())
    odd = np.flatnonzero(marked)
    for rows in (odd, odd[:-1], odd[1:]):  # a grand total may be among them
        if found := pooled(rows, ~marked):
            # A second wave has weights that add up to the same population, but only those.
            is_clear = hints.worded[rows].all() or (found.sums > 1 and found.explains_most and not hints.ordinary.any())
            return Totals(certain=rows.tolist()) if is_clear else Totals(likely=rows.tolist())
    for order in (positions, positions[::-1]):  # gathered at one end, under names like any other
        sums, halves = np.nancumsum(values[order[: len(values) // 4]], axis=0), np.nansum(values, axis=0) / 2
        is_half = (np.abs(sums - halves) <= units + 1e-7 * halves) & (halves > 1000 * units)
        for last in np.flatnonzero(is_half.sum(axis=1) >= max(2, 0.6 * values.shape[1]))[:1]:
            return Totals(likely=order[: last + 1].tolist() if last else [])
    return Totals()


def _suspects(values: Array, marked: Array) -> list[int]:
    """The marked rows, those that hold a third of a column, and the one nearest to the means of the rest."""
    filled, labelled = np.nan_to_num(values), np.flatnonzero(marked).tolist()
    large = filled.argmax(axis=0)[filled.max(axis=0) > 0.3 * np.abs(filled).sum(axis=0)].tolist()
    rest = np.ma.masked_invalid(np.delete(values, large if len(large) < len(values) else [], axis=0))
    distances = np.abs(values - rest.mean(axis=0).filled(0)) / (rest.std(axis=0).filled(0) + 1e-100)
    nearest = np.nan_to_num(np.minimum(distances, 0.3), nan=0.1).sum(axis=1).argmin()
    return list(dict.fromkeys([*labelled[:3], *labelled[-3:], *large, int(nearest)]))


def find_totals(values: Array, hints: Hints) -> Totals:
    """`values` has a row for each of the table's and a column for each numeric one, with NaN in the gaps."""
    # The rows in the middle are the likeliest to be data, and to show how data are rounded.
    units = np.array([rounding_unit(column[2:-2] if len(column) > 8 else column) for column in values.T])
    totals = _several(values, units, hints)
    rest = np.delete(np.arange(len(values)), totals.certain + totals.likely)
    values, odd = values[rest], hints.odd[rest] & (hints.odd[rest].sum() <= 3)
    called = hints.worded[rest] | (odd & bool(totals.certain))  # beside subtotals, a grand total is expected
    suspects = [at for at in _suspects(values, called | odd) if called[at] or not hints.ordinary[rest[at]]]
    for at in suspects:
        # A row of sums and a row of means do not count each other.
        apart = {(at, other) for other in suspects[:4]} | {(at, at), (at, *np.flatnonzero(called | odd))}
        groups = [np.delete(values, list(rows), axis=0) for rows in apart]
        groups += [values[:at], values[at + 1 :]] if called[at] or odd[at] else []  # a lone subtotal
        found = max((evidence(values[at], group, units) for group in groups), key=lambda trial: trial.score)
        if called[at]:
            is_certain = (found.sums or found.explains_most) and found.score >= _CALLED
        else:
            is_certain = found.sums and found.explains_most and found.score >= _CERTAIN - odd[at] and len(values) > 3
        # Some row is always near the mean.
        stands_out = odd[at] or not 2 <= at < len(values) - 2
        is_mean = not found.unexplained and found.means + stands_out > 1
        if is_certain:
            totals.certain.append(int(rest[at]))
        elif (found.sums or is_mean) and found.score >= _LIKELY + (not stands_out) * np.log10(len(values)) - odd[at]:
            totals.likely.append(int(rest[at]))
    return totals
