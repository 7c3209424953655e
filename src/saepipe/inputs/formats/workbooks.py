"""Spreadsheets (xlsx, xls and ods), and any sheet's cells as a table."""

from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from saepipe._errors import InputError, listing, suggestion
from saepipe.checks.files import SEVERAL_SHEETS, UNCALCULATED_FORMULAS
from saepipe.inputs import numbers
from saepipe.inputs.domains import id_text
from saepipe.inputs.formats import footnotes, layout
from saepipe.inputs.formats.failed_formulas import UNCALCULATED, failed_cells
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
    for doubt in footnotes.doubtful_notes(file.name.name, tail, len(header.names)):
        traits.note(doubt)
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
    header = layout.find_header(rows, options.header_row, file.name.name, list(map(id_text, options.any_na_codes)))
    records = _records(rows, header, file, traits)
    if not records:
        raise NoRows(f"'{file}' has no rows below its header. Check the file, or set the option header_row.")
    if header.note:
        traits.note(header.note)
    traits.untyped, traits.header_line = True, header.last + 1
    kept = layout.named_or_used(header.names, list(records.values()))
    columns = [[row[position] for row in records.values()] for position in kept]
    typed = (pa.array([cell for cell in cells if isinstance(cell, str)], pa.string()) for cells in columns)
    traits.decimal, _ = numbers.common_mark(typed)
    names = tidy_names([header.names[position] for position in kept], traits)
    decimal = options.decimal_mark or traits.decimal or "."
    frame = pd.DataFrame({name: _column(cells, decimal) for name, cells in zip(names, columns, strict=True)})
    return frame_source(frame.set_axis(list(records)), traits, numbered=True)


def _sheet_cells(workbook: CalamineWorkbook, sheet: CalamineSheet, file: File, traits: Traits) -> list[list[Any]]:
    """A failed formula stands as its error, as it would in a CSV file."""
    rows = sheet.to_python(skip_empty_area=False)
    uncalculated = []
    for row, column, error in failed_cells(file.local, sheet.name, workbook.sheet_names.index(sheet.name)):
        if error == UNCALCULATED:
            uncalculated.append(row + 1)
            continue
        if column >= (width := len(rows[0]) if rows else 0):
            rows, width = [cells + [""] * (column + 1 - width) for cells in rows], column + 1
        rows += [[""] * width for _ in range(len(rows), row + 1)]
        rows[row][column] = "" if error in numbers.MISSING else error
    if uncalculated:
        traits.note(UNCALCULATED_FORMULAS(file=str(file.name), cells=len(uncalculated), row=uncalculated[0]))
    return rows


def _choose_sheet(workbook: CalamineWorkbook, file: File, name: str | None, traits: Traits) -> list[list[Any]]:
    """The cells of the sheet that is named, or of the first that holds a table and that its author could see."""
    if name is not None and name not in workbook.sheet_names:
        raise InputError(f"'{file}' has no sheet '{name}'. {suggestion(name, workbook.sheet_names)}")
    about = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in about if sheet.visible == SheetVisibleEnum.Visible]
    sheets = {title: workbook.get_sheet_by_name(title) for title in ([name] if name else visible)}
    tables = [title for title, sheet in sheets.items() if sheet.height > 1]
    hidden = [sheet.name for sheet in about if sheet.name not in visible and not name]
    if not tables and hidden:
        raise InputError(f"'{file}' has rows only in hidden sheets: {listing(hidden)}. Name one with the option sheet.")
    if not tables:
        raise NoRows(f"'{file}' has no rows below a header. Check the file, or set the option sheet.")
    wide = [title for title in tables if sheets[title].width > 1] or tables
    if len(tables) > 1 or hidden:
        traits.note(SEVERAL_SHEETS(file=str(file.name), sheets=tables, hidden=hidden, chosen=wide[0]))
    return _sheet_cells(workbook, sheets[wide[0]], file, traits)


def workbook_source(file: File, options: ReadOptions) -> Source:
    traits = Traits()
    # From a stream, the reader goes by the content and not by the ending.
    with file.local.open("rb") as content, CalamineWorkbook.from_filelike(content) as workbook:
        rows = _choose_sheet(workbook, file, options.sheet, traits)
    return cells_source(rows, file, options, traits)
