"""An analysis of the config, as calls to the library's own steps. Each estimator is imported only if it is used."""

from typing import Any

from saepipe._errors import InputError
from saepipe._resampling import Fitted
from saepipe.pipeline.config import Analysis
from saepipe.pipeline.tables import Tables
from saepipe.results.result import Result


def fit_analysis(analysis: Analysis, tables: Tables, cpus: int) -> Fitted:
    options = analysis.options.model_copy(update={"cpus": cpus})
    opened = {key: tables.open(name) for key, name in analysis.tables.items()}
    fitted = analysis.row.fit(options, opened)
    for table in opened.values():
        fitted.statistics |= table.source.traits.statistics
    return fitted


def census_regions(analysis: Analysis, column: str, tables: Tables) -> Any:
    from saepipe.prepare.aggregate import aggregated

    census = tables.open(analysis.tables[analysis.row.census or ""])
    census.text_columns.add(census.find(column))
    frame, _ = aggregated(census, analysis.options.aggregate_to or analysis.options.pop_domains, None, [column])
    if column not in frame:
        raise InputError(
            f"benchmark.region: some domains lie in more than one '{column}'. Choose a column that they nest in."
        )
    return frame.set_index("domain")[column]


def with_benchmark(analysis: Analysis, result: Result, tables: Tables) -> Result:
    if not (spec := analysis.benchmark):
        return result
    from saepipe.assess.benchmarking import benchmarked

    region = census_regions(analysis, spec.region, tables) if spec.region and analysis.row.census else spec.region
    return benchmarked(result, spec.benchmark, spec.share, region, spec)
