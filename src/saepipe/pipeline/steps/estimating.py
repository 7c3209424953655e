"""The rules fit, replicates, merge and fold, as calls to the library's own steps."""

from pathlib import Path
from typing import Any

import pandas as pd

from saepipe._errors import InputError
from saepipe._resampling import Fitted, complete, replicate_blocks, reproducible
from saepipe.assess import engines
from saepipe.pipeline.config.model import Analysis
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import FOLDS
from saepipe.pipeline.state import load_blocks, load_fit, save_blocks, save_fit
from saepipe.pipeline.tables import StoredTables, Tables
from saepipe.prepare.aggregate import aggregated
from saepipe.results.result import Result, load


def fit_analysis(analysis: Analysis, tables: Tables, cpus: int) -> Fitted:
    options = analysis.options.model_copy(update={"cpus": cpus})
    opened = {key: tables.open(name) for key, name in analysis.tables.items()}
    fitted = engines.fit(analysis.row, options, opened)
    for key, table in opened.items():
        statistics = dict(table.source.traits.statistics)
        if key != analysis.row.tables[0] and "rows_filtered" in statistics:
            statistics["population_rows_filtered"] = statistics.pop("rows_filtered")
        fitted.statistics.update(statistics)
    return fitted


def census_regions(analysis: Analysis, column: str, tables: Tables) -> Any:
    from saepipe.assess.benchmark_domains import several_regions

    census = tables.open(analysis.tables["pop_data"])
    census.text_columns.add(census.find(column))
    domains = getattr(analysis.options, "aggregate_to", None) or analysis.options.pop_domains
    frame, _ = aggregated(census, domains, None, [column])
    if column not in frame:
        raise InputError(f"benchmark.region: {several_regions(column, domains)}")
    return frame.set_index("domain")[column]


def with_benchmark(analysis: Analysis, result: Result, tables: Tables) -> Result:
    if not (spec := analysis.benchmark):
        return result
    from saepipe.assess.benchmarking import benchmarked

    region = census_regions(analysis, spec.region, tables) if spec.region and analysis.region_table else spec.region
    targets = tables.result(spec.analysis) if spec.analysis else spec.benchmark
    return benchmarked(result, targets, spec.share, region, spec)


def rows_of_folds(analysis: Analysis, tables: Tables, folds: range, cpus: int) -> pd.DataFrame:
    """The predictions and direct estimates of some folds, counted from 0."""
    from saepipe.assess.cross_validation import fold_rows

    options = analysis.options.model_copy(update={"cpus": cpus})
    opened = {key: tables.open(name) for key, name in analysis.tables.items()}
    parts = [fold_rows(analysis.row, options, opened, analysis.folds, fold) for fold in folds]
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def fit(record: Record, cpus: int) -> None:
    """Leaves the fit for the shards. If there are none, it leaves the result, and the folds of its cross-validation."""
    tables, name = StoredTables(record), record.job[1]
    analysis, folder = tables.study.analyses[name], Path(record.plan.path_of(record.job))
    with reproducible():
        fitted = fit_analysis(analysis, tables, cpus)
        if record.plan.shard_jobs(name):
            return save_fit(fitted, folder)
        complete(fitted, cpus).save(folder)
    if analysis.folds:
        rows_of_folds(analysis, tables, range(analysis.folds), cpus).to_parquet(folder / FOLDS)


def replicates(record: Record, cpus: int) -> None:
    tables, (_, name, shard, shards) = StoredTables(record), record.job
    fitted = load_fit(tables.output_of(("fit", name)), with_census=True)
    with reproducible():
        blocks = replicate_blocks(fitted, cpus, int(shard) - 1, int(shards))
        save_blocks(blocks, Path(record.plan.path_of(record.job)))


def merge(record: Record, cpus: int) -> None:
    tables, name = StoredTables(record), record.job[1]
    folder = tables.output_of(("fit", name))
    if shards := [tables.output_of(job) for job in tables.plan.shard_jobs(name)]:
        with reproducible():
            result = load_fit(folder, with_census=False).combine(load_blocks(shards))
    else:
        result = load(folder)
    with_benchmark(tables.study.analyses[name], result, tables).save(record.plan.path_of(record.job))


def fold(record: Record, cpus: int) -> None:
    analysis, number = record.plan.study.analyses[record.job[1]], int(record.job[2])
    rows = rows_of_folds(analysis, StoredTables(record), range(number - 1, number), cpus)
    rows.to_parquet(record.plan.path_of(record.job))


STEPS = {"fit": fit, "replicates": replicates, "merge": merge, "fold": fold}
