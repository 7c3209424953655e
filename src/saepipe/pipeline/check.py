"""Finding a study's problems without fitting anything."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError
from saepipe._resampling import complete, reproducible
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.source import Source
from saepipe.inputs.table import Table
from saepipe.options.base import as_list
from saepipe.options.estimators import Outline
from saepipe.options.prepare import DerivedTable, TreatedTable
from saepipe.options.reading import COLUMNAR, DELIMITED
from saepipe.pipeline.config import Analysis
from saepipe.pipeline.estimation import fit_analysis, with_benchmark
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.steps import demo_data
from saepipe.pipeline.study import SHAPES
from saepipe.pipeline.tables import Tables
from saepipe.pipeline.user_code import Watch
from saepipe.results.frames import estimates_frame
from saepipe.results.result import Result

QUICK_BYTES = 2_000_000  # a file that must be read whole is opened before the run only up to this size


class _Unavailable(Exception):
    """A table whose own problem is already reported, or that does not exist yet."""


class _LiveTables(Tables):
    """Everything made in memory, once."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.made: dict[str, Source | None] = {}

    def source(self, name: str) -> Source:
        if name not in self.made:
            self.made[name] = None
            _attempt(
                self.plan,
                "shapes" if name == SHAPES else f"tables.{name}",
                lambda: self.made.update({name: self.make(name)}),
            )
        if (source := self.made[name]) is None:
            raise _Unavailable
        return source

    def result(self, name: str) -> Result:
        analysis = self.study.analyses[name]
        if analysis.row.is_model:
            raise _Unavailable
        try:
            return complete(fit_analysis(analysis.model_copy(update={"B": min(analysis.options.B, 50)}), self, 1), 1)
        except InputError:
            raise _Unavailable from None


def _attempt(plan: Plan, where: str, work: Any) -> Any:
    try:
        return work()
    except InputError as error:
        plan.study.problems.append(f"{where}: {error}")
    except _Unavailable:
        pass
    return None


def _named_columns(spec: Any, keys: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    for key in keys:
        value = getattr(spec, key, None)
        yield from ((key, column) for column in ([value] if isinstance(value, str) else value or []))


def _check_names(plan: Plan, where: str, spec: Any, keys: tuple[str, ...], table: Table | None) -> None:
    for key, column in _named_columns(spec, keys) if table else ():
        _attempt(plan, f"{where}.{key}", partial(table.find, column))  # type: ignore[union-attr]


def _check_formula(plan: Plan, where: str, fixed: str, table: Table, census: Table | None) -> None:
    if formula := _attempt(plan, where, lambda: ModelFormula.parse(fixed, table.columns)):
        wanted = [(table, column) for column in formula.columns]
        wanted += [(census, column) for column in formula.covariates if census and column in table.columns]
        for source, column in wanted:
            _attempt(plan, where, partial(source.find, column))


def _opens_quickly(plan: Plan, name: str) -> bool:
    if name == SHAPES or name not in plan.sizes:
        return False
    sizes = {file.lower(): size for file, size in plan.sizes[name].items() if not file.lower().endswith(COLUMNAR)}
    return sum(size / 50 if file.endswith(DELIMITED) else size for file, size in sizes.items()) < QUICK_BYTES


def check_columns(plan: Plan, tables: _LiveTables | None = None) -> None:
    """Look up every column that the config names. Without `tables`, only where a header is quick to read."""
    live = tables or _LiveTables(plan)

    def header(name: str) -> Table | None:
        while tables is None and isinstance(spec := plan.study.tables.get(name), TreatedTable):
            name = spec.treat_outliers
        return (
            _attempt(plan, f"tables.{name}", partial(live.open, name)) if tables or _opens_quickly(plan, name) else None
        )

    for name, spec in plan.study.tables.items():
        header(name)
        if isinstance(spec, DerivedTable) and spec.COLUMNS and tables is None:
            _check_names(plan, f"tables.{name}", spec, spec.COLUMNS, header(spec.parents[0]))
    for name, analysis in plan.study.analyses.items():
        headers = {key: header(analysis.tables[key]) for key in analysis.row.tables}
        for key, keys in analysis.options.COLUMNS.items():
            _check_names(plan, f"analyses.{name}", analysis, keys, headers[key])
        if survey := headers[analysis.row.tables[0]]:
            for fixed in as_list(getattr(analysis, "fixed", [])):
                _check_formula(plan, f"analyses.{name}.fixed", fixed, survey, headers.get(analysis.row.census or ""))


def _placeholder(analysis: Analysis, outline: Outline) -> Result:
    """A result with the right domains and indicators but made-up numbers, to try a benchmark's settings on."""
    domains, names = outline.domains, outline.indicators
    ones, values = np.ones(len(domains)), np.ones((len(domains), len(names)))
    tables = {"domains": pd.DataFrame({"domain": domains, "N": ones, "ratio_n": ones / len(domains)}), **outline.tables}
    estimates = estimates_frame({"domain": domains}, names, analysis.row.label, values, values, ones)
    return Result(analysis.estimator, estimates, {}, [], analysis.options.result_settings(), tables=tables)


def _check_analysis(name: str, tables: _LiveTables) -> list[str]:
    """Read an analysis's data as its fit would. Returns the warnings."""
    analysis = tables.study.analyses[name]
    for function in analysis.options.functions:
        function.function  # noqa: B018  imports it
    opened = {key: tables.open(table) for key, table in analysis.tables.items()}
    outline = analysis.row.outline(analysis.options, opened)
    domains, notes = outline.domains, outline.notes
    if analysis.benchmark:
        with_benchmark(analysis, _placeholder(analysis, outline), tables)
    if tables.study.has_maps(name):
        from saepipe.report.atlas import Atlas

        tables.source(SHAPES)
        polygons, shape_notes = tables.polygons()
        try:
            notes = notes + Atlas.matched(polygons, domains, shape_notes).notes
        except InputError as error:
            notes = [*notes, f"No maps will be drawn. {error}"]
    return notes


def check_study(plan: Plan) -> list[str]:
    """Adds to the study's problems, and returns the warnings."""
    for realistic in {"/" in demo for name, demo in plan.demo_sources.items() if not Path(plan.sources[name]).exists()}:
        demo_data(plan, realistic)
    Watch(plan.study.modules)
    tables, warnings = _LiveTables(plan), []
    with reproducible():
        check_columns(plan, tables)
        if plan.study.shapes:
            _attempt(plan, "shapes", partial(tables.source, SHAPES))
        for name in plan.study.analyses:
            if not any(problem.startswith(f"analyses.{name}.") for problem in plan.study.problems):
                notes = _attempt(plan, f"analyses.{name}", partial(_check_analysis, name, tables))
                warnings += [f"analyses.{name}: {note}" for note in notes or []]
    return warnings
