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
)
from saepipe.inputs.totals.subtotals import subtotals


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
