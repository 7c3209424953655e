"""An analysis of the config, as calls to the library's own steps. Each estimator is imported only if it is used."""

from typing import Any

from saepipe._errors import InputError
from saepipe._resampling import Fitted
from saepipe.pipeline.config import Analysis, DirectAnalysis, EbpAnalysis, FhAnalysis
from saepipe.pipeline.tables import Tables
from saepipe.results.result import Result


def fit_analysis(analysis: Analysis, tables: Tables, cpus: int) -> Fitted:
    options = analysis.options.model_copy(update={"cpus": cpus})
    opened = {key: tables.open(name) for key, name in analysis.tables.items()}
    fitted: Any
    if isinstance(analysis, EbpAnalysis):
        from saepipe.unit.fitting import fit_ebp

        fitted = fit_ebp(options, opened["smp_data"], opened["pop_data"])
    elif isinstance(analysis, FhAnalysis):
        from saepipe.area.fitting import fit_fh
        from saepipe.area.selection import fit_selected

        areas, links = opened["combined_data"], opened.get("cor_matrix")
        fitted = (
            fit_selected(options, analysis.step, areas, links)
            if analysis.step
            else fit_fh(options, areas, links, analysis.ci)
        )
    else:
        from saepipe.survey.fitting import fit_direct, fit_laeken

        (table,) = opened.values()
        fitted = (
            fit_direct(options, table)
            if isinstance(analysis, DirectAnalysis)
            else fit_laeken(analysis.estimator, options, table)
        )
    for table in opened.values():
        fitted.statistics |= table.source.traits.statistics
    return fitted


def census_regions(analysis: EbpAnalysis, column: str, tables: Tables) -> Any:
    from saepipe.area.aggregate import aggregated

    census = tables.open(analysis.pop_data)
    census.text_columns.add(census.find(column))
    frame, _ = aggregated(census, analysis.aggregate_to or analysis.pop_domains, None, [column])
    if column not in frame:
        raise InputError(
            f"benchmark.region: some domains lie in more than one '{column}'. Choose a column that they nest in."
        )
    return frame.set_index("domain")[column]


def with_benchmark(analysis: Analysis, result: Result, tables: Tables) -> Result:
    if not isinstance(analysis, EbpAnalysis | FhAnalysis) or not (spec := analysis.benchmark):
        return result
    from saepipe.area.benchmarking import benchmarked

    region = (
        census_regions(analysis, spec.region, tables)
        if spec.region and isinstance(analysis, EbpAnalysis)
        else spec.region
    )
    return benchmarked(result, spec.benchmark, spec.share, region, spec)
