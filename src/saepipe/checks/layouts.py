"""What was made of a file's layout: its header, and rows that may be no data."""

import re
from collections.abc import Sequence

from saepipe._errors import clipped
from saepipe.checks.finding import Check, Finding

_FILE = "{% if file %}'{{ file }}'{% else %}The file{% endif %} "
# `domains` has the rows' labels, and `details` their numbers.
_ROWS = (
    "{% for label in domains[:12] %}{% if label is none %}a withheld row{% else %}row {{ details[loop.index0] }} "
    "({% if label %}'{{ label }}'{% else %}no label{% endif %}){% endif %}{% if not loop.last %}, {% endif %}"
    "{% endfor %}{% if domains[12:] %} and {{ domains[12:] | length | figure }} more{% endif %}"
)
_REMOVE = "delete it, or leave it out with a table's `where`"
_KEEP = "set the option keep_totals (for a DataFrame, its attrs['keep_totals'])."

ENCODING_GUESSED = Check(
    "encoding-guessed",
    "caution",
    "A file is not in UTF-8, and its code page was guessed",
    _FILE + "is not UTF-8 and was read as {{ encoding }}. If '{{ example }}' looks wrong, set the option encoding.",
)
SEVERAL_TABLES = Check(
    "several-tables-in-page",
    "caution",
    "A web page has several tables, and the longest was read",
    _FILE + "has {{ count }} tables. The longest was read.",
)
HEADER_JOINED = Check(
    "header-rows-joined",
    "note",
    "The column names were made of two rows",
    _FILE + "has a header of two rows, which were joined: {{ columns | listing(6) }}.",
)
SECOND_HEADER = Check(
    "second-header-left-out",
    "note",
    "A row of units or descriptions below the header was left out",
    _FILE + "has a second header row, which was left out: {{ cells | listing(4) }}. "
    "If it is data, set the option header_row to {{ row }}.",
)
POSSIBLE_HEADER = Check(
    "possible-second-header",
    "caution",
    "The first record has words where the others have numbers, and may belong to the header",
    _FILE + "has words in place of numbers in its first row, which counts as data. If they mean 'missing', list them "
    "in na_values; if they belong to the header, set the option header_row to [{{ row }}, {{ row + 1 }}].",
)
REPEATED_HEADER = Check(
    "repeated-header",
    "note",
    "The header stands again among the rows, and was left out there",
    _FILE + "repeats its header among its rows, as joined files do. The repeats were left out.",
)
FOOTNOTES = Check(
    "footnotes-left-out",
    "note",
    "Notes below a table were left out",
    _FILE + "ends in {{ lines | counted('line') }} of notes, left out: {{ lines | listing(5) }}.",
)
POSSIBLE_FOOTNOTES = Check(
    "possible-footnotes",
    "caution",
    "A last row without values may be a footnote, but counts as data",
    _FILE + "ends in rows without values that may be footnotes, but count as data: {{ domains | named(5) }}. "
    "If a row is one, " + _REMOVE + ".",
)
ROWS_IN_A_CELL = Check(
    "rows-within-a-cell",
    "serious",
    "A quoted cell holds lines that look like rows of the table",
    _FILE + "has a quoted cell near line {{ line }} whose lines look like rows of the table. They did not count as "
    "rows. If they are, remove the quotation marks around them.",
)
LAST_CELL_SHORT = Check(
    "text-cut-short",
    "caution",
    "A text file ends without a line break, in a cell that looks unfinished",
    _FILE + "may have been cut short: it ends without a line break, and its last cell looks unfinished. "
    "Copy or export it again. If it is whole, end it with a line break.",
)
TOTALS_LEFT_OUT = Check(
    "totals-left-out",
    "note",
    "Rows that are the totals of other rows were left out",
    "In {{ table }}, {{ domains | counted('row') }} held the sums or means of other rows, and did not count as data: "
    + f"{_ROWS}. To keep such rows, {_KEEP}",
)
POSSIBLE_TOTALS = Check(
    "possible-totals",
    "caution",
    "A row may be the total or the mean of other rows, but counts as data",
    "In {{ table }}, "
    + f"{_ROWS} may be a total or a mean of other rows, but counts as data. If it is one, {_REMOVE}; if not, {_KEEP}",
)


def looks_unfinished(cells: Sequence[str]) -> bool:
    """Whether a column's last cell is the start of another, in its pattern of digits, and like none as a whole."""
    *others, last = (re.sub(r"\d", "0", cell.strip()[:100]) for cell in cells)
    return len(others) >= 10 and last not in others and any(other.startswith(last) for other in others)


def totals_rows(check: Check, table: str, labels: dict[int, str]) -> list[Finding]:
    """`labels` are by row number."""
    rows = sorted(labels)
    return [check(table=table, domains=[clipped(labels[row]) for row in rows], details=rows)] if rows else []
