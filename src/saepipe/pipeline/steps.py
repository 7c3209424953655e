"""One function for each rule. A step imports what it needs and no more."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe.pipeline.contents import content_of
from saepipe.pipeline.plan import Plan, Snapshot
from saepipe.pipeline.provenance import read_checksums, versions, write_json
from saepipe.pipeline.receipts import receipt

if TYPE_CHECKING:
    from saepipe.pipeline.estimation import WholeTables


def _tables(plan: Plan) -> "WholeTables":
    from saepipe.pipeline.estimation import WholeTables

    return WholeTables(plan)


def demo_data(plan: Plan, realistic: bool = False) -> None:
    from saepipe import demo_data

    data = demo_data(realistic=realistic)
    for name, path in plan.demo_country(realistic).items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        table = getattr(data, name)
        table.to_file(path) if path.endswith(".gpkg") else table.to_parquet(path)


def checksum(plan: Snapshot, name: str) -> None:
    path = plan.sources[name]
    content = plan.contents.get(name) or content_of([Path(path)])
    described = {"path": path, "file": Path(path).name, "bytes": sum(content.sizes.values()), "sha256": content.sha256}
    write_json(described, plan.checksum_paths()[name])


def table(plan: Plan, name: str) -> None:
    from saepipe.inputs.formats.columnar import write_copy

    write_copy(_tables(plan).make(name), Path(plan.table_path(name)))


def treated_table(plan: Plan, name: str) -> None:
    from saepipe.inputs.formats.columnar import write_copy
    from saepipe.survey.pareto import published_plot

    spec: Any = plan.study.tables[name]
    path, (source, tail) = Path(plan.table_path(name)), _tables(plan).treated(name, spec)
    published_plot(tail).savefig(path.with_suffix(".png"), dpi=130)
    write_copy(source, path)


def fit(plan: Plan, name: str, cpus: int) -> None:
    from saepipe._resampling import reproducible
    from saepipe.pipeline.estimation import fit_analysis
    from saepipe.pipeline.state import save_fit

    with reproducible():
        save_fit(fit_analysis(plan.study.analyses[name], _tables(plan), cpus), Path(plan.fit_path(name)))


def replicates(plan: Plan, name: str, shard: int, shards: int, cpus: int) -> None:
    from saepipe._resampling import replicate_blocks, reproducible
    from saepipe.pipeline.state import load_fit, save_blocks

    fitted = load_fit(Path(plan.fit_path(name)), with_census=True)
    with reproducible():
        save_blocks(replicate_blocks(fitted, cpus, shard - 1, shards), Path(plan.shard_path(name, shard, shards)))


def merge(plan: Plan, name: str) -> None:
    from saepipe._resampling import reproducible
    from saepipe.pipeline.estimation import with_benchmark
    from saepipe.pipeline.state import load_blocks, load_fit

    shards = plan.shards(name)
    blocks = load_blocks(plan.shard_path(name, shard + 1, shards) for shard in range(shards))
    with reproducible():
        result = load_fit(Path(plan.fit_path(name)), with_census=False).combine(blocks)
    with_benchmark(plan.study.analyses[name], result, _tables(plan)).save(plan.result_path(name))


def fold(plan: Plan, name: str, number: int, cpus: int) -> None:
    from saepipe.pipeline.estimation import fold_of

    analysis = plan.study.analyses[name]
    fold_of(analysis, _tables(plan), number - 1, cpus).to_parquet(plan.fold_path(name, number, analysis.folds))


def store(plan: Plan, name: str) -> None:
    import pandas as pd

    from saepipe.pipeline.estimation import with_cross_validation
    from saepipe.pipeline.withholding import refuse_small_targets, withheld

    result, folds = _tables(plan).result(name), plan.study.analyses[name].folds
    if folds:
        paths = [plan.fold_path(name, number + 1, folds) for number in range(folds)]
        result = with_cross_validation(result, [pd.read_parquet(path) for path in paths])
    if minimum := plan.study.top.min_sample:
        if targets := plan.study.analyses[name].benchmark_analysis:
            refuse_small_targets(result, _tables(plan).result(targets), minimum)
        result = withheld(result, minimum)
    result.save(f"{plan.results}/{name}")


def publish(plan: Plan, step: str, *names: str) -> None:
    from saepipe.pipeline import publishing
    from saepipe.pipeline.tables import StoredTables

    getattr(publishing, step)(StoredTables(plan), *names)


def provenance(plan: Snapshot) -> None:
    receipts = filter(None, (receipt(plan, ("store", name)) for name in plan.study.analyses))
    record: dict[str, Any] = {
        "versions": versions(),
        "config": plan.values,
        "seeds": {name: analysis.options.seed for name, analysis in plan.study.analyses.items()},
        "inputs": read_checksums(plan.checksum_paths()),
        "code": {path: digest for found in receipts for path, digest in found.read.items()},
    }
    write_json(record, f"{plan.results}/provenance.json")


def run(plan: Snapshot, job: Sequence[str], cpus: int) -> None:
    match job:
        case ["realistic_demo_data"]:
            demo_data(plan, realistic=True)
        case ["fit", name]:
            fit(plan, name, cpus)
        case ["replicates", name, shard, shards]:
            replicates(plan, name, int(shard), int(shards), cpus)
        case ["fold", name, number, _]:
            fold(plan, name, int(number), cpus)
        case ["spreadsheets" | "figures" | "maps" | "report" | "index", *_]:
            publish(plan, *job)
        case [step, *names]:
            _PLAIN_STEPS[step](plan, *names)


_PLAIN_STEPS: dict[str, Any] = {
    step.__name__: step for step in (demo_data, checksum, table, treated_table, merge, store, provenance)
}
