"""One function for each rule that prepares or estimates. Each job is a new process, and imports only what it needs."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe.options.prepare import TreatedTable
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.provenance import versions, write_json
from saepipe.pipeline.published import publishing

if TYPE_CHECKING:
    from saepipe.pipeline.tables import StoredTables


def demo_data(plan: Plan, realistic: bool) -> None:
    from saepipe.demo.country import demo_data

    data = demo_data(realistic=realistic)
    for name, path in plan.demo_country(realistic).items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        table = getattr(data, name)
        table.to_file(path) if path.endswith(".gpkg") else table.to_parquet(path)


def table(tables: "StoredTables", name: str) -> None:
    from saepipe.inputs.formats.columnar import write_copy

    path, spec = Path(tables.plan.table_path(name)), tables.study.tables.get(name)
    if isinstance(spec, TreatedTable):
        from saepipe.survey.pareto import published_plot

        source, tail = tables.treated(name, spec)
        published_plot(tail).savefig(path.with_suffix(".png"), dpi=130)
    else:
        source = tables.make(name)
    write_copy(source, path)


def fit(tables: "StoredTables", name: str, cpus: int) -> None:
    """Leaves the fit for the shards, or the result if there are none."""
    from saepipe._resampling import complete, reproducible
    from saepipe.pipeline.estimation import fit_analysis
    from saepipe.pipeline.state import save_fit

    folder = Path(tables.plan.path_of(("fit", name)))
    with reproducible():
        fitted = fit_analysis(tables.study.analyses[name], tables, cpus)
        save_fit(fitted, folder) if tables.plan.shard_jobs(name) else complete(fitted, cpus).save(folder)


def replicates(tables: "StoredTables", name: str, shard: str, shards: str, cpus: int) -> None:
    from saepipe._resampling import replicate_blocks, reproducible
    from saepipe.pipeline.state import load_fit, save_blocks

    fitted = load_fit(tables.output_of(("fit", name)), with_census=True)
    with reproducible():
        blocks = replicate_blocks(fitted, cpus, int(shard) - 1, int(shards))
        save_blocks(blocks, Path(tables.plan.path_of(("replicates", name, shard, shards))))


def merge(tables: "StoredTables", name: str) -> None:
    from saepipe._resampling import reproducible
    from saepipe.pipeline.estimation import with_benchmark
    from saepipe.pipeline.state import load_blocks, load_fit
    from saepipe.results.result import load

    folder = tables.output_of(("fit", name))
    if shards := [tables.output_of(job) for job in tables.plan.shard_jobs(name)]:
        with reproducible():
            result = load_fit(folder, with_census=False).combine(load_blocks(shards))
    else:
        result = load(folder)
    with_benchmark(tables.study.analyses[name], result, tables).save(tables.plan.path_of(("merge", name)))


def fold(tables: "StoredTables", name: str, part: str, parts: str, cpus: int) -> None:
    from saepipe.pipeline.estimation import rows_of_folds

    analysis = tables.study.analyses[name]
    folds = range(analysis.folds)[int(part) - 1 :: int(parts)]
    rows_of_folds(analysis, tables, folds, cpus).to_parquet(tables.plan.path_of(("fold", name, part, parts)))


def store(tables: "StoredTables", name: str) -> None:
    import pandas as pd

    from saepipe.pipeline.estimation import with_cross_validation
    from saepipe.results.withholding import refuse_small_targets, withheld

    result = tables.result(name)
    if folds := [pd.read_parquet(tables.output_of(job)) for job in tables.plan.fold_jobs(name)]:
        result = with_cross_validation(result, folds)
    if minimum := tables.study.top.min_sample:
        if targets := tables.study.analyses[name].benchmark_analysis:
            refuse_small_targets(result, tables.result(targets), minimum)
        result = withheld(result, minimum)
    with publishing(tables.record, "store") as folder:
        result.save(folder)


def provenance(record: Record) -> None:
    plan = record.plan
    for name in plan.study.analyses:
        record.follow(("store", name))
    described: dict[str, Any] = {
        "versions": versions(),
        "config": plan.values,
        "seeds": {name: analysis.options.seed for name, analysis in plan.study.analyses.items()},
        "inputs": {name: record.described(name) for name in plan.sources},
        "code": record.found.code,
    }
    write_json(described, f"{plan.results}/provenance.json")


def run_step(record: Record, cpus: int) -> None:
    plan, (step, *wildcards) = record.plan, record.job
    if step == "provenance":
        return provenance(record)
    if step in ("demo_data", "realistic_demo_data"):
        return demo_data(plan, realistic=step != "demo_data")
    from saepipe.pipeline import pages, tables

    if step in pages.STEPS:
        return pages.STEPS[step](tables.PublishedTables(record), *wildcards)
    if step != "table":  # it must never describe other estimates than those beside it
        Path(plan.results, "provenance.json").unlink(missing_ok=True)
    if step in _ON_SEVERAL_CPUS:
        return _ON_SEVERAL_CPUS[step](tables.StoredTables(record), *wildcards, cpus)
    return _ON_ONE_CPU[step](tables.StoredTables(record), *wildcards)


_ON_SEVERAL_CPUS: dict[str, Any] = {"fit": fit, "replicates": replicates, "fold": fold}
_ON_ONE_CPU: dict[str, Any] = {"table": table, "merge": merge, "store": store}
