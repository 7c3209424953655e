"""How a file is read, for `saepipe describe`: its columns' types, labels and values, and what looks wrong."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import spans
from saepipe._errors import InputError, clipped, counted, listing
from saepipe.checks.designs import missing_codes
from saepipe.checks.finding import Finding, gathered
from saepipe.inputs.formats.polygons import ONLY_SHAPES, read_polygons
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import ValueLabels
from saepipe.inputs.table import Table, open_table
from saepipe.options.reading import ReadOptions

_CELLS = 20_000_000  # in memory at once, so that a census is read a few columns at a time
_LISTED = 6
_LONGEST = 40
_TYPES = {"b": "true/false", "i": "whole number", "u": "whole number", "f": "number", "M": "date", "m": "duration"}


def _short(value: object) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    text = str(value)
    if isinstance(value, float):
        text = f"{value:.7g}" if abs(value) < 1e7 else text.removesuffix(".0")
    return "".join(sign if sign.isprintable() else " " for sign in clipped(text, _LONGEST))


def _values(column: pd.Series, labels: ValueLabels | None) -> str:
    if labels:
        pairs = (f"{code} = {_short(labels.meanings.get(code, code))}" for code in labels.codes)
        return listing(pairs, _LISTED, quote=False)
    known = column.dropna()
    if column.dtype.kind in "iufMm" and len(known):
        return f"{_short(known.min())} to {_short(known.max())}"
    return listing(map(_short, known.unique()), _LISTED, quote=column.dtype.kind != "b")


def _row(name: str, rows: Rows, notes: list[Finding]) -> list[str]:
    try:
        column = pd.Series(rows.inferred(name))
    except InputError as error:
        return [name, "unreadable", "", "", str(error)]
    kind = "category" if isinstance(column.dtype, pd.CategoricalDtype) else _TYPES.get(column.dtype.kind, "text")
    if column.dtype.kind in "iuf":
        notes += missing_codes(column.to_numpy(dtype=float, na_value=np.nan), name)
    values = _values(column, rows.table.source.value_labels.get(name))
    return [name, kind, f"{column.isna().sum():,}", f"{column.nunique():,}", values]


def _columns(table: Table, notes: list[Finding]) -> Iterator[tuple[int, list[str]]]:
    """With the number of rows."""
    names = table.unique_columns
    for some in spans(len(names), max(_CELLS // max(table.source.size or 1, 1), 1)):
        rows = table.read(names[some])
        yield from ((len(rows), _row(name, rows, notes)) for name in names[some])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def description(path: str, given: Mapping[str, Any], layer: str | None = None) -> str:
    options, ending, notes = ReadOptions.checked(given), Path(path).suffix.lower(), list[Finding]()
    if layer or ending in ONLY_SHAPES:
        table = open_table(read_polygons(path, "", layer, notes, geometry=False), f"the file '{path}'", all_rows=True)
    else:
        table = open_table(path, "the file", options)
    sizes, rows = zip(*_columns(table, notes), strict=True)
    traits, cells = table.source.traits, [["Column", "Type", "Missing", "Distinct", "Values"], *rows]
    if traits.titles:
        titles = ["Label", *(_short(traits.titles.get(row[0], "")) for row in rows)]
        cells = [[row[0], title, *row[1:]] for row, title in zip(cells, titles, strict=True)]
    header = f" The header is in line {traits.header_line}." * bool(traits.header_line)
    lines = [f"'{path}' has {counted(sizes[0], 'row')} and {counted(len(table.columns), 'column')}.{header}", ""]
    lines += _aligned([[_short(row[0]), *row[1:]] for row in cells])
    if traits.repeated:
        lines.append(f"These names appear more than once, and cannot be used: {listing(set(traits.repeated))}.")
    findings = [f"{each.level.capitalize()}: {each} [{each.code}]" for each in gathered(table.notes + notes)]
    return "\n".join([*lines, "", *(findings or ["No findings."])])
