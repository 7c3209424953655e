"""One function for each rule. Each job is a new process, and imports only the module of its step."""

from pathlib import Path
from typing import Any

from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.provenance import versions, write_json


def demo_data(plan: Plan, realistic: bool) -> None:
    from saepipe.demo.country import demo_data

    data = demo_data(realistic=realistic)
    for name, path in plan.demo_country(realistic).items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        table = getattr(data, name)
        table.to_file(path) if path.endswith(".gpkg") else table.to_parquet(path)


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
    plan, step = record.plan, record.job[0]
    if step in ("fit", "replicates", "merge", "fold", "store"):
        Path(plan.results, "provenance.json").unlink(missing_ok=True)  # it must describe the estimates beside it
    match step:
        case "demo_data" | "realistic_demo_data":
            demo_data(plan, realistic=step != "demo_data")
        case "table" | "store":
            from saepipe.pipeline.steps import storing

            {"table": storing.table, "store": storing.store}[step](record)
        case "fit" | "replicates" | "merge" | "fold":
            from saepipe.pipeline.steps import estimating

            estimating.STEPS[step](record, cpus)
        case "spreadsheets":
            from saepipe.pipeline.steps.spreadsheets import spreadsheets

            spreadsheets(record)
        case "report":
            from saepipe.pipeline.steps.report import report

            report(record)
        case "index":
            from saepipe.pipeline.steps.index import index

            index(record)
        case "provenance":
            provenance(record)
