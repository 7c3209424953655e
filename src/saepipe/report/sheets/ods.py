"""Workbooks in the OpenDocument format."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from odf import config, namespaces, number, style, table
from odf.opendocument import OpenDocumentSpreadsheet

from saepipe.report.sheets.cells import PLAIN_ZIP_BYTES, Format, Look, Sheet, SheetCells, looks_of, write_filled

CENTIMETRES_PER_CHARACTER = 0.2
_BLANK = "<table:table-cell/>"
_END_OF_SHEET = "</table:table>"
_DROPPED_SPACE = re.compile("(?<=[\0 ]) ")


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


def _frozen(columns: int) -> list[Any]:
    items = {
        "HorizontalSplitMode": ("short", 2),
        "VerticalSplitMode": ("short", 2),
        "HorizontalSplitPosition": ("int", columns),
        "VerticalSplitPosition": ("int", 1),
        "ActiveSplitRange": ("short", 3),
        "PositionRight": ("int", columns),
        "PositionBottom": ("int", 1),
    }
    return [config.ConfigItem(name=name, type=kind, text=str(value)) for name, (kind, value) in items.items()]


def _skeleton(sheets: list[Sheet], styles: dict[Look, str]) -> io.BytesIO:
    """The workbook with its styles, column widths and frozen panes, but no cells."""
    book = OpenDocumentSpreadsheet()
    for look, name in styles.items():
        cell = style.Style(name=name, family="table-cell")
        if look.format:
            book.styles.addElement(_number_style(f"{name}number", look.format))
            cell.setAttribute("datastylename", f"{name}number")
        if look.right:
            cell.addElement(style.ParagraphProperties(textalign="end"))
        book.styles.addElement(_with(cell, style.TextProperties(fontweight="bold" if look.bold else "normal")))
    for width in sorted({width for sheet in sheets for width in sheet.widths}):
        size = style.TableColumnProperties(columnwidth=f"{width * CENTIMETRES_PER_CHARACTER:.2f}cm")
        book.automaticstyles.addElement(_with(style.Style(name=f"column{width}", family="table-column"), size))
    for sheet in sheets:
        columns = [table.TableColumn(stylename=f"column{width}") for width in sheet.widths]
        book.spreadsheet.addElement(_with(table.Table(name=sheet.name), *columns))
    book.settings.namespaces[namespaces.TEXTNS] = "text"
    # LibreOffice ignores the view settings unless their name's prefix is declared.
    book.settings.namespaces["http://openoffice.org/2004/office"] = "ooo"
    tables = config.ConfigItemMapNamed(name="Tables")
    for sheet in sheets:
        items = _frozen(sheet.frozen) if sheet.frozen else []
        tables.addElement(_with(config.ConfigItemMapEntry(name=sheet.name), *items))
    view = _with(config.ConfigItemMapEntry(), config.ConfigItem(name="ViewId", type="string", text="view1"), tables)
    views = _with(config.ConfigItemMapIndexed(name="Views"), view)
    book.settings.addElement(_with(config.ConfigItemSet(name="ooo:view-settings"), views))
    book.write(skeleton := io.BytesIO())
    return skeleton


def _column(cells: SheetCells, style_name: str) -> list[str]:
    start, end = f'<table:table-cell table:style-name="{style_name}" office:value-type=', "</text:p></table:table-cell>"
    if cells.look.format is None:
        texts = cells.escaped(_DROPPED_SPACE, "<text:s/>")
        return [f'{start}"string"><text:p>{text}{end}' if text else _BLANK for text in texts]
    start += '"percentage"' if cells.look.format.kind == "percent" else '"float"'
    spec = cells.look.format.spec
    return [
        f'{start} office:value="{digits}"><text:p>{value:{spec}}{end}' if digits else _BLANK
        for value, digits in zip(np.asarray(cells.values).tolist(), cells.digits, strict=True)
    ]


def write(sheets: list[Sheet], path: Path) -> None:
    styles = {look: f"saepipe{place}" for place, look in enumerate(looks_of(sheets))}

    def content(empty: str) -> Iterator[str]:
        *starts, rest = empty.split(_END_OF_SHEET)
        for start, sheet in zip(starts, sheets, strict=True):
            yield start
            for _, block in sheet.pieces():
                rows = zip(*(_column(cells, styles.get(cells.look, "")) for cells in block), strict=True)
                yield "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
            yield _END_OF_SHEET
        yield rest

    is_huge = sum(sheet.most_bytes for sheet in sheets) > PLAIN_ZIP_BYTES
    write_filled(_skeleton(sheets, styles), {"content.xml": content}, path, is_huge=is_huge)
