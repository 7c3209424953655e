"""What is doubtful in a file's values, types and parts."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from saepipe.checks.finding import Check, Finding

Labels = Mapping[str, str]  # by code
_FAILED = re.compile(r"#[¡¿]?[^\W\d][\w/]{1,20}[!?]|Err:[57]\d\d")

# Rows that are left out

MISSING_ROWS = Check(
    "rows-with-missing-values",
    "caution",
    "Rows were left out for their missing values, as `na_rm` asks",
    "{{ rows | counted('row') }} of {{ table }} had missing values and were left out: "
    "{% for column, count in columns[:30] %}{{ count | figure }} in '{{ column }}'{{ ', ' if not loop.last }}"
    "{% endfor %}{% if columns[30:] %} and {{ columns[30:] | length | figure }} more{% endif %}.",
)
WEIGHTLESS_ROWS = Check(
    "rows-without-weight",
    "note",
    "Rows with weight 0 were left out",
    "{{ rows | counted('row') }} of {{ table }} had weight 0 and were left out.",
)

# Values

LOST_DIGITS = Check(
    "ids-lost-digits",
    "caution",
    "Long ids were stored in a way that drops their last digits",
    "The ids in column '{{ column }}' of {{ table }} "
    "{% if cause == 'scientific' %}are written in scientific notation, such as 1.23E+11, which drops their last digits"
    "{% elif cause == 'single' %}are stored in single precision, which keeps only 7 digits"
    "{% elif cause == 'double' %}are, or once were, stored as floating-point numbers, which keep only 15 or 16 digits"
    "{% else %}all end in zeros after their 15th digit, which is what Excel leaves of longer numbers{% endif %}. "
    "Different ids may have become one. Export the column from its origin as text.",
)
PRESUMED_POINT = Check(
    "decimal-point-presumed",
    "caution",
    "A column's points may separate thousands",
    "Column '{{ column }}' of {{ table }} has only numbers like 1.234, and was read with a decimal point, as other "
    "columns have. If the point separates thousands, set the option decimal to ','.",
)
PERCENT_SIGN = Check(
    "percent-sign-left-off",
    "caution",
    "Percentages were read as they are written, not as shares",
    "Column '{{ column }}' of {{ table }} was read with '{{ unit }}' left off, so 12{{ unit }} counts as 12. "
    "Check that other tables and options use that scale.",
)
LABELLED_NUMBERS = Check(
    "labelled-numbers",
    "caution",
    "Some values of a numeric column have labels, as codes for missing values do",
    "Column '{{ column }}' was read as numbers, though some have labels: "
    "{% for code, label in labels[:12] %}{{ code }} = '{{ label }}'{{ ', ' if not loop.last }}{% endfor %}"
    "{% if labels[12:] %} and {{ labels[12:] | length | figure }} more{% endif %}. "
    "If these stand for missing values, list them in the option na_values.",
)
IMPOSSIBLE_DATE = Check(
    "impossible-date",
    "caution",
    "A column of dates holds a code that is no date",
    "Column '{{ column }}' has an impossible date, so its dates were read as numbers.",
)
DURATIONS = Check(
    "durations-in-seconds",
    "note",
    "A column of times holds durations, which were read as seconds",
    "Column '{{ column }}' holds durations outside 0 to 24 hours, so it was read as seconds, not as times of day.",
)
FAILED_FORMULAS = Check(
    "failed-formulas",
    "caution",
    "A spreadsheet's error, such as #REF!, counts as an id or a category",
    "Column '{{ column }}' of {{ table }} has the error {{ errors | listing }} of a failed formula, which counts as an "
    "id or a category. Correct the formula, or list the error in the option na_values.",
    merges=("errors",),
)
UNCALCULATED_FORMULAS = Check(
    "uncalculated-formulas",
    "caution",
    "A workbook stores formulas without their results",
    "'{{ file }}' has {{ cells | counted('formula') }} without a stored result, read as missing, from row {{ row }} "
    "on. Open the file in a spreadsheet program and save it.",
)
UNFINISHED_STREAM = Check(
    "unfinished-stream",
    "caution",
    "An Arrow stream lacks the mark of its end",
    "'{{ file }}' lacks the mark that ends an Arrow stream, so it may be cut short. Check its number of rows.",
)
R_OBJECTS = Check(
    "column-of-r-objects",
    "note",
    "A column of an R file holds lists or other objects",
    "Column '{{ column }}' holds R objects, not values, and was read as missing.",
)
EQUAL_LINKS = Check(
    "links-weighted-equally",
    "note",
    "The numbers of a .gwt file were not taken as weights",
    "All links in '{{ file }}' were given the same weight, since its numbers are usually distances.",
)
SEVERAL_SHEETS = Check(
    "several-sheets",
    "caution",
    "A workbook has several sheets, and none was named",
    "'{{ file }}' has the sheets {{ sheets | listing }}"
    "{% for sheet in hidden[:12] %}, '{{ sheet }} (hidden)'{% endfor %}. "
    "'{{ chosen }}' was read; the option sheet picks another.",
)

# Tables in parts

COPIES_LEFT_OUT = Check(
    "parts-copies-left-out",
    "note",
    "Backups of a table's parts, or the same parts in another format, were not read",
    "In '{{ where }}', these were left out as copies: {{ files | listing }}.",
)
OTHER_FILES = Check(
    "parts-other-files",
    "caution",
    "Files beside a table's parts were not read",
    "In '{{ where }}', these are no part of the table: {{ files | listing }}.",
)
IDENTICAL_PARTS = Check(
    "parts-identical",
    "serious",
    "Two parts of a table are the same file, so its rows count twice",
    "In '{{ where }}', {{ files | listing }} are identical, and both were read. If one is a copy, remove it.",
)
PARTS_STACKED = Check(
    "parts-stacked",
    "note",
    "Files with unlike names were read as one table",
    "'{{ where }}' was read as one table from {{ files | counted('file') }}: {{ files | listing }}.",
)
COLUMN_LACKING = Check(
    "parts-lack-column",
    "caution",
    "Some parts of a table lack a column",
    "Column '{{ column }}' is not in {{ files | listing(5) }}, and is missing there.",
)
LABELS_AND_CODES = Check(
    "parts-labels-and-codes",
    "caution",
    "A column has value labels in some parts of a table only",
    "Column '{{ column }}' has labels in some parts and codes in others. Set the option labels to false.",
)
CODES_REASSIGNED = Check(
    "parts-codes-reassigned",
    "serious",
    "The parts of a table were matched by codes, but give their labels to other codes",
    "In column '{{ column }}', the files {{ files | listing(5) }} give the same labels to different codes, such as "
    "{{ domains | named(4) }}. Rows were matched by code, so unlike ones count as one. "
    "To match them by label, name the column in the option labels.",
)
CODES_RELABELLED = Check(
    "parts-codes-relabelled",
    "caution",
    "A code has different labels in the parts of a table",
    "In column '{{ column }}', the files {{ files | listing(5) }} give different labels to the same code: "
    "{{ domains | named(6) }}. {% if in_words %}They count as different. If they are the same, set the option labels "
    "to false.{% else %}They count as one. If they differ, name the column in the option labels.{% endif %}",
)
POSSIBLE_NAMESAKES = Check(
    "parts-possible-namesakes",
    "caution",
    "Parts of a table that cover different places share a label",
    "In column '{{ column }}', the files {{ files | listing(5) }} differ in most labels but share "
    "{{ domains | named }}, under codes that do not agree. Each counts as one. If they are namesakes, give them "
    "different labels, or set the option labels to false where the codes tell them apart.",
)


def failed_formulas(labels: Sequence[str], column: str, table: str) -> list[Finding]:
    errors = [label for label in labels if label.startswith(("#", "Err:")) and _FAILED.fullmatch(label)]
    return [FAILED_FORMULAS(column=column, table=table, errors=errors)] if errors else []


def namesakes(declared: Sequence[Labels], in_use: Sequence[Labels]) -> set[str]:
    """The labels that one file gives to several codes, which some part has rows of under that label."""
    used, found = {pair for labels in in_use for pair in labels.items()}, set()
    for labels in declared:
        first: dict[str, str] = {}
        found |= {
            label for code, label in labels.items() if (code, label) in used and first.setdefault(label, code) != code
        }
    return found


def _key(label: str) -> str:
    return " ".join(label.casefold().split())


def labels_across_parts(
    column: str, files: Sequence[str], in_use: Sequence[Labels], kept_apart: Collection[str], in_words: bool
) -> Finding | None:
    """Whether matching the parts by label, or else by code, joins what differs or splits what is the same."""
    codes_of, labels_of, parts_with, spelling = defaultdict(set), defaultdict(set), defaultdict(set), {}
    for part, labels in enumerate(in_use):
        for code, label in labels.items():
            spelling[key := label if in_words else _key(label)] = label
            codes_of[key].add(code)
            labels_of[code].add(key)
            parts_with[key].add(part)
    relabelled = [key for key, codes in codes_of.items() if any(len(labels_of[code]) > 1 for code in codes)]
    common = [key for key, parts in parts_with.items() if len(parts) > 1 and spelling[key] not in kept_apart]
    moved = [key for key in common if len(codes_of[key]) > 1]
    # Rounds of a survey share most labels, whatever their codes. Its provinces share few.
    are_rounds = 2 * len(common) > len(codes_of)
    if not in_words:
        reassigned = [key for key in relabelled if key in moved]
        check, keys = (CODES_REASSIGNED, reassigned) if reassigned else (CODES_RELABELLED, relabelled)
    elif are_rounds:
        kept = {code for code, keys in labels_of.items() if len(keys) > 1 and keys.isdisjoint(moved)}
        check, keys = CODES_RELABELLED, [key for key in relabelled if codes_of[key] <= kept]
    else:
        check, keys = POSSIBLE_NAMESAKES, common if relabelled else moved
    return (
        check(column=column, files=files, domains=[spelling[key] for key in keys], in_words=in_words) if keys else None
    )
