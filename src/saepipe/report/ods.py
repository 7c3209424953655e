"""Workbooks in the OpenDocument format."""

from functools import cache
from pathlib import Path
from typing import Any

from odf import config, number, style, table, teletype, text
from odf.opendocument import OpenDocumentSpreadsheet

from saepipe.report.workbook import Cell, Format, Sheet

CENTIMETRES_PER_CHARACTER = 0.2
_FROZEN = {
    "HorizontalSplitMode": ("short", 2),
    "VerticalSplitMode": ("short", 2),
    "HorizontalSplitPosition": ("int", 1),
    "VerticalSplitPosition": ("int", 1),
    "ActiveSplitRange": ("short", 3),
    "PositionRight": ("int", 1),
    "PositionBottom": ("int", 1),
}


def _with(parent: Any, *children: Any) -> Any:
    for child in children:
        parent.addElement(child)
    return parent


def _number_style(name: str, number_format: Format) -> Any:
    digits = {"decimalplaces": number_format.decimals, "minintegerdigits": 1}
    if number_format.kind == "percent":
        return _with(number.PercentageStyle(name=name), number.Number(**digits), number.Text(text="%"))
    if number_format.kind == "scientific":
        return _with(number.NumberStyle(name=name), number.ScientificNumber(minexponentdigits=2, **digits))
    return _with(number.NumberStyle(name=name), number.Number(grouping="true", **digits))


def _view_settings(sheets: list[Sheet]) -> Any:
    tables = config.ConfigItemMapNamed(name="Tables")
    for sheet in sheets:
        items = [config.ConfigItem(name=name, type=kind, text=str(value)) for name, (kind, value) in _FROZEN.items()]
        tables.addElement(_with(config.ConfigItemMapEntry(name=sheet.name), *(items if sheet.is_table else [])))
    view = _with(config.ConfigItemMapEntry(), config.ConfigItem(name="ViewId", type="string", text="view1"), tables)
    return _with(config.ConfigItemSet(name="ooo:view-settings"), _with(config.ConfigItemMapIndexed(name="Views"), view))


def write(sheets: list[Sheet], path: Path) -> None:
    book = OpenDocumentSpreadsheet()

    @cache
    def cell_style(number_format: Format | None, bold: bool, right: bool) -> str:
        name = f"cell{len(book.automaticstyles.childNodes)}"
        look = style.Style(name=name, family="table-cell")
        if number_format:
            book.styles.addElement(_number_style(f"{name}number", number_format))
            look.setAttribute("datastylename", f"{name}number")
        if right:
            look.addElement(style.ParagraphProperties(textalign="end"))
        book.automaticstyles.addElement(_with(look, style.TextProperties(fontweight="bold" if bold else "normal")))
        return name

    @cache
    def column_style(width: int) -> str:
        size = style.TableColumnProperties(columnwidth=f"{width * CENTIMETRES_PER_CHARACTER:.2f}cm")
        book.automaticstyles.addElement(_with(style.Style(name=f"column{width}", family="table-column"), size))
        return f"column{width}"

    def written(cell: Cell) -> Any:
        if cell.value is None:
            return table.TableCell()
        look = cell_style(cell.format, cell.bold, cell.right)
        if cell.format and not isinstance(cell.value, str):
            kind = "percentage" if cell.format.kind == "percent" else "float"
            return _with(
                table.TableCell(valuetype=kind, value=repr(cell.value), stylename=look),
                text.P(text=cell.format.text(cell.value)),
            )
        teletype.addTextToElement(paragraph := text.P(), cell.value)
        return _with(table.TableCell(valuetype="string", stylename=look), paragraph)

    for sheet in sheets:
        columns = [table.TableColumn(stylename=column_style(width)) for width in sheet.widths]
        rows = [_with(table.TableRow(), *map(written, row or [Cell(None)])) for row in sheet.rows]
        book.spreadsheet.addElement(_with(table.Table(name=sheet.name), *columns, *rows))
    # LibreOffice ignores the view settings unless their name's prefix is declared.
    book.settings.namespaces["http://openoffice.org/2004/office"] = "ooo"
    book.settings.addElement(_view_settings(sheets))
    book.save(str(path))
