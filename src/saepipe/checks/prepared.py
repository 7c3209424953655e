"""What joining, deriving, filtering, aggregating and combining tables did, and how columns enter a formula."""

import re
from collections.abc import Iterable

from saepipe.checks.finding import Check, Finding

ROWS_FILTERED = Check(
    "rows-filtered",
    "note",
    "`where` removed rows",
    "The condition {{ condition }} removed {{ removed | figure }} of the {{ rows | counted('row') }} of {{ table }}"
    "{% if undecided %}, {{ undecided | figure }} of them for a missing value{% endif %}.",
)
MISSING_TAKES_ELSE = Check(
    "missing-takes-else",
    "caution",
    "Rows with a missing value got the ELSE of a CASE or an if()",
    "{{ place }}: rows whose condition has a missing value got the value after ELSE, or the last of if(). To keep them "
    "missing, write a WHEN for that value too, and no ELSE. If it is meant, write WHEN x IS NULL THEN … first.",
)
ARGUMENT_SKIPPED = Check(
    "argument-skipped",
    "caution",
    "least, greatest or concat passed over a missing value",
    "{{ place }}: {{ function }}() skips missing values, so some rows got a result from its other arguments alone. "
    "To keep them missing, write {% if function in ('least', 'greatest') %}"
    "CASE WHEN a + b IS NOT NULL THEN {{ function }}(a, b) END{% else %}a || b{% endif %}. "
    "To fill them in, write coalesce(a, …).",
)
SUM_SKIPS_MISSING = Check(
    "sum-skips-missing",
    "note",
    "A sum or mean over rows is that of the rows that have a value",
    "{{ place }}: {{ function }}() skips missing values, and is missing where all are.",
)
CAST_ROUNDS = Check(
    "cast-rounds",
    "caution",
    "A cast to a whole number rounded, where R and Stata cut off the decimals",
    "{{ place }}: the cast to a whole number rounds. Write trunc(x) to cut off the decimals, or round(x) to round.",
)
ROUND_TO_UNIT = Check(
    "round-to-unit",
    "caution",
    "round() was given what looks like a unit, as in Stata, and changes nothing",
    "{{ place }}: round() takes a number of decimals, and so changes nothing here. "
    "To round to a unit, write round(x / unit) * unit.",
)
LABELS_BY_ALPHABET = Check(
    "labels-by-alphabet",
    "caution",
    "Categories were compared or sorted by their labels, not by their codes",
    "{{ place }}: the categories of '{{ column }}' are ordered by the alphabet there, which is not their own order. "
    "Name those that you mean with IN (…), or read their codes with the option labels set to false.",
)
JOINED_COLUMNS_RENAMED = Check(
    "joined-columns-renamed",
    "note",
    "Columns of a joined table got a suffix, since their names were taken",
    "Columns of {{ table }} whose names were taken are called {{ columns | listing }}.",
    merges=("columns",),
)
COLUMN_NOT_AGGREGATED = Check(
    "column-not-aggregated",
    "note",
    "`aggregate` left out a column that it could not read",
    "A column was left out of the domain means. {{ error }}",
)
MEANS_SKIP_MISSING = Check(
    "means-skip-missing",
    "caution",
    "The means of `aggregate` are those of the rows that have a value",
    "The domain means of {{ table }} skip missing values: {% for column in columns[:12] %}"
    "{{ counts[loop.index0] | figure }} in '{{ column }}'{{ ', ' if not loop.last }}{% endfor %}"
    "{% if columns[12:] %} and {{ columns[12:] | length | figure }} more{% endif %}.",
)
ONE_YEAR_FOR_ALL = Check(
    "one-year-for-all",
    "caution",
    "A combined table has one year, and serves all years",
    "{{ table }} has only the year {{ year }}, and was used for all years.",
)
DOMAINS_NOT_COMBINED = Check(
    "domains-not-combined",
    "caution",
    "Domains that the first of the combined tables lacks were left out",
    "{% set hints = [] %}{% for near in details %}"
    '{% set _ = hints.append(near and "perhaps \'" ~ near ~ "\'") %}{% endfor %}'
    "{{ domains | counted('domain') }} of {{ table }} had no covariates in {{ first }} and were left out: "
    "{{ domains | named(12, hints) }}.",
)
COMBINED_COLUMNS_RENAMED = Check(
    "combined-columns-renamed",
    "note",
    "Columns that several combined tables have got a suffix",
    "Several tables have the columns {{ columns | listing }}. Those of {{ table }} got the suffix '{{ suffix }}'.",
)
UNITS_AS_CATEGORIES = Check(
    "units-as-categories",
    "caution",
    "A covariate of numbers with a unit enters the model as categories",
    "Column '{{ column }}' of {{ table }} enters the model as {{ count }} categories, each a number with "
    "'{{ unit }}'. If these are numbers, remove their units; if not, write C({{ column }}).",
)
CODES_AS_NUMBER = Check(
    "codes-as-number",
    "caution",
    "A covariate with leading zeros enters the model as a number",
    "Column '{{ column }}' has codes like 01 in {{ table }}, but enters the model as a number. "
    "Write C({{ column }}) for a category.",
)
SPLINE_EXTRAPOLATED = Check(
    "spline-extrapolated",
    "caution",
    "A covariate in bs() goes beyond its range in the survey",
    "Column '{{ column }}' of {{ table }} goes beyond its range in {{ survey }}, and bs() continues as a cubic there, "
    "which can swing far. ns() continues as a straight line.",
)


def units_as_categories(labels: Iterable[str], column: str, table: str) -> list[Finding]:
    """For labels that all resemble numbers: whether they have the same word before or after them."""
    units = [re.sub(r"[-+]?\d[\d.,' ]*", "", label, count=1).strip() for label in labels]
    if len(set(units)) != 1 or not units[0]:
        return []
    return [UNITS_AS_CATEGORIES(column=column, table=table, count=len(units), unit=units[0])]
