"""A table in a web page or in Excel 2003's XML, which is what many databases export under the ending .xls."""

from html.parser import HTMLParser
from typing import Any

from saepipe._errors import InputError
from saepipe.checks.layouts import SEVERAL_TABLES
from saepipe.inputs.encodings import detect_encoding
from saepipe.inputs.formats.file import File
from saepipe.inputs.formats.workbooks import cells_source
from saepipe.inputs.source import Source, Traits
from saepipe.options.reading import ReadOptions

_CELLS = ("td", "th", "cell")
_MAX_COLUMNS = 16_384  # as in Excel


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[dict[int, str]]] = []  # each row has its cells by position
        self.position, self.next_position, self.in_cell = 0, 0, False
        self.taken_until: dict[int, int] = {}  # the last row that a cell from above covers

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append([])
            self.taken_until, self.in_cell = {}, False
        elif tag in ("tr", "row") and self.tables:
            self.tables[-1].append({})
            self.next_position, self.in_cell = 0, False
        elif tag in _CELLS and self.tables and self.tables[-1]:
            counts = {key: min(int(value), _MAX_COLUMNS) for key, value in attrs if value and value.isdecimal()}
            row_number = len(self.tables[-1])
            self.position = counts.get("ss:index", self.next_position + 1) - 1
            while self.taken_until.get(self.position, 0) >= row_number:
                self.position += 1
            self.next_position = self.position + counts.get("colspan", counts.get("ss:mergeacross", 0) + 1)
            covered = range(self.position, self.next_position)
            self.taken_until |= dict.fromkeys(covered, row_number + counts.get("rowspan", 1) - 1)
            self.in_cell = True
        elif tag == "br":
            self.handle_data(" ")
        elif tag == "comment":
            self.in_cell = False

    def handle_endtag(self, tag: str) -> None:
        self.in_cell = self.in_cell and tag not in (*_CELLS, "table")

    def handle_data(self, data: str) -> None:
        if self.in_cell:
            row = self.tables[-1][-1]
            row[self.position] = row.get(self.position, "") + data


def markup_source(file: File, options: ReadOptions) -> Source:
    encoding, note = (options.encoding, None) if options.encoding else detect_encoding(file.open, str(file.name))
    parser, traits = _Tables(), Traits(notes=[note] if note else [])
    with file.open() as content:
        parser.feed(content.read().decode(encoding))
    tables = [table for table in parser.tables if len(table) > 1 and any(table)]
    if not tables:
        raise InputError(f"'{file}' is a web page or XML without a table. If it was downloaded, fetch it again.")
    if len(tables) > 1:
        traits.note(SEVERAL_TABLES(file=str(file.name), count=len(tables)))
    table = max(tables, key=len)
    width = 1 + max(max(row) for row in table if row)
    rows: list[list[Any]] = [[" ".join(row.get(at, "").split()) for at in range(width)] for row in table]
    return cells_source(rows, file, options, traits)
