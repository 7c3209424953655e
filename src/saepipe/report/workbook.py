"""What a workbook holds, whatever its file format."""

import math
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from saepipe.options.presentation import SheetOptions
from saepipe.report.series import Series, series_of
from saepipe.results.result import Result, described, has_mse
from saepipe.results.summary import number_text, sections

_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # which XML cannot hold
MAX_WIDTH = 60


class Format(NamedTuple):
    kind: str  # "fixed", "percent" or "scientific"
    decimals: int

    def text(self, value: float) -> str:
        letter = {"fixed": "f", "percent": "%", "scientific": "E"}[self.kind]
        return f"{value:,.{self.decimals}{letter}}"


class Cell(NamedTuple):
    value: str | float | None
    format: Format | None = None
    bold: bool = False
    right: bool = False  # for the header of a column of numbers


@dataclass
class Sheet:
    name: str
    rows: list[list[Cell]] = field(default_factory=list)
    is_table: bool = False  # its first row is a header, and stays in view with the first column

    @property
    def widths(self) -> list[int]:
        """In characters. The last text of a row of the summary may run on into the empty cells beside it."""
        widths = [8] * max(map(len, self.rows))
        for row in self.rows:
            for column, cell in enumerate(row):
                if self.is_table or column < len(row) - 1 or cell.format or cell.bold:
                    text = (
                        cell.format.text(cell.value)
                        if cell.format and not isinstance(cell.value, str | None)
                        else str(cell.value or "")
                    )
                    widths[column] = max(
                        widths[column], min(math.ceil(len(text) * (1.15 if cell.bold else 1.05)) + 3, MAX_WIDTH)
                    )
        return widths


def _cell(value: Any, number_format: Format | None = None, bold: bool = False) -> Cell:
    if isinstance(value, bool):
        return Cell("yes" if value else "no")
    if isinstance(value, str):
        return Cell(_CONTROL.sub("\ufffd", value), bold=bold)
    if pd.isna(value) or not math.isfinite(value):
        return Cell(None)
    if number_format is None:
        text = number_text(value)
        number_format = Format("scientific", 3) if "e" in text else Format("fixed", len(text.partition(".")[2]))
    return Cell(value, number_format)


def _summary(result: Result, options: SheetOptions) -> Sheet:
    sheet = Sheet("Summary", [[_cell(described(result).title, bold=True)]])
    for section in sections(result):
        sheet.rows += [[], [_cell(section.title, bold=True)]]
        if section.header:
            above = zip(section.header, section.rows[0], strict=True)
            sheet.rows.append(
                [_cell(name, bold=True)._replace(right=not isinstance(value, str | bool)) for name, value in above]
            )
        rows = (
            [[line] for (text,) in section.rows for line in textwrap.wrap(text, 120)]
            if section.title == "Warnings"
            else section.rows
        )
        sheet.rows += [[_cell(value) for value in row] for row in rows]
    if has_mse(result):
        flags = zip(("reliable", "use with caution"), options.cv_limits, strict=False)
        sheet.rows += [[], [_cell("Reliability: largest CV", bold=True)]]
        sheet.rows += [[_cell(flag), _cell(limit, Format("percent", 1))] for flag, limit in flags]
    return sheet


def _estimates(series: Series, options: SheetOptions, with_mse: bool, name: str) -> Sheet:
    rows = series.rows.assign(reliability=series.reliability(options.cv_limits)).reset_index()
    own = Format("percent" if series.unit == "share" else "fixed", series.decimals)
    columns: list[tuple[str, str, Format | None]] = [
        ("domain", "Domain", None),
        ("estimate", series.label + " in %" * (series.unit == "percent"), own),
    ]
    if with_mse:
        columns += [
            ("mse", "MSE", Format("fixed", 0) if rows["mse"].median() >= 1000 else Format("scientific", 2))
        ] * options.mse
        columns += [("cv", "CV", Format("percent", 1))] * options.cv
        columns += [
            ("ci_lower", "Lower limit", own),
            ("ci_upper", "Upper limit", own),
            ("reliability", "Reliability", None),
        ]
    columns += [("n_sample", "Sample size", Format("fixed", 0)), ("in_sample", "In sample", None)]
    cells = [[_cell(value, number_format) for value in rows[key].tolist()] for key, _, number_format in columns]
    header = [_cell(text, bold=True)._replace(right=bool(number_format)) for _, text, number_format in columns]
    return Sheet(name, [header, *map(list, zip(*cells, strict=True))], True)


def describe_workbook(result: Result, options: SheetOptions) -> list[Sheet]:
    """The summary, and then a sheet for each indicator."""
    chosen, sheets = series_of(result, options.indicator, direct_too=True), [_summary(result, options)]
    several = len({series.estimator for series in chosen}) > 1
    for series in chosen:
        parts = [series.indicator, series.year, series.estimator.replace("_benchmarked", " bench") * several]
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", " ".join(filter(None, parts)))[:31]
        if name.casefold() in ("history", *(sheet.name.casefold() for sheet in sheets)):
            name = f"{name[:26]} ({len(sheets)})"
        sheets.append(_estimates(series, options, bool(series.rows["mse"].notna().any()), name))
    return sheets
