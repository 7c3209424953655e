"""Finding the header among title rows, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence

HEAD_ROWS = 200
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")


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


def named_or_used(header: Sequence[object], rows: Sequence[Sequence[object]]) -> list[int]:
    """The positions of the columns that are not wholly empty."""
    return sorted(filled(header).union(*map(filled, rows)) & set(range(len(header))))
