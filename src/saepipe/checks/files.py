"""What is doubtful in a file's values, types and parts."""

from saepipe.checks.finding import Check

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
