"""Workbooks in Excel's format."""

import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from saepipe.report.sheets.cells import PLAIN_ZIP_BYTES, Look, Sheet, SheetCells, looks_of, write_filled

_NO_CELLS = re.compile(r"<sheetData\s*/>|<sheetData>\s*</sheetData>")
_ESCAPE_IN_EXCEL = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


def _skeleton(sheets: list[Sheet]) -> tuple[io.BytesIO, dict[Look, str]]:
    """The workbook without cells, and the id of each look's style in it."""
    book, styles = Workbook(), {}
    book.remove(book.active)
    for sheet in sheets:
        page = book.create_sheet(sheet.name)
        for column, width in enumerate(sheet.widths, start=1):
            page.column_dimensions[get_column_letter(column)].width = width
        page.freeze_panes = f"{get_column_letter(sheet.frozen + 1)}2" if sheet.frozen else None
    for look in looks_of(sheets):
        cell = WriteOnlyCell(page)
        if look.format:
            decimals = "." + "0" * look.format.decimals if look.format.decimals else ""
            patterns = {"fixed": f"#,##0{decimals}", "percent": f"0{decimals}%", "scientific": f"0{decimals}E+00"}
            cell.number_format = patterns[look.format.kind]
        if look.bold:
            cell.font = Font(name="Calibri", size=11, bold=True)
        if look.right:
            cell.alignment = Alignment(horizontal="right")
        styles[look] = str(cell.style_id)
    book.save(skeleton := io.BytesIO())
    return skeleton, styles


def _column(cells: SheetCells, letter: str, rows: list[str], style: str) -> list[str]:
    if cells.look.format:
        numbers = zip(rows, cells.digits, strict=True)
        return [f'<c r="{letter}{row}" s="{style}"><v>{digits}</v></c>' if digits else "" for row, digits in numbers]
    # An inline string is never run as a formula.
    texts = zip(rows, cells.escaped(_ESCAPE_IN_EXCEL, "_x005F_"), strict=True)
    start = f's="{style}" t="inlineStr"><is><t xml:space="preserve">'
    return [f'<c r="{letter}{row}" {start}{text}</t></is></c>' if text else "" for row, text in texts]


def _filled(sheet: Sheet, styles: dict[Look, str], empty: str) -> Iterator[str]:
    letters = [get_column_letter(column + 1) for column in range(len(sheet.widths))]
    before, after = _NO_CELLS.split(empty)
    yield re.sub('<dimension ref="[^"]*"', f'<dimension ref="A1:{letters[-1]}{sheet.height}"', before) + "<sheetData>"
    for span, block in sheet.pieces():
        rows = list(map(str, span))
        columns = [_column(cells, letters[at], rows, styles.get(cells.look, "0")) for at, cells in enumerate(block)]
        yield "".join(f'<row r="{row}">{"".join(cells)}</row>' for row, *cells in zip(rows, *columns, strict=True))
    yield "</sheetData>" + after


def write(sheets: list[Sheet], path: Path) -> None:
    skeleton, styles = _skeleton(sheets)
    fillers = {f"xl/worksheets/sheet{at + 1}.xml": partial(_filled, sheet, styles) for at, sheet in enumerate(sheets)}
    write_filled(skeleton, fillers, path, is_huge=any(sheet.most_bytes > PLAIN_ZIP_BYTES for sheet in sheets))
