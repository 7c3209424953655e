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
from saepipe.options.reading import COLUMNAR, DELIMITED
from saepipe.pipeline.config import EbpAnalysis, FhAnalysis, TreatedTable
from saepipe.pipeline.estimation import fit_analysis, with_benchmark
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.study import SHAPES
from saepipe.pipeline.tables import Tables
from saepipe.results.frames import estimates_frame
from saepipe.results.result import Result

QUICK_BYTES = 2_000_000  # a file that must be read whole is opened before the run only up to this size
_COLUMN_KEYS = (
    *("y", "inc", "smp_domains", "domains", "weights", "design", "cluster", "breakdown", "years", "gender", "x_calib"),
    *("vardir", "eff_smpsize", "smooth_variances", "groups", "columns"),
)
_CENSUS_KEYS = ("pop_domains", "pop_weights", "aggregate_to")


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
        if isinstance(analysis, EbpAnalysis | FhAnalysis):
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


def _check_names(plan: Plan, where: str, spec: Any, table: Table | None, census: Table | None = None) -> None:
    wanted = [(table, *pair) for pair in _named_columns(spec, _COLUMN_KEYS)]
    wanted += [(census, *pair) for pair in _named_columns(spec, _CENSUS_KEYS)]
    if (
        table
        and hasattr(spec, "fixed")
        and (formula := _attempt(plan, f"{where}.fixed", lambda: ModelFormula.parse(spec.fixed, table.columns)))
    ):
        wanted += [(table, "fixed", column) for column in formula.columns]
        wanted += [(census, "fixed", column) for column in formula.covariates if column in table.columns]
    for source, key, column in wanted:
        if source:
            _attempt(plan, f"{where}.{key}", partial(source.find, column))


def _opens_quickly(plan: Plan, name: str) -> bool:
    path = Path(plan.sources.get(name, "/nonexistent"))
    return (
        name != SHAPES
        and path.exists()
        and (
            path.is_dir()
            or path.suffix.lower() in COLUMNAR
            or path.stat().st_size < QUICK_BYTES * (50 if path.suffix.lower() in DELIMITED else 1)
        )
    )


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
        if len(parents := plan.study.parents(name)) == 1 and tables is None:
            _check_names(plan, f"tables.{name}", spec, header(parents[0]))
    for name, analysis in plan.study.analyses.items():
        census = header(analysis.pop_data) if isinstance(analysis, EbpAnalysis) else None
        _check_names(plan, f"analyses.{name}", analysis, header(plan.study.parents(name)[0]), census)


def _placeholder(analysis: EbpAnalysis | FhAnalysis, domains: list[str], table: Table) -> Result:
    """A result with the right domains and indicators but made-up numbers, to try a benchmark's settings on."""
    ones = np.ones(len(domains))
    tables = {"domains": pd.DataFrame({"domain": domains, "N": ones, "ratio_n": ones / len(domains)})}
    if isinstance(analysis, FhAnalysis):
        from saepipe.area.reading import storable

        names = [ModelFormula.parse(analysis.fixed, table.columns).response_name]
        tables["areas"] = storable(table, analysis.domains)
    else:
        names = [*analysis.built_in, *analysis.custom]
    values = np.ones((len(domains), len(names)))
    estimates = estimates_frame({"domain": domains}, names, analysis.estimator, values, values, ones)
    return Result(analysis.estimator, estimates, {}, [], analysis.options.result_settings(), tables=tables)


def _check_analysis(name: str, tables: _LiveTables) -> list[str]:
    """Read an analysis's data as its fit would. Returns the warnings."""
    analysis, options = tables.study.analyses[name], tables.study.analyses[name].options
    for function in analysis.functions:
        function.function  # noqa: B018  imports it
    opened = [tables.open(table) for table in analysis.tables.values()]
    if isinstance(analysis, EbpAnalysis):
        from saepipe.unit.fitting import check_ebp

        domains, notes = check_ebp(options, *opened)
    elif isinstance(analysis, FhAnalysis):
        from saepipe.area.fitting import prepare

        data = prepare(options, opened[0], opened[1] if analysis.cor_matrix else None, analysis.ci).data
        domains, notes = list(data.ids), data.notes
    else:
        fitted: Any = fit_analysis(analysis, tables, 1)
        domains, notes = list(dict.fromkeys(fitted.partitions[-1].keys.get("domain", []))), fitted.notes
    if isinstance(analysis, EbpAnalysis | FhAnalysis) and analysis.benchmark:
        with_benchmark(analysis, _placeholder(analysis, domains, opened[0]), tables)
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
    if missing := [
        path for path in plan.sources.values() if path in plan.demo_files.values() and not Path(path).exists()
    ]:
        from saepipe.pipeline.steps import demo

        Path(missing[0]).parent.mkdir(parents=True, exist_ok=True)
        demo(plan)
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
