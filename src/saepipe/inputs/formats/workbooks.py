"""Spreadsheets: xlsx, xls and ods."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook

from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs import numbers
from saepipe.inputs.formats import layout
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


def _choose_sheet(workbook: CalamineWorkbook, path: Path, name: str | None, notes: list[str]) -> list[list[Any]]:
    if name is not None and name not in workbook.sheet_names:
        raise InputError(f"'{path}' has no sheet '{name}'. {suggestion(name, workbook.sheet_names)}")
    sheets = {title: workbook.get_sheet_by_name(title) for title in ([name] if name else workbook.sheet_names)}
    tables = [title for title, sheet in sheets.items() if sheet.height > 1]
    if not tables:
        raise InputError(f"'{path}' has no rows below a header. Check the file, or set the option sheet.")
    wide = [title for title in tables if sheets[title].width > 1] or tables
    if len(tables) > 1:
        notes.append(
            f"'{path.name}' has the sheets {listing(tables)}. '{wide[0]}' was read; the option sheet picks another."
        )
    return sheets[wide[0]].to_python(skip_empty_area=False)


def workbook_source(path: Path, options: ReadOptions) -> Source:
    traits = Traits(untyped=True)
    with CalamineWorkbook.from_path(path) as workbook:
        rows = _choose_sheet(workbook, path, options.sheet, traits.notes)
    at = options.header_row - 1 if options.header_row else layout.header_position(rows[: layout.HEAD_ROWS])
    body = {number: row for number, row in enumerate(rows[at + 1 :]) if layout.filled(row)}
    if not body:
        raise InputError(f"'{path}' has no rows below its header. Check the file, or set the option header_row.")
    traits.header_line = at + 1
    kept = layout.named_or_used(rows[at], list(body.values()))
    columns = [[row[position] for row in body.values()] for position in kept]
    typed = (pa.array([cell for cell in cells if isinstance(cell, str)], pa.string()) for cells in columns)
    traits.decimal, _ = numbers.common_mark(typed)
    names = tidy_names([_as_text(rows[at][position], ".") for position in kept], traits)
    decimal = options.decimal_mark or traits.decimal or "."
    frame = pd.DataFrame({name: _column(cells, decimal) for name, cells in zip(names, columns, strict=True)})
    return frame_source(frame.set_axis(list(body)), traits, numbered=True)
