"""Finding the header among title rows, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from saepipe._errors import InputError, clipped
from saepipe.checks.finding import Finding
from saepipe.checks.layouts import HEADER_JOINED, POSSIBLE_HEADER, SECOND_HEADER
from saepipe.inputs.numbers import MISSING

HEAD_ROWS = 200
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")
_AMOUNT = re.compile(r"\s*[-+−(]?[$€£¥₹]?\s?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%$€£)]?\s*")
_UNIT = re.compile(r"[%‰$€£¥₹]|\b(EUR|USD|GBP|CHF)\b|^[(\[]?(in|per) ")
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
    note: Finding | None = None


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


def _words_for_numbers(row: Row, body: Sequence[Row], missing: Collection[str]) -> list[str]:
    """The row's cells in the columns of numbers, unless one is a number, or a mark for a missing one."""
    numeric = numeric_positions(body)
    words = [text for position in numeric if (text := _text(row, position)) not in MISSING]
    marks = {*missing, *(_text(other, position) for other in body for position in numeric)}
    return [] if any(is_amount(word) or word in marks for word in words) else words


def _is_second_header(row: Row, words: list[str], body: Sequence[Row], first: int) -> bool:
    """A record can have words for its numbers too, such as (D). But it has a label, no units, and few such words."""
    label, labels = _text(row, first), [_text(other, first) for other in body]
    lacks_code = not re.search(r"\d", label) and all(re.search(r"\d", other) for other in labels)
    descriptions = {word for word in words if len(re.sub(r"[\W\d]", "", word).encode()) > 2}
    are_descriptions = len(descriptions) + lacks_code > 2 and 2 * len(descriptions) > len(words)
    return bool(words) and ((not label and all(labels)) or any(map(_UNIT.search, words)) or are_descriptions)


def _refuse_late_header(rows: Sequence[Row], at: int, name: str) -> None:
    """Where titles fill the rows that are searched, the table shows as names in a row that is wider than all above."""
    widths = [len(filled(row[:HEAD_ROWS])) for row in rows[: 25 * HEAD_ROWS]]
    late = widths.index(max(widths))
    is_table = sum(width > max(widths[:late], default=0) for width in widths[late : late + 10]) > 2
    if (
        late > at + 20
        and is_table
        and not any(map(is_amount, rows[late]))
        and numeric_positions(rows[late + 1 : late + 9])
    ):
        raise InputError(
            f"{repr(name) if name else 'The table'} seems to begin in row {late + 1}, below many rows of titles. "
            "Set the option header_row to the row with the column names."
        )


def find_header(
    rows: Sequence[Row], given: Sequence[int] | None, name: str = "", missing: Collection[str] = ()
) -> HeaderRows:
    """`given` are the user's row numbers, from 1, and `missing` the user's codes. `name` is the file's."""
    if given:
        chosen = [rows[number - 1] if number <= len(rows) else [] for number in sorted(given)]
        return HeaderRows(_stacked(chosen), min(given) - 1, max(given) - 1)
    rows = rows or [[]]
    at = header_position(rows[:HEAD_ROWS])
    _refuse_late_header(rows, at, name)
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
    below, words = rows[at + 1], _words_for_numbers(rows[at + 1], body[1:], missing)
    if complete and _is_second_header(below, words, body[1:], used[0]):
        cells = [clipped(text) for position in used if (text := _text(below, position))]
        return HeaderRows(single.names, at, at + 1, SECOND_HEADER(file=name, cells=cells, row=at + 1))
    if len(set(words)) > 1:
        single.note = POSSIBLE_HEADER(file=name, row=at + 1)
    # Sub-headings may be years, but then stand below a heading of the first column, which has none itself.
    is_subheading = len(set(words)) > 1 or (not _text(below, used[0]) and bool(words or _text(rows[at], used[0])))
    if not complete and filled(below) and is_subheading and _names_all(_stacked([rows[at], below]), used):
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
    return HeaderRows(names, first, last, HEADER_JOINED(file=name, columns=[clipped(names[at]) for at in used]))


def named_or_used(header: Sequence[object], rows: Sequence[Sequence[object]]) -> list[int]:
    """The positions of the columns that are not wholly empty."""
    return sorted(filled(header).union(*map(filled, rows)) & set(range(len(header))))
