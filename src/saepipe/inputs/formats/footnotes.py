"""Lines that stand among a table's rows but are not data: footnotes, and the header again where files were joined."""

import re
from collections.abc import Sequence

from saepipe._errors import InputError, counted, listing
from saepipe.inputs.formats.layout import Row, filled, is_amount, numeric_positions
from saepipe.inputs.source import folded

TAIL_ROWS = 100  # footnotes are sought among so many last rows
_OPENING = re.compile(
    r"(data )?(sources?|notes?|nb|quellen?|anmerkung(en)?|hinweise?|fuentes?|notas?|fontes?|fonti|bron|källa|kilde"
    r"|lähde|źródło|uwagi|zdroj|forrás|sursa|kaynak|sumber|nguồn|источник|примечани[ея]|джерело|المصدر|资料来源|注|出典)"
    r"\s*[:：]",
    re.IGNORECASE,
)
_MARK = re.compile(r"[*†‡#©¹²³⁴⁵]|[(\[]?(\d\d?|[a-z])[)\]]|\d\d?[./]? \w+ \w+ |[^\W\d][\w ]{1,30}[:：]\s|\S{1,3} = ")


def _first_text(row: Row) -> str:
    return str(row[min(filled(row))]).strip()


def _is_prose(text: str, labels: list[str]) -> bool:
    """Whether a text is unlike the labels in its column."""
    if _MARK.match(text) and not any(_MARK.match(label) for label in labels):
        return True
    most_words = max(len(label.split()) for label in labels)
    among_numbers = all(map(is_amount, labels)) and len(text.split()) > 1 and not is_amount(text)
    return among_numbers or len(text.split()) > max(4, most_words + 2)


def footnotes_start(rows: Sequence[Row], width: int) -> int:
    """Where the footnotes begin among a table's last rows, empty ones included; their number if there are none.

    An area with a name but no values is no footnote, and nor is a last line that was cut short.
    """
    present = [at for at, row in enumerate(rows) if filled(row)]
    widest = max((len(filled(rows[at])) for at in present if len(rows[at]) == width), default=0)
    records = [rows[at] for at in present if len(rows[at]) == width and len(filled(rows[at])) == widest]
    numeric = numeric_positions(records[: len(records) // 2 + 1])

    def is_record(row: Row) -> bool:
        if _OPENING.match(_first_text(row)):
            return False
        values = filled(row) - {min(filled(row))}
        amounts = [at for at in values if at in numeric and is_amount(row[at])]
        if len(row) != width:
            return 2 * len(amounts) > len(numeric)
        return bool(amounts) or (len(values) >= max(widest - 1, 1) and not set(numeric) & values)

    last = next((at for at in reversed(present) if is_record(rows[at])), None)
    if last is None:
        return len(rows)
    labels = [_first_text(rows[at]) for at in present if at <= last]
    for at in (at for at in present if at > last):
        text = _first_text(rows[at])
        set_apart = not filled(rows[at - 1]) and not is_amount(text) and (" " in text or text.endswith(":"))
        is_loose_line = len(rows[at]) == 1 < width and len(text.split()) > max(len(label.split()) for label in labels)
        if _OPENING.match(text) or is_loose_line or set_apart or _is_prose(text, labels):
            return at
    return len(rows)


def footnotes_note(name: str, rows: Sequence[Row]) -> str:
    texts = [_first_text(row)[:60] for row in rows if filled(row)]
    return f"'{name}' ends in {counted(len(texts), 'line')} of notes, left out: {listing(texts, 5)}."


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


def repeated_header_note(name: str) -> str:
    return f"'{name}' repeats its header among its rows, as joined files do. The repeats were left out."
