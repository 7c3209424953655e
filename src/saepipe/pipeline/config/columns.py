"""Looking up every column that a config names, in the headers of its tables."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe._errors import InputError
from saepipe.inputs.formats import file_source
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.source import folded, frame_source
from saepipe.inputs.table import Table
from saepipe.options.base import as_list
from saepipe.options.prepare import DerivedTable, QueryTable, TreatedTable
from saepipe.options.reading import COLUMNAR, DELIMITED
from saepipe.pipeline.config.model import Analysis
from saepipe.pipeline.config.study import Study
from saepipe.pipeline.plan import Plan

QUICK_BYTES = 2_000_000  # a file that must be read whole is opened before the run only up to this size
QUICK_TEXT_BYTES = 100_000_000

Headers = Callable[[str], Table | None]  # None for a table that cannot be opened, or not yet


def attempt(study: Study, where: str, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except InputError as error:
        study.problems.append(f"{where}: {error}")
    return None


def _opens_quickly(plan: Plan, name: str) -> bool:
    if name in plan.demo_sources:
        return Path(plan.sources[name]).exists()
    sizes = {file.lower(): size for file, size in plan.sizes[name].items() if not file.lower().endswith(COLUMNAR)}
    return (
        sum(size / (QUICK_TEXT_BYTES if file.endswith(DELIMITED) else QUICK_BYTES) for file, size in sizes.items()) < 1
    )


def _query_header(study: Study, name: str, spec: QueryTable, header: Headers) -> Table | None:
    """All the columns that it could have, without a row being read."""
    parent, *others = map(header, spec.parents)
    if parent is None or None in others:
        return None
    columns = {folded(column): column for column in parent.columns}
    for (label, keys), other in zip(spec.join.items(), filter(None, others), strict=True):
        for column in other.columns:
            column = f"{column}_{label.partition('-')[0]}" if folded(column) in columns else column
            columns[folded(column)] = column
        known = Table(frame_source(pd.DataFrame(columns=list(columns.values()))), parent.name)
        for key in keys:
            attempt(study, f"tables.{name}.join", partial(known.find, key))
    columns |= {folded(column): column for column in spec.derive}
    return Table(frame_source(pd.DataFrame(columns=list(columns.values()))), f"table '{name}'")


def quick_headers(plan: Plan) -> Headers:
    """Those that can be had in a moment."""

    def opened(name: str) -> Table:
        options = plan.read_options(name)
        return Table(file_source(plan.sources[name], options), f"table '{name}'", options)

    @cache
    def header(name: str) -> Table | None:
        match plan.study.tables.get(name):
            case TreatedTable() as spec:
                return header(spec.treat_outliers)
            case QueryTable() as spec:
                return _query_header(plan.study, name, spec, header)
            case DerivedTable() | None:
                return None
        return attempt(plan.study, f"tables.{name}", partial(opened, name)) if _opens_quickly(plan, name) else None

    return header


def _check_names(study: Study, where: str, spec: Any, keys: tuple[str, ...], table: Table | None) -> None:
    if table is None:
        return
    for key in keys:
        value = getattr(spec, key, None) or []
        for column in value.values() if isinstance(value, dict) else as_list(value):
            attempt(study, f"{where}.{key}", partial(table.find, column))


def _check_formula(study: Study, where: str, fixed: str, table: Table, census: Table | None) -> None:
    if formula := attempt(study, where, lambda: ModelFormula.parse(fixed, table.columns)):
        wanted = [(table, column) for column in formula.columns]
        wanted += [(census, column) for column in formula.covariates if census and column in table.columns]
        for source, column in wanted:
            attempt(study, where, partial(source.find, column))


def _check_analysis(study: Study, where: str, analysis: Analysis, header: Headers) -> None:
    row, options = analysis.row, analysis.options
    headers = {key: header(analysis.tables[key]) for key in row.tables}
    for key, keys in options.COLUMNS.items():
        _check_names(study, where, options, keys, headers[key])
    if survey := headers[row.tables[0]]:
        # A selection leaves out the candidates that the census lacks.
        census = None if getattr(options, "select", None) else headers.get(row.census or "")
        for fixed in as_list(getattr(options, "fixed", [])):
            _check_formula(study, f"{where}.fixed", fixed, survey, census)
    if analysis.region_table:
        _check_names(study, f"{where}.benchmark", analysis.benchmark, ("region",), header(analysis.region_table))


def check_columns(study: Study, header: Headers) -> None:
    """Adds to the study's problems."""
    for name, spec in study.tables.items():
        known = len(study.problems)
        if isinstance(spec, DerivedTable) and spec.COLUMNS:
            _check_names(study, f"tables.{name}", spec, spec.COLUMNS, header(spec.parents[0]))
        if len(study.problems) == known:
            header(name)
    for name, analysis in study.analyses.items():
        _check_analysis(study, f"analyses.{name}", analysis, header)
