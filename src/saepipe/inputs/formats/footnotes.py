"""Lines that stand among a table's rows but are not data: footnotes, and the header again where files were joined."""

import re
from collections.abc import Callable, Sequence

from saepipe._errors import InputError, clipped
from saepipe.checks.finding import Finding
from saepipe.checks.layouts import FOOTNOTES, POSSIBLE_FOOTNOTES, REPEATED_HEADER
from saepipe.inputs.formats.layout import Row, filled, is_amount, numeric_positions
from saepipe.inputs.source import folded

TAIL_ROWS = 100  # footnotes are sought among so many last rows
_OPENING = re.compile(
    r"(data )?(sources?|notes?|nb|quellen?|anmerkung(en)?|hinweise?|fuentes?|notas?|fontes?|fonti|bron|källa|kilde"
    r"|lähde|źródło|uwagi|zdroj|forrás|sursa|kaynak|sumber|nguồn|источник|примечани[ея]|джерело|المصدر|资料来源|注|出典)"
    r"\s*[:：]",
    re.IGNORECASE,
)
_MARK = r"[*†‡#©¹²³⁴⁵]+|[(\[]?(\d\d?|[a-z])[)\]]|\d\d?/"


def _first_text(row: Row) -> str:
    return str(row[min(filled(row))]).strip()[:1000]


def _is_prose(text: str) -> bool:
    """Names have capitals, except in short words such as "de los"."""
    has_small_word = any(len(word) > 3 and word.isalpha() and word.islower() for word in re.split(r"[\s,.]+", text)[1:])
    return has_small_word or bool(re.search(r"[:：](\s|$)|。|\s\w{4,}\.$|^\S{1,3} = ", text))


def _signs(rows: Sequence[Row], width: int) -> dict[int, int]:
    """For each row below the last that has values, its signs of a note that no record shows. Length is none."""
    present = [at for at, row in enumerate(rows) if filled(row)]
    widest = max((len(filled(rows[at])) for at in present if len(rows[at]) == width), default=0)
    records = [rows[at] for at in present if len(rows[at]) == width and len(filled(rows[at])) == widest]
    numeric = numeric_positions(records[: len(records) // 2 + 1])

    def is_record(row: Row) -> bool:
        values = filled(row) - {min(filled(row))}
        amounts = [at for at in values if at in numeric and is_amount(row[at])]
        if len(row) != width:
            return 2 * len(amounts) > len(numeric) and not _OPENING.match(_first_text(row))
        is_full = len(values) >= max(widest - 1, 1) and not (set(numeric) & values and _is_prose(_first_text(row)))
        return (bool(amounts) or is_full) and not _OPENING.match(_first_text(row))

    if (last := next((at for at in reversed(present) if is_record(rows[at])), None)) is None:
        return {}
    labels = [_first_text(rows[at]) for at in present if at <= last]
    tests: list[Callable[[str], object]] = [_is_prose, re.compile(_MARK).match, re.compile(f"({_MARK})\\s").match]
    telling = [test for test in tests if not any(map(test, labels))]
    signs = {}
    for at in (at for at in present if at > last):
        text, first = _first_text(rows[at]), min(filled(rows[at]))
        has_words = len(text.split()) > 1 and not is_amount(text)
        signs[at] = sum(bool(test(text)) for test in telling) + 2 * bool(_OPENING.match(text))
        signs[at] += has_words * (2 * (first in numeric) + (not filled(rows[at - 1])) + (len(rows[at]) != width))
    return signs


def footnotes_start(rows: Sequence[Row], width: int) -> int:
    """Where the footnotes begin among a table's last rows, empty ones included; their number if there are none.

    It takes two signs. And a plain name below, unless it follows "Source:", shows that the table goes on.
    """
    signs = _signs(rows, width)
    start = next((at for at in signs if _OPENING.match(_first_text(rows[at]))), len(rows))
    for at in sorted((at for at in signs if at < start), reverse=True):
        if not signs[at] and len(rows[at]) == width:
            break
        start = at if signs[at] > 1 else start
    return start


def footnotes_note(name: str, rows: Sequence[Row]) -> Finding:
    return FOOTNOTES(file=name, lines=[clipped(_first_text(row)) for row in rows if filled(row)])


def doubtful_notes(name: str, rows: Sequence[Row], width: int) -> list[Finding]:
    """About the rows that stay, though they show a sign of a note. `rows` are those given to `footnotes_start`."""
    start = footnotes_start(rows, width)
    texts = [clipped(_first_text(rows[at])) for at, count in _signs(rows, width).items() if count and at < start]
    return [POSSIBLE_FOOTNOTES(file=name, domains=texts)] if texts else []


def repeats_header(row: Row, header: Row, where: str) -> bool:
    """A header with its columns in another order is refused, since the rows below it are in that order too."""
    cells, names = ([folded(cell).strip('"') for cell in cells] for cells in (row, header))
    named = [name for name in names if name]
    if len(named) < 2 or all(map(is_amount, named)) or sorted(filter(None, cells)) != sorted(named):
        return False
    if [cell for cell in cells if cell] != named:
        raise InputError(
            f"{where} repeats the header with its columns in another order. Keep the joined files apart, in a folder."
        )
    return True


def repeated_header_note(name: str) -> Finding:
    return REPEATED_HEADER(file=name)
