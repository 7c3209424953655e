"""The settings that bear on each step, so that a colour refits nothing. Those of earlier steps need no repeating."""

import hashlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from saepipe._version import __version__
from saepipe.options.base import plain
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.contents import sha256_of
from saepipe.pipeline.plan import Job, Plan


def _reading(plan: Plan, names: Iterable[str | None]) -> list[Any]:
    """Where tables and results are read from, and how."""
    return [
        plan.result_job(name)
        if name in plan.study.analyses
        else (name, plan.sources.get(name), plan.read_options(name))
        for name in filter(None, names)
    ]


def _shapes(plan: Plan) -> Any:
    return plan.study.shapes, _reading(plan, plan.study.parents(SHAPES))


def _table(plan: Plan, name: str) -> Any:
    shapes = plan.study.shapes
    spec = shapes.model_dump(exclude={"name", "levels"}) if shapes and name == SHAPES else plan.study.tables[name]
    return spec, _reading(plan, plan.study.parents(name))


def _model(plan: Plan, name: str) -> Any:
    analysis = plan.study.analyses[name]
    tables = _reading(plan, analysis.tables.values())
    return analysis.estimator, analysis.options.result_settings(), analysis.tables, tables


def _fit(plan: Plan, name: str) -> Any:
    return _model(plan, name), "split" if plan.shard_jobs(name) else plan.study.analyses[name].folds


def _merge(plan: Plan, name: str) -> Any:
    analysis = plan.study.analyses[name]
    targets = _reading(plan, [analysis.region_table, analysis.benchmark_analysis])
    return plan.shard_jobs(name), analysis.benchmark, targets


def _store(plan: Plan, name: str) -> Any:
    analysis = plan.study.analyses[name]
    results = _reading(plan, [name, analysis.benchmark_analysis])
    return plan.study.top.min_sample, results, plan.fold_jobs(name), analysis.accept, analysis.strict


def _spreadsheets(plan: Plan, name: str) -> Any:
    study, analysis = plan.study, plan.study.analyses[name]
    names = study.has_names and (_shapes(plan), study.has_maps(name))
    return analysis.compare_with, analysis.report_indicators, analysis.cv_limits, names


def _report(plan: Plan, name: str) -> Any:
    study, analysis = plan.study, plan.study.analyses[name]
    maps = (analysis.maps, _shapes(plan)) if study.has_maps(name) else analysis.maps and analysis.maps.indicators
    notebook = sha256_of(Path(plan.notebook(name)))
    return _spreadsheets(plan, name), maps, analysis.title, notebook, _reading(plan, [study.top.truth])


def _index(plan: Plan) -> Any:
    study = plan.study
    entries = [(name, each.title, each.cv_limits, each.compare_with) for name, each in study.analyses.items()]
    return study.top.title, entries, _reading(plan, [study.top.truth])


_SETTINGS: dict[str, Callable[..., Any]] = {
    "demo_data": lambda plan: None,
    "realistic_demo_data": lambda plan: None,
    "table": _table,
    "fit": _fit,
    "replicates": lambda plan, name: None,
    "merge": _merge,
    "fold": _model,
    "store": _store,
    "spreadsheets": _spreadsheets,
    "report": _report,
    "index": _index,
    "provenance": lambda plan: plan.values,
}


def settings_digest(plan: Plan, job: Job) -> str:
    settings = _SETTINGS[job[0]](plan, *job[1:2])
    return hashlib.sha256(json.dumps([__version__, plain(settings)], default=str).encode()).hexdigest()[:16]
