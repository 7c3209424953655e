"""An analysis of the config, as calls to the library's own steps. Each estimator is imported only if it is used."""

from dataclasses import replace
from typing import Any

import pandas as pd

from saepipe._errors import InputError
from saepipe._resampling import Fitted
from saepipe.pipeline.config.model import Analysis
from saepipe.pipeline.tables import Tables
from saepipe.results.result import Result


def fit_analysis(analysis: Analysis, tables: Tables, cpus: int) -> Fitted:
    options = analysis.options.model_copy(update={"cpus": cpus})
    opened = {key: tables.open(name) for key, name in analysis.tables.items()}
    fitted = analysis.row.fit(options, opened)
    for key, table in opened.items():
        statistics = dict(table.source.traits.statistics)
        if key != analysis.row.tables[0] and "rows_filtered" in statistics:
            statistics["population_rows_filtered"] = statistics.pop("rows_filtered")
        fitted.statistics |= statistics
    return fitted


def census_regions(analysis: Analysis, column: str, tables: Tables) -> Any:
    from saepipe.assess.benchmark_domains import several_regions
    from saepipe.prepare.aggregate import aggregated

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


def with_cross_validation(result: Result, folds: list[pd.DataFrame]) -> Result:
    from saepipe.assess.cross_validation import score_notes, scores

    table = scores(folds)
    return replace(
        result, tables=result.tables | {"cross_validation": table}, warnings=result.warnings + score_notes(table)
    )
