"""A source without its totals rows, and the warnings about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.inputs import numbers
from saepipe.inputs.domains import id_text
from saepipe.inputs.source import ROW_NAME, Source
from saepipe.inputs.totals.search import Hints, Totals, find_totals
from saepipe.inputs.totals.words import may_say_total, says_total
from saepipe.options.reading import ReadOptions

# A table up to this size is searched whole. Of a larger one, which holds records and not areas, only the ends are.
MAX_ROWS, MAX_CELLS = 50_000, 2_000_000
_FIRST_COLUMNS = 20
_NEIGHBOURS = 300
_KEEP = "set the option keep_totals (for a DataFrame, its attrs['keep_totals'])"


@dataclass
class _Labels:
    """A column's text: a number for each row, −1 where it has none."""

    codes: Array
    texts: list[str]
    among_numbers: bool

    def of(self, row: int) -> str:
        return self.texts[self.codes[row]] if self.codes[row] >= 0 else ""


def _read(column: pd.Series, decimal: str) -> tuple[Array | None, _Labels | None]:
    """A column's numbers, if it is mostly numbers, and its text, if it has any."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan), None
    if column.dtype.kind not in "OU":
        return None, None
    try:
        text = column if isinstance(column.dtype, pd.StringDtype) else column.astype("string")
        cells = pa.array(text.array, pa.string())
    except (TypeError, ValueError):  # an unused column may hold anything
        return None, None
    cells = numbers.without_missing(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)
    some = cells.drop_null()[:15].to_pylist()
    is_numeric = 2 * sum(map(numbers.resembles_number, some)) > len(some) and column.dtype != "category"
    values = numbers.floats_where_valid(cells, decimal) if is_numeric else None
    encoded = (cells if values is None else pc.if_else(np.isnan(values), cells, None)).dictionary_encode()
    if not len(encoded.dictionary):
        return values, None
    codes = encoded.indices.fill_null(-1).to_numpy()
    return values, _Labels(codes, encoded.dictionary.to_pylist(), is_numeric)


def _shorter_codes(labels: _Labels) -> list[Array]:
    """As in AT, AT1, AT11, where each length is a level."""
    if len(labels.texts) < len(labels.codes):
        return []
    lengths = np.fromiter(map(len, labels.texts), int)[labels.codes]
    distinct = np.unique(lengths)
    return [lengths == length for length in distinct[:-1]] if len(distinct) <= 5 else []


def _hints(labels: list[_Labels], n_rows: int) -> Hints:
    worded, odd, own_label = np.zeros((3, n_rows), dtype=bool)
    for position, column in enumerate(labels):
        has_text = column.codes >= 0
        worded |= np.array([*may_say_total(column.texts), False])[column.codes]
        unusual = has_text if column.among_numbers else ~has_text
        if position < 3 and 3 * unusual.sum() <= n_rows:
            odd |= unusual
        own_label |= np.bincount(column.codes + 1)[column.codes + 1] <= 2
    is_named = any(not column.among_numbers for column in labels)
    levels = next(filter(None, map(_shorter_codes, labels[:2])), [])
    return Hints(worded & (2 * worded.sum() <= n_rows), odd, ~(own_label | odd) & is_named, levels)


def _is_cross_table(labels: list[_Labels], rows: list[int]) -> bool:
    """As in Male, Female, Total for each area. There the totals may be just what is wanted."""
    for column in labels:
        own = set(column.codes[rows].tolist())
        if len(rows) > 2 and len(own) == 1 and (len(column.texts) - 1) * len(rows) <= 1.2 * len(column.codes):
            return not column.among_numbers
    return False


def _search(frame: pd.DataFrame, decimal: str) -> tuple[Totals, list[_Labels]]:
    read = [_read(column, decimal) for _, column in frame.items()]
    labels = [own for _, own in read if own]
    columns = [np.where(np.abs(values) < 1e100, values, np.nan) for values, _ in read if values is not None]
    hints = _hints(labels, len(frame))
    has_suspects = hints.worded.any() or not hints.ordinary.all()
    totals = find_totals(np.array(columns).T, hints) if columns and has_suspects else Totals()
    if _is_cross_table(labels, totals.certain):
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
    if ROW_NAME in frame and _read(frame[ROW_NAME], decimal)[1] is None:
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
        values, labels = _read(column, decimal)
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
