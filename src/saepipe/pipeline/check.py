"""Finding a study's problems by reading all its data, without fitting a model."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError
from saepipe._resampling import complete, reproducible
from saepipe.assess import engines
from saepipe.assess.cross_validation import check_folds
from saepipe.assess.layers import line_notes, population_notes
from saepipe.assess.targets import other_line_notes
from saepipe.checks.finding import Finding
from saepipe.checks.places import NO_MAPS
from saepipe.inputs.numbering import SwappedColumns
from saepipe.inputs.source import Source
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.pipeline.config.columns import attempt, check_columns
from saepipe.pipeline.config.model import Analysis, Shapes
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.findings import passed
from saepipe.pipeline.notebooks import check_notebooks
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.steps import demo_data
from saepipe.pipeline.steps.estimating import fit_analysis, with_benchmark
from saepipe.pipeline.tables import Tables
from saepipe.pipeline.user_code import Watch
from saepipe.report.analyst.accuracy import read_truth
from saepipe.report.maps.api import atlases_for
from saepipe.report.maps.labels import ShapeLabels, read_labels
from saepipe.results.frames import estimates_frame
from saepipe.results.result import Result
from saepipe.results.withholding import refuse_small_targets

FEW_REPLICATES = 50  # the models that follow a design-based analysis need some variances, not good ones


class _Unavailable(Exception):
    """A table whose own problem is already reported, or that does not exist yet."""


class _LiveTables(Tables):
    """Everything made in memory, once."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._sources: dict[str, Source | None] = {}
        self._results: dict[str, Result] = {}

    def attempt(self, where: str, work: Callable[[], Any]) -> Any:
        try:
            return attempt(self.study, where, work)
        except _Unavailable:
            return None

    def header(self, name: str) -> Table | None:
        return self.attempt(f"tables.{name}", partial(self.open, name))

    def source(self, name: str) -> Source:
        if name not in self._sources:
            where = "shapes" if name == SHAPES else f"tables.{name}"
            is_reported = any(problem.startswith(f"{where}.") for problem in self.study.problems)
            self._sources[name] = None if is_reported else self.attempt(where, partial(self.make, name))
        if (source := self._sources[name]) is None:
            raise _Unavailable
        return source

    def result(self, name: str) -> Result:
        analysis = self.study.analyses[name]
        if analysis.row.is_model:
            raise _Unavailable
        if name not in self._results:
            quick = analysis.model_copy(update={"B": min(analysis.options.B, FEW_REPLICATES)})
            try:
                self._results[name] = complete(fit_analysis(quick, self, 1), 1)
            except InputError:
                raise _Unavailable from None
        return self._results[name]


def _placeholder(analysis: Analysis, outline: Outline) -> Result:
    """A result with the right domains and indicators but made-up numbers, to try benchmarks and maps on."""
    ones = np.ones(len(outline.domains))
    sizes = pd.DataFrame({"domain": outline.domains, "N": ones, "ratio_n": ones / len(ones)})
    tables = {"domains": sizes, **outline.tables}
    keys = dict(tables["domains"].filter(["domain", "year"]).drop_duplicates().items())
    values = np.full((len(keys["domain"]), len(outline.indicators)), 0.5)
    estimates = estimates_frame(keys, outline.indicators, analysis.row.label, values, values, np.ones(len(values)))
    settings = analysis.options.result_settings()
    return Result(analysis.estimator, estimates, dict(outline.statistics), [], settings, tables=tables)


def _check_benchmark(analysis: Analysis, outline: Outline, tables: _LiveTables) -> list[Finding]:
    benchmarked = with_benchmark(analysis, _placeholder(analysis, outline), tables)
    if not (analysis.benchmark and analysis.benchmark_analysis):
        return []
    direct = tables.result(analysis.benchmark_analysis)
    if minimum := tables.study.top.min_sample:
        refuse_small_targets(benchmarked, direct, minimum)
    return [] if analysis.benchmark.indicator else other_line_notes(benchmarked, direct)


def _pairing_notes(model: Result, direct_name: str, tables: _LiveTables) -> list[Finding]:
    """Where a model and its direct estimates do not measure the same."""
    direct = tables.result(direct_name)
    shared = [name for name in model.indicators if name in direct.indicators]
    return line_notes(shared, model, direct) + population_notes(model, direct)


def _labels(shapes: Shapes, tables: _LiveTables) -> ShapeLabels:
    tables.source(SHAPES)
    map_tab = tables.open(shapes.map_tab) if shapes.map_tab else None
    return read_labels(tables.plan.sources[SHAPES], shapes.domain, shapes.name, shapes.levels, map_tab, shapes.layer)


def _map_notes(result: Result, labels: ShapeLabels, tables: _LiveTables) -> list[Finding]:
    try:
        return atlases_for(result, *tables.polygons(), labels)[0].notes
    except SwappedColumns:
        raise
    except InputError as error:
        return [NO_MAPS(error=str(error))]


def _check_analysis(name: str, labels: ShapeLabels | None, tables: _LiveTables) -> list[Finding]:
    """Read an analysis's data as its fit would. Returns the findings."""
    analysis = tables.study.analyses[name]
    for function in analysis.options.functions:
        function.function  # noqa: B018  imports it
    opened = {key: tables.open(table) for key, table in analysis.tables.items()}
    outline = engines.outline(analysis.row, analysis.options, opened)
    if analysis.folds:
        try_folds = partial(check_folds, analysis.row, analysis.options, opened, analysis.folds)
        tables.attempt(f"analyses.{name}.cross_validate", try_folds)
    notes = list(outline.notes)
    if analysis.benchmark:
        notes += tables.attempt(f"analyses.{name}", partial(_check_benchmark, analysis, outline, tables)) or []
    for direct_name in dict.fromkeys(filter(None, [analysis.benchmark_analysis, analysis.compare_with])):
        pair = partial(_pairing_notes, _placeholder(analysis, outline), direct_name, tables)
        notes += tables.attempt(f"analyses.{name}", pair) or []
    if labels and tables.study.has_maps(name):
        notes += _map_notes(_placeholder(analysis, outline), labels, tables)
    return notes


def _check_truth(truth: str, tables: _LiveTables) -> None:
    read_truth(tables.open(truth))


def check_study(plan: Plan) -> dict[str, list[Finding]]:
    """Adds to the study's problems, and returns the findings by their place in the config."""
    missing = [demo for name, demo in plan.demo_sources.items() if not Path(plan.sources[name]).exists()]
    for realistic in {"/" in demo for demo in missing}:
        demo_data(plan, realistic)
    study, tables = plan.study, _LiveTables(plan)
    findings = {"shapes.levels": study.notes}
    with Watch(study.modules), reproducible():
        check_notebooks(study)
        check_columns(study, tables.header)
        labels = tables.attempt("shapes", partial(_labels, study.shapes, tables)) if study.shapes else None
        if study.top.truth in study.tables:
            tables.attempt("truth", partial(_check_truth, str(study.top.truth), tables))
        for name, analysis in study.analyses.items():
            where = f"analyses.{name}"
            if not any(problem.startswith(f"{where}.") for problem in study.problems):
                notes = tables.attempt(where, partial(_check_analysis, name, labels, tables)) or []
                findings[where] = tables.attempt(where, partial(passed, notes, analysis)) or []
    return findings
