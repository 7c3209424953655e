"""A table's columns as numbers and labels, and what the labels suggest about each row."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from saepipe._arrays import Array
from saepipe.inputs import numbers

_TOTAL = """
    total totals subtotal subtotals totale totali subtotale totaal subtotaal totalt totaux gesamt insgesamt zusammen
    summe gesamtsumme zwischensumme gesamtergebnis ogółem razem celkem összesen yhteensä ukupno skupaj toplam
    всего итого усього всього разом общо укупно σύνολο المجموع مجموع الإجمالي إجمالي
"""
_SUMMARY = """
    sum sums somme suma somma summa ensemble overall all mean average avg moyenne média promedio mittel mittelwert
    durchschnitt gemiddelde średnia průměr átlag ortalama среднее сумма national nationale nacional ialt samtals spolu
    kokku kopā viso jumlah tổng جمع σ ø 平均 全国 평균 전국
"""
# In scripts whose words the pattern below cannot find.
_WITHOUT_SPACES = re.findall(r"\S+", "合计 总计 合計 總計 総計 小计 小計 总数 総数 합계 총계 소계 कुल รวม মোট")
_CLEAR, _ANY = set(_TOTAL.split()), set(_SUMMARY.split())
_WORD = re.compile(r"[^\W\d_]+")
_DIGITS = re.compile("[0-9]+")


def says_total(label: str) -> bool:
    """Beyond reasonable doubt."""
    has_sign = not label.isascii() and any(word in label for word in _WITHOUT_SPACES)
    return has_sign or not _CLEAR.isdisjoint(_WORD.findall(label.casefold()))


def _wording(labels: list[str]) -> Array:
    """2 for "North total" and "National mean", 1 for "Mean Chey", which is a district, and else 0."""

    def strength(label: str) -> int:
        words = set(_WORD.findall(label.casefold()))
        return 2 if says_total(label) or (words and words <= _ANY) else int(not _ANY.isdisjoint(words))

    # Most tables have no such word, and one search of all labels together shows that quickly.
    return np.array(list(map(strength, labels))) if strength("\n".join(labels)) else np.zeros(len(labels))


@dataclass
class Hints:
    worded: Array  # the row's label says "total" or "mean", in some language
    odd: Array  # it lacks a label that the others have, has a word where they have codes, or may say so
    ordinary: Array  # all its labels are also those of other rows
    levels: list[Array]  # sets of rows whose codes are shorter than the others'


@dataclass
class RowLabels:
    """A column's text: a number for each row, −1 where it has none."""

    codes: Array
    texts: list[str]
    among_numbers: bool

    def of(self, row: int) -> str:
        return self.texts[self.codes[row]] if self.codes[row] >= 0 else ""


def read_column(column: pd.Series, decimal: str) -> tuple[Array | None, RowLabels | None]:
    """A column's numbers, if it is mostly numbers, and its text, if it has any."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan), None
    if column.dtype.kind not in "OU":
        return None, None
    try:
        cells = numbers.without_missing(numbers.text_cells(column))
    except (TypeError, ValueError):  # an unused column may hold anything
        return None, None
    some = cells.drop_null()[:15].to_pylist()
    is_numeric = 2 * sum(map(numbers.resembles_number, some)) > len(some) and column.dtype != "category"
    values = numbers.floats_where_valid(cells, decimal) if is_numeric else None
    encoded = (cells if values is None else pc.if_else(np.isnan(values), cells, None)).dictionary_encode()
    if not len(encoded.dictionary):
        return values, None
    codes = encoded.indices.fill_null(-1).to_numpy()
    return values, RowLabels(codes, encoded.dictionary.to_pylist(), is_numeric)


def _shorter_codes(labels: RowLabels) -> list[Array]:
    """As in AT, AT1, AT11, where each length is a level and begins the codes of the next."""
    if len(labels.texts) < len(labels.codes):
        return []
    lengths = np.fromiter(map(len, labels.texts), int)[labels.codes]
    distinct = np.unique(lengths)
    levels = [np.flatnonzero(lengths == length) for length in distinct[:-1]] if len(distinct) <= 5 else []
    starts = {text[:length] for length in distinct[: len(levels)] for text in labels.texts if len(text) > length}
    return [rows for rows in levels if 2 * sum(labels.of(row) in starts for row in rows.tolist()) > len(rows)]


def _out_of_pattern(labels: RowLabels) -> Array:
    """The rows with a name among codes, as Austria is among D1, D2, D3."""
    stems = _DIGITS.sub("0", "\0".join(labels.texts)).split("\0")
    usual, count = Counter(stems).most_common(1)[0]
    if len(stems) != len(labels.texts) or count < max(5, 0.7 * len(stems)):
        return np.zeros(len(labels.codes), dtype=bool)
    return np.array([*(stem != usual for stem in stems), False])[labels.codes]


def hints_from(labels: list[RowLabels], n_rows: int) -> Hints:
    worded, odd, own_label = np.zeros((3, n_rows), dtype=bool)
    for position, column in enumerate(labels):
        has_text = column.codes >= 0
        wording = np.append(_wording(column.texts), 0)[column.codes]
        worded |= wording == 2
        odd |= (wording == 1) & (2 * np.count_nonzero(wording) <= n_rows)
        unusual = has_text if column.among_numbers else ~has_text
        if position == 0 and not column.among_numbers:
            unusual = unusual | _out_of_pattern(column)
        if position < 3 and 3 * unusual.sum() <= n_rows:
            odd |= unusual
        own_label |= np.bincount(column.codes + 1)[column.codes + 1] <= 2
    is_named = any(not column.among_numbers for column in labels)
    levels = next(filter(None, map(_shorter_codes, labels[:2])), [])
    return Hints(worded & (2 * worded.sum() <= n_rows), odd, ~(own_label | odd) & is_named, levels)


def is_cross_table(labels: list[RowLabels], rows: list[int]) -> bool:
    """As in Male, Female, Total for each area. There the totals may be just what is wanted."""
    for column in labels:
        own = set(column.codes[rows].tolist())
        if len(rows) > 2 and len(own) == 1 and (len(column.texts) - 1) * len(rows) <= 1.2 * len(column.codes):
            return not column.among_numbers
    return False
