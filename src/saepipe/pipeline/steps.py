"""One function for each rule. Each job is a new process, so a step imports what it needs and no more."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe.options.prepare import TreatedTable
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.provenance import describe_source, read_checksums, versions, write_json

if TYPE_CHECKING:
    from saepipe.pipeline.tables import StoredTables


def _tables(plan: Plan) -> "StoredTables":
    from saepipe.pipeline.tables import StoredTables

    return StoredTables(plan)


def demo(plan: Plan) -> None:
    from saepipe.demo.country import demo_data

    data = demo_data()
    for name, path in plan.demo_files.items():
        table = getattr(data, name)
        table.to_file(path) if path.endswith(".gpkg") else table.to_parquet(path)


def checksum(plan: Plan, name: str) -> None:
    write_json(describe_source(plan.sources[name]), plan.checksum_paths()[name])


def table(plan: Plan, name: str) -> None:
    from saepipe.inputs.columnar import write_copy

    path, spec = Path(plan.table_path(name)), plan.study.tables.get(name)
    if isinstance(spec, TreatedTable):
        source, tail = _tables(plan).treated(name, spec)
        tail.plot().savefig(path.with_suffix(".png"), dpi=130)
    else:
        source = _tables(plan).make(name)
    write_copy(source, path)


def fit(plan: Plan, name: str, cpus: str) -> None:
    from saepipe._resampling import reproducible
    from saepipe.pipeline.estimation import fit_analysis
    from saepipe.pipeline.state import save_fit

    with reproducible():
        save_fit(fit_analysis(plan.study.analyses[name], _tables(plan), int(cpus)), Path(plan.fit_path(name)))


def replicates(plan: Plan, name: str, shard: str, cpus: str) -> None:
    from saepipe._resampling import replicate_blocks, reproducible
    from saepipe.pipeline.state import load_fit, save_blocks

    paths, fitted = plan.shard_paths(name), load_fit(Path(plan.fit_path(name)), with_census=True)
    with reproducible():
        save_blocks(replicate_blocks(fitted, int(cpus), int(shard) - 1, len(paths)), Path(paths[int(shard) - 1]))


def merge(plan: Plan, name: str) -> None:
    from saepipe._resampling import reproducible
    from saepipe.pipeline.estimation import with_benchmark
    from saepipe.pipeline.state import load_blocks, load_fit

    with reproducible():
        result = load_fit(Path(plan.fit_path(name)), with_census=False).combine(load_blocks(plan.shard_paths(name)))
    with_benchmark(plan.study.analyses[name], result, _tables(plan)).save(f"{plan.results}/{name}")


def publish(plan: Plan, step: str, *names: str) -> None:
    from saepipe.pipeline import publishing

    getattr(publishing, step)(_tables(plan), *names)


def provenance(plan: Plan) -> None:
    import json

    record: dict[str, Any] = {
        "versions": versions(),
        "config": json.loads(Path(plan.snapshot).read_text(encoding="utf-8")),
        "seeds": {name: analysis.options.seed for name, analysis in plan.study.analyses.items()},
        "inputs": read_checksums(plan.checksum_paths()),
    }
    write_json(record, f"{plan.results}/provenance.json")
