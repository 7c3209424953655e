"""A source without its totals rows, and the warnings about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from saepipe._errors import counted, listing
from saepipe.inputs.domains import id_text
from saepipe.inputs.source import ROW_NAME, Source
from saepipe.inputs.totals.evidence import Totals
from saepipe.inputs.totals.labels import RowLabels, hints_from, is_cross_table, read_column, says_total
from saepipe.inputs.totals.search import find_totals
from saepipe.options.reading import ReadOptions

# A table up to this size is searched whole. Of a larger one, which holds records and not areas, only the ends are.
MAX_ROWS, MAX_CELLS = 50_000, 2_000_000
_FIRST_COLUMNS = 20
_NEIGHBOURS = 300
_KEEP = "set the option keep_totals (for a DataFrame, its attrs['keep_totals'])"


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


def _doubt(name: str, places: str) -> str:
    return (
        f"In {name}, {places} may be a total or a mean of other rows, but counts as data. "
        f"If it is one, remove it; if not, {_KEEP}."
    )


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

    def places(rows: list[int]) -> str:
        shown = []
        for row in sorted(rows):
            texts = [text for column in labels[:3] if (text := column.of(row))] or [id_text(frame.iloc[row, 0])]
            shown.append(f"row {frame.index[row] + 1} ({listing(texts)})")
        return listing(shown, 12, quote=False)

    removed, doubted = (totals.certain, totals.likely) if remove else ([], totals.certain + totals.likely)
    if removed:
        source.traits.note(
            f"In {name}, {counted(len(removed), 'row')} held the sums or means of other rows, and did not count as "
            f"data: {places(removed)}. To keep such rows, {_KEEP}."
        )
    if doubted:
        source.traits.note(_doubt(name, places(doubted)))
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
                label = f" ('{labels.of(row)}')" if labels and is_named else ""
                source.traits.note(_doubt(name, f"row {end.index[row] + 1}{label}"))
                return


def screened(source: Source, name: str, options: ReadOptions, remove: bool) -> Source:
    """The search waits until rows are asked for. Unless `remove` is set, it only warns."""
    if source.size is None or options.keep_totals:
        return source
    decimal = options.decimal_mark or source.traits.decimal or "."
    is_small = source.size <= MAX_ROWS and source.size * len(source.columns) <= MAX_CELLS

    @cache
    def totals_rows() -> pd.Index:
        return _totals_rows(source, name, decimal, remove)

    def without_totals(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        unwanted = totals_rows()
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
