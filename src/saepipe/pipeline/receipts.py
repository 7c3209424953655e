"""What each finished job was made from. This, and no file's time, decides whether it is done again."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from saepipe.pipeline.contents import sha256_of
from saepipe.pipeline.jobs import Jobs
from saepipe.pipeline.layout import PUBLISHED, JobId, outputs_of, receipt_of
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.provenance import write_json

FOLDER_MARK = ".snakemake_timestamp"


@dataclass(frozen=True)
class Receipt:
    key: str
    read: dict[str, str]  # the digests of the user's code and what it opened, in this job and all before it
    written: dict[str, str | None]  # by their paths within the results; with a digest if they are published
    config_files: list[str]


def receipt(plan: Plan, job: JobId) -> Receipt | None:
    try:
        return Receipt(**json.loads(Path(receipt_of(plan, job)).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def files_written(plan: Plan, job: JobId) -> list[Path]:
    """The files that are in a job's places, whoever put them there."""
    outputs = map(Path, outputs_of(plan, job))
    found = [file for output in outputs for file in (sorted(output.rglob("*")) if output.is_dir() else [output])]
    return [file for file in found if file.is_file() and file.name != FOLDER_MARK]


def write_receipt(jobs: Jobs, job: JobId, read: dict[str, str]) -> None:
    plan = jobs.plan
    written = {
        file.relative_to(plan.results).as_posix(): sha256_of(file) if job[0] in PUBLISHED else None
        for file in files_written(plan, job)
    }
    write_json(asdict(Receipt(jobs[job].key, read, written, plan.config_files)), receipt_of(plan, job))


def current_jobs(jobs: Jobs, digest: Callable[[str], str | None]) -> set[JobId]:
    """Those that would write what is already there."""

    def is_whole(job: JobId, found: Receipt) -> bool:
        """An intermediate result may also be gone altogether. It is then made again when it is next needed."""
        plan = jobs.plan
        is_gone = all(path.startswith(f"{plan.work}/") and not Path(path).exists() for path in outputs_of(plan, job))
        return is_gone or all(Path(plan.results, file).exists() for file in found.written)

    def is_current(job: JobId) -> bool:
        found = receipt(jobs.plan, job)
        return (
            found is not None
            and found.key == jobs[job].key
            and all(digest(path) == recorded for path, recorded in found.read.items())
            and is_whole(job, found)
        )

    return set(filter(is_current, jobs))
