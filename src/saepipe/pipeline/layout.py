"""Where each job writes."""

from pathlib import Path

from saepipe.pipeline.plan import Plan

JobId = tuple[str, ...]  # the step, and its arguments

# What each step leaves in an analysis's folder. A name without a dot is a folder.
PUBLISHED = {
    "store": ("estimates.parquet", "summary.json", "tables"),
    "spreadsheets": ("estimates.csv", "estimates.xlsx", "estimates.ods", "summary.txt"),
    "figures": ("figures",),
    "maps": ("maps",),
    "report": ("report.html", "report.ipynb", "report.json"),
}


def outputs_of(plan: Plan, job: JobId) -> list[str]:
    """The arguments may be a rule's wildcards."""
    match job:
        case ("demo_data" | "realistic_demo_data",):
            return list(plan.demo_country(realistic=job != ("demo_data",)).values())
        case ("checksum", source):
            return [f"{plan.work}/checksums/{source}.json"]
        case ("table", name):
            return [f"{plan.work}/tables/{name}.parquet"]
        case ("treated_table", name):
            return [f"{plan.work}/tables/{name}.{ending}" for ending in ("parquet", "png")]
        case ("fit", name):
            return [plan.fit_path(name)]
        case ("replicates", name, shard, shards):
            return [plan.shard_path(name, shard, shards)]
        case ("fold", name, fold, folds):
            return [plan.fold_path(name, fold, folds)]
        case ("merge", name):
            return [plan.result_path(name)]
        case ("index",):
            return [f"{plan.results}/index.html"]
        case ("provenance",):
            return [f"{plan.results}/provenance.json"]
    step, name = job
    return [f"{plan.results}/{name}/{output}" for output in PUBLISHED[step]]


def is_folder(output: str) -> bool:
    return not Path(output).suffix


def log_of(plan: Plan, job: JobId) -> str:
    match job:
        case ("checksum", name):
            stem = f"checksums/{name}"
        case ("table" | "treated_table", name):
            stem = f"tables/{name}"
        case ("replicates", name, shard, shards):
            stem = f"{name}/shard-{shard}-of-{shards}"
        case ("fold", name, fold, folds):
            stem = f"{name}/fold-{fold}-of-{folds}"
        case _:
            stem = "/".join(reversed(job))
    return f"{plan.work}/logs/{stem}.log"


def receipt_of(plan: Plan, job: JobId) -> str:
    return f"{plan.work}/receipts/{'.'.join(job)}.json"
