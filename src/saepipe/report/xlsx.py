"""Workbooks in Excel's format."""

from pathlib import Path

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from saepipe.report.workbook import Format, Sheet


def _pattern(number_format: Format) -> str:
    decimals = "." + "0" * number_format.decimals if number_format.decimals else ""
    return {"fixed": f"#,##0{decimals}", "percent": f"0{decimals}%", "scientific": f"0{decimals}E+00"}[
        number_format.kind
    ]


def write(sheets: list[Sheet], path: Path) -> None:
    book, bold, right = (
        Workbook(write_only=True),
        Font(name="Calibri", size=11, bold=True),
        Alignment(horizontal="right"),
    )
    for sheet in sheets:
        page = book.create_sheet(sheet.name)
        for column, width in enumerate(sheet.widths, start=1):
            page.column_dimensions[get_column_letter(column)].width = width
        page.freeze_panes = "B2" if sheet.is_table else None
        for row in sheet.rows:
            cells = [WriteOnlyCell(page, cell.value) for cell in row]
            for written, cell in zip(cells, row, strict=True):
                if isinstance(cell.value, str):
                    written.data_type = "s"  # or openpyxl would store text that starts with = as a formula
                if cell.format:
                    written.number_format = _pattern(cell.format)
                if cell.bold:
                    written.font = bold
                if cell.right:
                    written.alignment = right
            page.append(cells)
    book.save(path)
