"""The memory and the time that a job asks a cluster for. It is asked when the jobs before it are done."""

import copy
import math
import zipfile
from pathlib import Path

from saepipe.options.prepare import QueryTable, TreatedTable
from saepipe.options.reading import COLUMNAR, DELIMITED
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.plan import Job, Plan, file_sizes

BASE_MB = 1000
WORKER_MB = 300
READ_WHOLE, STREAMED = 15.0, 0.5  # megabytes of memory for one of a file
SHAPES_FACTOR = 4.0  # the polygons as read, projected, simplified and drawn
MB_PER_ESTIMATE = 0.001
_PACKED_SHAPES = (".zip", ".gz", ".parquet", ".topojson")


def _estimates(plan: Plan, name: str) -> int:
    """The rows of a result: domains times indicators."""
    if not (path := Path(plan.path_of(plan.result_job(name)), "estimates.parquet")).exists():
        return 0
    import pyarrow.parquet as pq

    return pq.read_metadata(path).num_rows


def _shapes_mb(plan: Plan) -> float:
    sizes = plan.sizes.get(SHAPES, {})
    return sum(size * (3 if file.lower().endswith(_PACKED_SHAPES) else 1) for file, size in sizes.items()) / 1e6


def _shown(plan: Plan, job: Job) -> tuple[int, float]:
    """The estimates and the megabytes of shapes that a publishing job holds."""
    study = plan.study
    if job == ("index",):
        return sum(_estimates(plan, name) for name in study.analyses), 0
    step, name = job
    estimates = sum(_estimates(plan, part) for part in (name, study.analyses[name].compare_with) if part)
    return estimates, _shapes_mb(plan) if step == "report" and study.has_maps(name) else 0


def _streams(file: str) -> bool:
    if not zipfile.is_zipfile(file):
        return file.lower().endswith((*DELIMITED, *COLUMNAR))
    with zipfile.ZipFile(file) as archive:
        largest = max(archive.infolist(), key=lambda member: member.file_size, default=None)
    return largest is not None and largest.filename.lower().endswith((*DELIMITED, *COLUMNAR))


def _table_factor(plan: Plan, name: str) -> float:
    if name in plan.sources:
        return STREAMED if all(map(_streams, plan.source_files(name))) else READ_WHOLE
    return READ_WHOLE if isinstance(plan.study.tables[name], TreatedTable) else STREAMED


def _as_it_is_now(plan: Plan) -> Plan:
    """With the sizes of the sources that a user's rules have made meanwhile."""
    awaited = {name: path for name, path in plan.own_sources.items() if plan.sizes[name] == {path: 0}}
    now = copy.copy(plan)
    now.sizes = plan.sizes | {name: file_sizes(path) for name, path in awaited.items()}
    return now


def memory_mb(plan: Plan, job: Job) -> int:
    """A census streams, so it costs little; the other files are read whole, and grow in memory."""
    extra, sized = 0.0, _as_it_is_now(plan)
    match job:
        case ("table", "shapes"):
            extra = SHAPES_FACTOR * _shapes_mb(sized)
        case ("table", name):
            extra = _table_factor(sized, name) * sized.megabytes(name)
            if isinstance(spec := plan.study.tables[name], QueryTable):
                extra += READ_WHOLE * sum(map(sized.megabytes, spec.join))
        case ("fit" | "replicates" | "fold" | "merge", name, *_):
            options = plan.study.analyses[name].options
            extra = WORKER_MB * (options.cpus - 1) + options.memory_factor * sized.megabytes(name)
        case ("store" | "spreadsheets" | "report" | "index", *_):
            estimates, shapes = _shown(plan, job)
            extra = MB_PER_ESTIMATE * estimates + SHAPES_FACTOR * shapes
    return math.ceil(BASE_MB + extra)


def minutes(plan: Plan, job: Job) -> int:
    """Several times what a current core needs."""
    extra, sized = 0.0, _as_it_is_now(plan)
    match job:
        case ("table", "shapes"):
            extra = _shapes_mb(sized) / 20
        case ("fit", name) if not plan.shard_jobs(name):
            runs = 1 + plan.study.analyses[name].folds
            extra = runs * (sized.megabytes(name) / 100 + sized.replicate_work(name) / 1000)
        case ("table" | "fit" | "merge", name):
            extra = sized.megabytes(name) / 100
        case ("replicates", name, _, shards):
            extra = sized.megabytes(name) / 100 + sized.replicate_work(name) / int(shards) / 1000
        case ("fold", name, *_):
            extra = sized.megabytes(name) / 100 + sized.replicate_work(name) / 1000
        case ("store" | "spreadsheets" | "report", _):
            estimates, shapes = _shown(plan, job)
            extra = estimates / 25_000 + shapes / 20
    return math.ceil(10 + extra)
