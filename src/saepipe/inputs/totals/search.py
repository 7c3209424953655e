"""Finding totals and subtotals in a table of numbers. Labels only lower the score that is asked for."""

from collections.abc import Iterator

import numpy as np

from saepipe._arrays import Array
from saepipe.inputs.totals.evidence import (
    CERTAIN,
    LABELLED,
    LIKELY,
    ODD,
    Evidence,
    Hints,
    Totals,
    evidence,
    rounding_unit,
    sum_score,
)

_LONGEST_BLOCK = 1000  # rows under an unlabelled subtotal
_BLOCKS_ON_TRIAL = 40


def _block_evidence(row: Array, block: Array, units: Array) -> Evidence:
    if len(block) == 1:  # a region of one district
        same = int((row == block[0]).sum())
        return Evidence(sums=same, unexplained=int((~np.isnan(row)).sum()) - same)
    return evidence(row, block, units)


def _block_end(values: Array, units: Array) -> tuple[int, float] | None:
    """The first row that stands for all those above it, and its score."""
    values = values[:_LONGEST_BLOCK]
    sums = np.nancumsum(values, axis=0)[:-1]
    counts = np.maximum(np.cumsum(~np.isnan(values), axis=0)[:-1], 1)
    later = values[1:]
    slack = np.minimum(units * np.sqrt(counts), 0.02 * np.abs(later)) + 1e-6 * np.abs(later)
    is_sum = (np.abs(later - sums) <= slack) & (later > 0)
    is_mean = np.abs(later - sums / counts) <= units + 1e-3 * np.abs(later)
    suspects = np.flatnonzero(is_sum.any(axis=1) | (is_mean.sum(axis=1) >= 0.6 * values.shape[1])) + 1
    best_first = suspects[np.argsort(-(is_sum | is_mean)[suspects - 1].sum(axis=1), kind="stable")]
    for end in sorted(best_first[:4].tolist()):
        found = _block_evidence(values[end], values[:end], units)
        if found.explains_most and (end == 1 or found.score >= 1.5):
            return end, found.score
    return None


def _chain(values: Array, units: Array, start: int) -> list[int]:
    """Unlabelled subtotals, which must follow their blocks from one end of the table to the other."""
    ends, scores = [], []
    while start < len(values) - 1 and (found := _block_end(values[start:], units)):
        ends.append(start + found[0])
        scores.append(found[1])
        start = ends[-1] + 1
        if len(ends) == _BLOCKS_ON_TRIAL and np.quantile(scores, 0.75) < LABELLED:
            return []  # households of one district resemble each other, and each would end a block
    reaches_the_end = start >= len(values) - 2
    is_convincing = len(ends) > 1 and sum(scores) >= 2 * LIKELY and np.median(scores) >= LABELLED
    return ends if reaches_the_end and is_convincing else []


def _labelled_ends(values: Array, units: Array, labelled: Array) -> list[int]:
    """The labelled rows that stand for the block above them, if most do."""
    ends, score, misses, start = [], 0.0, 0, 0
    for end in np.flatnonzero(labelled).tolist():
        if end > start:
            found = _block_evidence(values[end], values[start:end], units)
            if found.explains_most or (found.sums and found.score >= LABELLED):
                ends.append(end)
                score += found.score
            elif (misses := misses + 1) > len(ends) + 2:
                return []
        start = end + 1
    return ends if len(ends) > max(misses, 1) and score >= LIKELY + len(ends) / 2 else []


def _adds_up(values: Array, units: Array, upper: Array, lower: Array) -> float:
    """The share of the columns in which some rows have the same sum as the many others, wherever they stand."""
    if not 2 <= upper.sum() <= lower.sum() / 1.5:
        return 0
    totals, columns = np.nansum(values[upper], axis=0), np.nan_to_num(values[lower]).T
    scores = np.array(list(map(sum_score, totals, columns, units)))
    return np.count_nonzero(scores) / np.count_nonzero(totals) if scores.sum() >= LIKELY else 0


