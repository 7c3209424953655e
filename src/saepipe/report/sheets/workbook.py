"""What a workbook holds: the summary, and a sheet for each series."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from saepipe.options.presentation import SheetOptions
from saepipe.report.escaping import printable
from saepipe.report.series import Series
from saepipe.report.sheets import cells as sheets
from saepipe.report.sheets.cells import PLAIN, Block, Format, Look, Sheet, SheetCells
from saepipe.report.views import Names, at_all_levels
from saepipe.results.bare import described, has_mse
from saepipe.results.result import Result
from saepipe.results.summary import number_text, sections

_COUNT, _PERCENT = Format("fixed", 0), Format("percent", 1)
_NAME_LENGTH = 31  # of a sheet
_SHORTEST_WORD = 4


def _texts(values: Sequence[str], look: Look = PLAIN) -> SheetCells:
    return SheetCells([printable(text)[: sheets.MOST_CHARACTERS] for text in values], look)


def _heading(text: str, right: bool = False) -> SheetCells:
    return _texts([text], Look(bold=True, right=right))


def _cell(value: Any) -> SheetCells:
    if isinstance(value, bool | np.bool_):
        return _texts(["yes" if value else "no"])
    if not isinstance(value, int | float | np.number):
        return _texts([number_text(value)])
    text = number_text(value)
    own = Format("scientific", 3) if "e" in text else Format("fixed", len(text.partition(".")[2]))
    return SheetCells(np.array([value], dtype=float), Look(own))


def _summary(result: Result, options: SheetOptions) -> Sheet:
    rows: list[Block] = [[_heading(described(result).title)]]
    for section in sections(result):
        rows += [[], [_heading(section.title)]]
        if section.header:
            above = zip(section.header, section.rows[0], strict=True)
            rows.append([_heading(name, right=not isinstance(value, str | bool)) for name, value in above])
        if section.title == "Warnings":
            rows += [[_cell(line)] for (text,) in section.rows for line in textwrap.wrap(text, 120)]
        else:
            rows += [[_cell(value) for value in row] for row in section.rows]
    if has_mse(result):
        flags = zip(("reliable", "use with caution"), options.cv_limits, strict=False)
        rows += [[], [_heading("Reliability: largest CV")]]
        rows += [[_cell(flag), SheetCells(np.array([limit]), Look(_PERCENT))] for flag, limit in flags]
    return Sheet("Summary", rows)


def _columns(series: Series, options: SheetOptions) -> list[tuple[str, SheetCells]]:
    """Each column with its heading."""
    own = Format("percent" if series.unit == "share" else "fixed", series.decimals)
    columns = [("Domain", _texts(series.rows.index.tolist()))]

    def add(heading: str, source: Series, column: str, number_format: Format, always: bool = False) -> None:
        if always or source.has(column):
            columns.append((heading, SheetCells(source.values(column), Look(number_format))))

    if "name" in series.rows:
        columns.append(("Name", _texts(series.rows["name"].tolist())))
    add(series.label + " in %" * (series.unit == "percent"), series, "estimate", own, always=True)
    if with_mse := series.has("mse"):
        if options.mse:
            add("MSE", series, "mse", _COUNT if series.rows["mse"].median() >= 1000 else Format("scientific", 2))
        if options.cv:
            add("CV", series, "cv", _PERCENT, always=True)
        add("Lower limit", series, "ci_lower", own, always=True)
        add("Upper limit", series, "ci_upper", own, always=True)
    if with_mse or series.withheld.any():
        columns.append(("Reliability", SheetCells(series.reliability(options.cv_limits))))
    add("Sample size", series, "n_sample", _COUNT, always=True)
    columns.append(("In sample", SheetCells(["yes" if flag else "no" for flag in series.rows["in_sample"].tolist()])))
    add("Population", series, "population", _COUNT)
    if direct := series.direct:
        add("Direct estimate", direct, "estimate", own, always=True)
        if options.cv:
            add("Direct CV", direct, "cv", _PERCENT)
        columns.append(("Direct reliability", SheetCells(direct.reliability(options.cv_limits))))
    add(f"Rank{series.stage}", series, "rank", _COUNT)
    add("Rank, lower limit", series, "rank_lower", _COUNT)
    add("Rank, upper limit", series, "rank_upper", _COUNT)
    add(f"Among the poorest fifth{series.stage}", series, "p_poorest_fifth", _PERCENT)
    add(series.change_name + series.stage, series, "change", own)
    add("Change, lower limit", series, "change_lower", own)
    add("Change, upper limit", series, "change_upper", own)
    return columns


def _words(series: Series, with_estimator: bool) -> list[str | None]:
    """Of a sheet's name. A level's is shortened so that its year and estimator stay whole."""
    estimator = series.estimator.replace("_benchmarked", " bench") * with_estimator
    level, indicator = series.level or "", series.indicator

    def excess() -> int:
        return max(len(" ".join(filter(None, [level, indicator, series.year, estimator]))) - _NAME_LENGTH, 0)

    if level and excess():
        estimator = estimator.rpartition(" ")[2]
        level = level[: max(len(level) - excess(), _SHORTEST_WORD)]
        indicator = indicator[: max(len(indicator) - excess(), _SHORTEST_WORD)]
    return [level, indicator, series.year, estimator]


def _sheet_name(words: Sequence[str | None], ending: str, taken: Sequence[Sheet]) -> str:
    name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", " ".join(filter(None, words)))[: _NAME_LENGTH - len(ending)] + ending
    if name.casefold() in ("history", *(sheet.name.casefold() for sheet in taken)):
        number = f" ({len(taken)})"
        return name[: min(26, _NAME_LENGTH - len(number))] + number
    return name


def describe_workbook(
    result: Result, options: SheetOptions, direct: Result | None = None, names: Names | None = None
) -> list[Sheet]:
    """The summary, a sheet for each indicator, and the same for each level. Too long a sheet continues on another."""
    chosen = at_all_levels(result, direct, options.indicator, names=names, direct_too=True)
    several = len({series.estimator for series in chosen}) > 1
    book, room = [_summary(result, options)], sheets.MOST_ROWS - 1
    for series in chosen:
        columns = _columns(series, options)
        header = [_heading(heading, right=bool(cells.look.format)) for heading, cells in columns]
        words = _words(series, with_estimator=several)
        for part, start in enumerate(range(0, len(series.rows), room), start=1):
            name = _sheet_name(words, f" part {part}" * (part > 1), book)
            body = sheets.rows_of([cells for _, cells in columns], start, start + room)
            book.append(Sheet(name, [header, body], frozen=1 + ("name" in series.rows)))
    return book
