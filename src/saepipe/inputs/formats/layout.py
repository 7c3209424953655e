"""Finding the header among title rows, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from saepipe._errors import listing
from saepipe.inputs.numbers import MISSING

HEAD_ROWS = 200
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")
_AMOUNT = re.compile(r"\s*[-+−(]?[$€£¥₹]?\s?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%$€£)]?\s*")
_UNIT = re.compile(r"[(\[].*[)\]]|(in\s.*|[A-Z]{3}|[%‰$€£¥₹])")
Row = Sequence[object]


def is_amount(cell: object) -> bool:
    return bool(_AMOUNT.fullmatch(str(cell)))


def _text(row: Row, position: int) -> str:
    cell = row[position] if position < len(row) else ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def numeric_positions(rows: Sequence[Row]) -> list[int]:
    """The columns in which nearly all that is there is a number."""
    positions = []
    for position in range(max(map(len, rows), default=0)):
        cells = [text for row in rows if (text := _text(row, position)) not in MISSING]
        if cells and sum(map(is_amount, cells)) >= 0.8 * len(cells):
            positions.append(position)
    return positions


def filled(row: Sequence[object]) -> set[int]:
    return {position for position, cell in enumerate(row) if str(cell).strip()}


def header_position(rows: Sequence[Sequence[object]]) -> int:
    """The first row that names the columns in use. The first of them may be nameless, as R writes row names."""
    occupied = [cells for cells in map(filled, rows) if cells]
    body = occupied[len(occupied) // 2 :]
    counts = Counter(position for cells in body for position in cells)
    used = sorted(position for position, count in counts.items() if 2 * count > len(body))
    needed = set(used[1:] or used)
    fitting = [
        at
        for at, cells in enumerate(map(filled, rows))
        if cells and (needed <= cells or len(cells) >= max(2, 0.75 * len(used)))
    ]
    if not fitting:
        return 0
    # A title with separators in it can fit too, but less well than the header between it and the first numbers.
    first_numbers = next((at for at in fitting[1:] if any(_NUMBER.fullmatch(str(cell)) for cell in rows[at])), 0)
    return max(
        (at for at in fitting if at < first_numbers), key=lambda at: len(needed & filled(rows[at])), default=fitting[0]
    )


@dataclass
class HeaderRows:
    names: list[str]
    first: int  # positions among the rows
    last: int
    note: str | None = None


def _names_all(row: Row, used: list[int]) -> bool:
    """Whether each column has a name of its own. The first may have none."""
    names = [_text(row, position) for position in used]
    return all(names[1:]) and len(set(names)) == len(names)


def _stacked(rows: Sequence[Row]) -> list[str]:
    """Each column's headings from top to bottom. A heading spans the empty cells to its right that have one below."""
    width = max(map(len, rows))
    cells = [[re.sub(r"^Unnamed: \d+_level_\d+$", "", _text(row, at)) for at in range(width)] for row in rows]
    for upper, lower in zip(cells[-2::-1], cells[:0:-1], strict=True):
        for at in range(1, width):
            if not upper[at] and lower[at] and lower[at - 1]:
                upper[at] = upper[at - 1]
    return [" ".join(dict.fromkeys(filter(None, headings))) for headings in zip(*cells, strict=True)]


def _continues_header(header: Row, row: Row, body: Sequence[Row], used: list[int]) -> bool:
    """Whether a row holds sub-headings, units or descriptions, and not the first record."""
    numeric = numeric_positions(body)
    above_numbers = [text for position in numeric if (text := _text(row, position)) not in MISSING]
    unlabelled = not _text(row, used[0])
    if not _names_all(header, used) and (unlabelled or (above_numbers and not any(map(is_amount, above_numbers)))):
        stacked = _stacked([header, row])
        return _names_all(stacked, used) and (bool(_text(header, used[0])) or not any(map(is_amount, above_numbers)))
    if not above_numbers or any(map(is_amount, above_numbers)):
        return False
    # A record can have a word for a missing number too, but then one word, which other records may share.
    recurs = any(_text(other, position) in above_numbers for other in body for position in numeric)
    are_units = any(_UNIT.fullmatch(text) for text in above_numbers)
    return not recurs and (unlabelled or are_units or len(set(above_numbers)) == len(numeric) > 1)


def find_header(rows: Sequence[Row], given: Sequence[int] | None) -> HeaderRows:
    """`given` are the user's row numbers, from 1."""
    if given:
        chosen = [rows[number - 1] if number <= len(rows) else [] for number in sorted(given)]
        return HeaderRows(_stacked(chosen), min(given) - 1, max(given) - 1)
    rows = rows[:HEAD_ROWS] or [[]]
    at = header_position(rows)
    # R leaves out the name of its row names, and in a narrow table the first record then passes for the header.
    if at and len(filled(rows[at - 1])) == len(rows[at - 1]) == len(rows[at]) - 1 > 1:
        amounts = [position for position, cell in enumerate(rows[at]) if is_amount(cell)]
        if amounts and amounts == numeric_positions(rows[at + 1 : at + 40]):
            at -= 1
    single = HeaderRows(_stacked([rows[at]]), at, at)
    body = [row for row in rows[at + 1 : at + 40] if filled(row)]
    used = sorted(filled(rows[at]).union(*map(filled, body)))
    if len(used) < 2 or len(body) < 2 or any(len(row) > len(rows[at]) for row in body[:2]):
        return single
    complete = _names_all(rows[at], used)
    if filled(rows[at + 1]) and _continues_header(rows[at], rows[at + 1], body[1:], used):
        if complete:
            cells = listing((text for position in used if (text := _text(rows[at + 1], position))), 4)
            return HeaderRows(single.names, at, at + 1, f"has a second header row, which was left out: {cells}.")
        first = at
    elif at and not (complete and _text(rows[at], used[0])):
        # The row above may supply the names that the header lacks. A title does not.
        first, above = at - 1, rows[at - 1]
        is_title, names_first = filled(above) <= {used[0]}, len(filled(above)) > 1 and _text(above, used[0])
        if is_title or (complete and not names_first) or not _names_all(_stacked([above, rows[at]]), used):
            return single
    else:
        return single
    names = _stacked(rows[first : first + 2])
    last = first + 1
    if not names[used[0]] and filled(rows[last + 1]) == {used[0]}:  # as pandas names the first column
        last, names[used[0]] = last + 1, _text(rows[last + 1], used[0])
    shown = listing((names[position] for position in used), 6)
    return HeaderRows(names, first, last, f"has a header of two rows, which were joined: {shown}.")


def named_or_used(header: Sequence[object], rows: Sequence[Sequence[object]]) -> list[int]:
    """The positions of the columns that are not wholly empty."""
    return sorted(filled(header).union(*map(filled, rows)) & set(range(len(header))))
