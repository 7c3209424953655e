"""What a totals row is called. A word alone removes nothing: Media and Jumla are places."""

import re
from collections.abc import Sequence

_TOTAL = """
    total totals subtotal subtotals totale totali subtotale totaal subtotaal totalt totaux gesamt insgesamt zusammen
    summe gesamtsumme zwischensumme gesamtergebnis ogółem razem celkem összesen yhteensä ukupno skupaj toplam
    всего итого усього всього разом общо укупно σύνολο المجموع مجموع الإجمالي إجمالي
"""
_PERHAPS = """
    sum sums somme suma soma somma summa som ensemble overall all mean average avg moyenne media média promedio
    mittel mittelwert durchschnitt gemiddelde średnia průměr átlag ortalama среднее сумма national nacional ialt
    samtals spolu kokku kopā viso jumlah jumla tổng جمع
"""
# In scripts whose words the pattern below cannot find.
_WITHOUT_SPACES = re.findall(r"\S+", "合计 总计 合計 總計 総計 小计 小計 总数 総数 합계 총계 소계 कुल รวม")
_PERHAPS_WITHOUT_SPACES = re.findall(r"\S+", "平均 全国 평균 전국 মোট")
_CLEAR, _ANY = set(_TOTAL.split()), set((_TOTAL + _PERHAPS).split())
_WORD = re.compile(r"[^\W\d_]+")


def says_total(label: str) -> bool:
    """Beyond reasonable doubt."""
    return label.strip() in _WITHOUT_SPACES or not _CLEAR.isdisjoint(_WORD.findall(label.casefold()))


def _may_say_total(text: str) -> bool:
    has_sign = not text.isascii() and any(word in text for word in (*_WITHOUT_SPACES, *_PERHAPS_WITHOUT_SPACES))
    return has_sign or not _ANY.isdisjoint(_WORD.findall(text.casefold()))


def may_say_total(labels: Sequence[str]) -> list[bool]:
    # Most tables have no such word, and one search of all labels together shows that quickly.
    return list(map(_may_say_total, labels)) if _may_say_total("\n".join(labels)) else [False] * len(labels)
