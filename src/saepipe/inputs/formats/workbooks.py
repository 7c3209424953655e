"""Spreadsheets: xlsx, xls and ods."""

from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs.formats.cells import cells_source
from saepipe.inputs.formats.file import File, NoRows
from saepipe.inputs.source import Source, Traits
from saepipe.options.reading import ReadOptions


def _choose_sheet(workbook: CalamineWorkbook, file: File, name: str | None, traits: Traits) -> list[list[Any]]:
    """The first sheet that holds a table and that its author could see."""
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
        titles = listing([*tables, *(f"{title} (hidden)" for title in hidden)])
        traits.note(f"'{file.name}' has the sheets {titles}. '{wide[0]}' was read; the option sheet picks another.")
    return sheets[wide[0]].to_python(skip_empty_area=False)


def workbook_source(file: File, options: ReadOptions) -> Source:
    traits = Traits()
    # From a stream, the reader goes by the content and not by the ending.
    with file.local.open("rb") as content, CalamineWorkbook.from_filelike(content) as workbook:
        rows = _choose_sheet(workbook, file, options.sheet, traits)
    return cells_source(rows, file, options, traits)