def _half_at_an_end(values: Array, units: Array) -> list[int]:
    """Unlabelled subtotals gathered above or below the table. Sought at every length, they must agree throughout."""
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        sums = np.nancumsum(values[order[: len(values) // 4]], axis=0)
        halves = np.nansum(values, axis=0) / 2
        is_half = (np.abs(sums - halves) <= units + 1e-7 * halves) & (halves > 1000 * units)
        for length in np.flatnonzero(is_half.sum(axis=1) >= max(2, 0.6 * values.shape[1]))[:1] + 1:
            return order[:length].tolist() if length > 1 else []
    return []


def subtotals(values: Array, units: Array, hints: Hints) -> Totals:
    positions = np.arange(len(values))
    labelled = hints.worded | hints.odd
    for order in (positions, positions[::-1]):  # below their blocks, or above
        for marks in (hints.worded, labelled):
            if marks.sum() > 1 and (ends := _labelled_ends(values[order], units, marks[order])):
                return Totals(certain=order[ends].tolist())
    lowest = ~np.logical_or.reduce([hints.worded, *hints.levels])
    if levels := [level for level in hints.levels if _adds_up(values, units, level, lowest)]:
        return Totals(certain=np.flatnonzero(np.logical_or.reduce(levels)).tolist())
    marked = np.flatnonzero(labelled)
    for rows in (marked, marked[:-1], marked[1:]) if len(marked) > 1 else ():  # a grand total may be among them
        if share := _adds_up(values, units, np.isin(positions, rows), ~labelled):
            # Two waves of a survey can have weights that add up to the same population.
            is_clear = hints.worded[rows].all() or (share >= 0.6 and not hints.ordinary[~labelled].any())
            return Totals(certain=rows.tolist()) if is_clear else Totals(likely=rows.tolist())
    for order in (positions, positions[::-1]):
        for start in (0, 1):
            if ends := _chain(values[order], units, start):
                return Totals(certain=order[ends].tolist())
    return Totals(likely=_half_at_an_end(values, units))


def _suspects(values: Array, labelled: Array) -> Iterator[int]:
    marked = np.flatnonzero(labelled).tolist()
    yield from marked if len(marked) <= 6 else marked[:3] + marked[-3:]
    known = ~np.isnan(values)
    filled = np.where(known, values, 0)
    holds_a_third = filled.max(axis=0) > 0.3 * np.abs(filled).sum(axis=0)
    rest = ~labelled
    rest[filled.argmax(axis=0)[holds_a_third]] = False
    yield from filled.argmax(axis=0)[holds_a_third].tolist()
    for among in (rest, np.ones_like(rest)):
        counts = np.maximum(known[among].sum(axis=0), 1)
        deviations = np.where(known, values - filled[among].sum(axis=0) / counts, 0)
        spreads = np.sqrt((deviations[among] ** 2).sum(axis=0) / counts) + 1e-300
        distances = np.where(known, np.minimum(np.abs(deviations), 0.3 * spreads) / spreads, 0.1)
        if np.median(distances[nearest := int(distances.sum(axis=1).argmin())]) < 0.2:
            yield nearest
        if rest.all():
            return


def _verdict(found: Evidence, is_worded: bool, is_odd: bool, at_an_end: bool, n_rows: int) -> str | None:
    if is_worded and (found.sums or found.explains_most) and found.score >= LABELLED:
        return "certain"
    if is_odd and (found.sums or (found.means > 1 and not found.unexplained)) and found.score >= ODD:
        return "certain" if found.explains_most or found.score >= CERTAIN else "likely"
    if found.sums:
        is_clear = found.explains_most and found.score >= CERTAIN and n_rows > 3
        return "certain" if is_clear else "likely" if found.score >= CERTAIN else None
    # Some row is always near the mean, and a real one can have had its gaps filled with the means.
    score = found.score - (0 if at_an_end else np.log10(n_rows))
    if (
        found.unexplained
        or score < (ODD if at_an_end and found.means > 1 else LIKELY)
        or not (found.means > 1 or at_an_end)
    ):
        return None
    return "certain" if score >= CERTAIN and found.means > 1 and not found.blank else "likely"


def find_totals(values: Array, hints: Hints) -> Totals:
    """`values` has a row for each of the table's and a column for each numeric one, with NaN in the gaps."""
    # The rows in the middle are the likeliest to be data, and to show how data are rounded.
    units = np.array([rounding_unit(column[2:-2] if len(column) > 8 else column) for column in values.T])
    totals = subtotals(values, units, hints)
    rest = np.delete(np.arange(len(values)), totals.certain + totals.likely)
    values, worded, ordinary = values[rest], hints.worded[rest], hints.ordinary[rest]
    odd = hints.odd[rest] & (hints.odd[rest].sum() <= 3)
    labelled = worded | odd
    if ordinary.all() and not worded.any():
        return totals
    suspects = [at for at in dict.fromkeys(_suspects(values, labelled)) if worded[at] or not ordinary[at]]
    for at in suspects:
        # A row of sums and a row of means do not count each other.
        partners = [[], *([other] for other in suspects[:4] if other != at), np.flatnonzero(labelled).tolist()]
        groups = [np.delete(values, list(rows), axis=0) for rows in {tuple(sorted({at, *some})) for some in partners}]
        if labelled[at]:  # a lone subtotal
            groups += [values[:at], values[at + 1 :]]
        best = max((evidence(values[at], group, units) for group in groups), key=lambda trial: trial.score)
        if verdict := _verdict(best, worded[at], odd[at], at < 2 or at >= len(values) - 2, len(values)):
            getattr(totals, verdict).append(int(rest[at]))
    return totals
