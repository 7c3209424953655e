"""A sheet's cells as a table."""

from typing import Any

import pandas as pd
import pyarrow as pa

from saepipe.inputs import numbers
from saepipe.inputs.formats import footnotes, layout
from saepipe.inputs.formats.file import File, NoRows
from saepipe.inputs.source import Source, Traits, frame_source, tidy_names
from saepipe.options.reading import ReadOptions


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _as_text(cell: Any, decimal: str) -> str:
    if not _is_number(cell):
        return str(cell).strip()
    text = str(int(cell)) if float(cell).is_integer() else repr(cell)
    # A fourth decimal keeps a true number from looking like thousands.
    return (text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text).replace(".", decimal)


def _column(cells: list[Any], decimal: str) -> Any:
    if all(_is_number(cell) or cell == "" for cell in cells):
        return pd.array([None if cell == "" else cell for cell in cells], dtype="float64")
    return [_as_text(cell, decimal) for cell in cells]


def _records(rows: list[list[Any]], header: layout.HeaderRows, file: File, traits: Traits) -> dict[int, list[Any]]:
    """The rows below the header that are data, by their number."""
    below = rows[header.last + 1 :]
    while below and not layout.filled(below[-1]):
        below.pop()
    tail = below[-footnotes.TAIL_ROWS :]
    if notes := tail[footnotes.footnotes_start(tail, len(header.names)) :]:
        traits.note(footnotes.footnotes_note(file.name.name, notes))
    records = {number: row for number, row in enumerate(below[: len(below) - len(notes)]) if layout.filled(row)}
    headings = rows[header.first : header.last + 1]
    words = {cell for row in headings for cell in row if isinstance(cell, str) and cell}
    words |= {form for word in words for form in (word.lower(), word.upper())}
    for number in [number for number, row in records.items() if not words.isdisjoint(row)]:
        where = f"Row {header.last + number + 2} of '{file}'"
        if any(footnotes.repeats_header(records[number], heading, where) for heading in headings):
            traits.note(footnotes.repeated_header_note(file.name.name))
            del records[number]
    return records


def cells_source(rows: list[list[Any]], file: File, options: ReadOptions, traits: Traits) -> Source:
    """`rows` are equally long, with "" for an empty cell."""
    header = layout.find_header(rows, options.header_row)
    records = _records(rows, header, file, traits)
    if not records:
        raise NoRows(f"'{file}' has no rows below its header. Check the file, or set the option header_row.")
    if header.note:
        traits.note(f"'{file.name.name}' {header.note}")
    traits.untyped, traits.header_line = True, header.last + 1
    kept = layout.named_or_used(header.names, list(records.values()))
    columns = [[row[position] for row in records.values()] for position in kept]
    typed = (pa.array([cell for cell in cells if isinstance(cell, str)], pa.string()) for cells in columns)
    traits.decimal, _ = numbers.common_mark(typed)
    names = tidy_names([header.names[position] for position in kept], traits)
    decimal = options.decimal_mark or traits.decimal or "."
    frame = pd.DataFrame({name: _column(cells, decimal) for name, cells in zip(names, columns, strict=True)})
    return frame_source(frame.set_axis(list(records)), traits, numbered=True)
