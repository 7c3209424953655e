"""A source without its totals rows, and the findings about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from saepipe.checks.layouts import POSSIBLE_TOTALS, TOTALS_LEFT_OUT, totals_rows
from saepipe.inputs.source import ROW_NAME, Source
from saepipe.inputs.totals.labels import RowLabels, hints_from, is_cross_table, read_column, says_total
from saepipe.inputs.totals.search import Totals, find_totals
from saepipe.options.reading import ReadOptions

# A table up to this size is searched whole. Of a larger one, which holds records and not areas, only the ends are.
MAX_ROWS, MAX_CELLS = 50_000, 2_000_000
_FIRST_COLUMNS = 20
_NEIGHBOURS = 300


def _search(frame: pd.DataFrame, decimal: str) -> tuple[Totals, list[RowLabels]]:
    read = [read_column(column, decimal) for _, column in frame.items()]
    labels = [own for _, own in read if own]
    columns = [np.where(np.abs(values) < 1e100, values, np.nan) for values, _ in read if values is not None]
    hints = hints_from(labels, len(frame))
    totals = find_totals(np.array(columns).T, hints) if columns else Totals()
    if is_cross_table(labels, totals.certain):
        return Totals(likely=totals.certain + totals.likely), labels
    # A weighted mean cannot be checked without its weights, so a clear name is reason enough to warn.
    names = [column for column in labels[:2] if len(column.texts) > 0.5 * len(frame) or column.among_numbers]
    for row in sorted(set(np.flatnonzero(hints.worded).tolist()) - {*totals.certain, *totals.likely}):
        if any(says_total(column.of(row)) and len(column.of(row).split()) <= 3 for column in names):
            totals.likely.append(row)
    return totals, labels


def _totals_rows(source: Source, name: str, decimal: str, remove: bool) -> pd.Index:
    """The numbers of the rows to leave out. Notes go to the source's traits."""
    usable = [column for column in source.columns if source.kinds.get(column) != "other"][:_FIRST_COLUMNS]
    frames = list(source.batches(usable)) if usable else []
    if sum(map(len, frames)) < 3:
        return pd.Index([])
    frame = pd.concat(frames) if len(frames) > 1 else frames[0]
    if ROW_NAME in frame and read_column(frame[ROW_NAME], decimal)[1] is None:
        frame = frame.drop(columns=ROW_NAME)
    totals, labels = _search(frame, decimal)
    removed, doubted = (totals.certain, totals.likely) if remove else ([], totals.certain + totals.likely)
    for check, rows in ((TOTALS_LEFT_OUT, removed), (POSSIBLE_TOTALS, doubted)):
        texts = {frame.index[row] + 1: filter(None, [column.of(row) for column in labels[:3]]) for row in rows}
        named = {number: max(own, key=says_total, default="") for number, own in texts.items()}
        for finding in totals_rows(check, name, named):
            source.traits.note(finding)
    return frame.index[removed]


def _note_odd_end(end: pd.DataFrame, source: Source, name: str, decimal: str) -> None:
    """`end` has a large table's outermost rows first. A total there is called so, or dwarfs its neighbours."""
    if len(end) < 10:
        return
    for _, column in end.iloc[:, :_FIRST_COLUMNS].items():
        values, labels = read_column(column, decimal)
        sizes = np.abs(np.nan_to_num(values)) if values is not None else np.zeros(len(end))
        for row in range(2):
            is_named = labels and says_total(labels.of(row)) and labels.codes[row] not in labels.codes[2:]
            is_huge = np.count_nonzero(sizes) > len(sizes) / 10 and sizes[row] > 1000 * sizes[2:].max()
            if is_named or is_huge:
                label = labels.of(row) if labels and is_named else ""
                source.traits.note(*totals_rows(POSSIBLE_TOTALS, name, {end.index[row] + 1: label}))
                return


def screened(source: Source, name: str, options: ReadOptions, remove: bool) -> Source:
    """The search waits until rows are asked for. Unless `remove` is set, it only warns."""
    if source.size is None or options.keep_totals:
        return source
    decimal = options.decimal_mark or source.traits.decimal or "."
    is_small = source.size <= MAX_ROWS and source.size * len(source.columns) <= MAX_CELLS

    @cache
    def unwanted_rows() -> pd.Index:
        return _totals_rows(source, name, decimal, remove)

    def without_totals(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        unwanted = unwanted_rows()
        for frame in source.batches(columns):
            yield frame[~frame.index.isin(unwanted)] if len(unwanted) else frame

    def watching_the_ends(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        last = None
        for frame in source.batches(columns):
            if last is None:
                _note_odd_end(frame.iloc[:_NEIGHBOURS], source, name, decimal)
            end = frame.iloc[-_NEIGHBOURS:].copy()
            last = end if last is None or len(end) == _NEIGHBOURS else pd.concat([last, end])
            yield frame
        if last is not None:
            _note_odd_end(last.iloc[::-1], source, name, decimal)

    return replace(source, batches=without_totals if is_small else watching_the_ends, size=None)
