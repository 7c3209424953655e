"""Workbooks in the OpenDocument format."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from odf import config, element, namespaces, number, style, table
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


class _Rows(element.Text):
    """A table's rows, written straight to XML. An odfpy element for each cell takes minutes for a large country."""

    def __init__(self, sheet: Sheet, style_of: Callable[[Cell], str]) -> None:
        super().__init__("")
        self.sheet, self.style_of = sheet, style_of

    def _cell(self, cell: Cell) -> str:
        if cell.value is None:
            return "<table:table-cell/>"
        if cell.format and not isinstance(cell.value, str):
            kind = "percentage" if cell.format.kind == "percent" else "float"
            value, shown = f'office:value-type="{kind}" office:value="{cell.value!r}"', cell.format.text(cell.value)
        else:
            value, shown = 'office:value-type="string"', re.sub("^ |(?<= ) ", "<text:s/>", escape(str(cell.value)))
        look = f'table:style-name="{self.style_of(cell)}"'
        return f"<table:table-cell {look} {value}><text:p>{shown}</text:p></table:table-cell>"

    def toXml(self, level: int, file: Any) -> None:
        for row in self.sheet.rows:
            file.write(f"<table:table-row>{''.join(map(self._cell, row or [Cell(None)]))}</table:table-row>")


def write(sheets: list[Sheet], path: Path) -> None:
    book, styles = OpenDocumentSpreadsheet(), dict[tuple[Any, ...], str]()
    for number_format, bold, right in dict.fromkeys(cell[1:] for sheet in sheets for row in sheet.rows for cell in row):
        name = styles[number_format, bold, right] = f"saepipe{len(styles)}"
        look = style.Style(name=name, family="table-cell")
        if number_format:
            book.styles.addElement(_number_style(f"{name}number", number_format))
            look.setAttribute("datastylename", f"{name}number")
        if right:
            look.addElement(style.ParagraphProperties(textalign="end"))
        book.styles.addElement(_with(look, style.TextProperties(fontweight="bold" if bold else "normal")))

    @cache
    def column_style(width: int) -> str:
        size = style.TableColumnProperties(columnwidth=f"{width * CENTIMETRES_PER_CHARACTER:.2f}cm")
        book.automaticstyles.addElement(_with(style.Style(name=f"column{width}", family="table-column"), size))
        return f"column{width}"

    for sheet in sheets:
        columns = [table.TableColumn(stylename=column_style(width)) for width in sheet.widths]
        page = _with(table.Table(name=sheet.name), *columns)
        page.appendChild(_Rows(sheet, lambda cell: styles[cell[1:]]))
        book.spreadsheet.addElement(page)
    book.settings.namespaces[namespaces.TEXTNS] = "text"
    # LibreOffice ignores the view settings unless their name's prefix is declared.
    book.settings.namespaces["http://openoffice.org/2004/office"] = "ooo"
    book.settings.addElement(_view_settings(sheets))
    book.save(str(path))
