"""Telling saepipe's files in the results folder from the user's, and finding those that no job makes any more."""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from saepipe._errors import InputError
from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.contents import sha256_of
from saepipe.pipeline.layout import PUBLISHED, JobId, is_folder, outputs_of
from saepipe.pipeline.plan import Plan, Snapshot
from saepipe.pipeline.receipts import FOLDER_MARK, files_written, receipt
from saepipe.pipeline.study import parse_study
from saepipe.pipeline.yaml_file import read_config

# Files without a receipt are known by name: those of version 0.1.0, of a killed job, or from a deleted intermediate/.
_SERIES = rf".+_({'|'.join(row.label for row in ESTIMATORS.values())})(_benchmarked)?"
_NAMES = {
    "figures": rf"(ranked|ranks|changes|survey|scatter|line|box_cv|ordered_cv)_{_SERIES}\.png"
    r"|((qq|density)_(residual|effect)|cooks|fitted|profile|pareto_[\w-]+)\.png|warnings\.json",
    "maps": rf"{_SERIES}_(estimate|mse|cv|p_poorest_fifth)\.(png|svg|pdf)|estimates\.gpkg|(warnings|outlines)\.json",
}


def _has_our_name(file: Path, folder: Path) -> bool:
    if file.parent == folder:
        return True
    if file.parent == folder / "tables":
        try:
            return file.name in (
                f"{name}.parquet" for name in json.loads((folder / "summary.json").read_bytes())["tables"]
            )
        except (OSError, ValueError, KeyError):
            return False
    return file.parent.parent == folder and bool(re.fullmatch(_NAMES[file.parent.name], file.name))


def own_files(plan: Plan, job: JobId, unaltered: bool = False) -> list[Path]:
    """What a publishing job wrote. A file that was altered since holds the user's work."""
    present = files_written(plan, job)
    if not (found := receipt(plan, job)):
        return [file for file in present if _has_our_name(file, Path(plan.results, job[1]))]
    digests = {Path(plan.results, path): digest for path, digest in found.written.items()}
    return [file for file in present if file in digests and not (unaltered and sha256_of(file) != digests[file])]


@dataclass
class Leftovers:
    jobs: dict[str, list[JobId]] = field(default_factory=dict)  # by the folder to name
    of_other_configs: dict[str, str] = field(default_factory=dict)  # folders, and the config that still makes each
    unknown: list[str] = field(default_factory=list)  # analyses' folders that the pipeline may not have put there


def _publishing_jobs(plan: Plan) -> set[JobId]:
    analyses = plan.study.analyses
    return {(step, name) for name in analyses for step in PUBLISHED if step != "maps" or plan.study.has_maps(name)}


def _other_owner(plan: Snapshot, job: JobId) -> str | None:
    """Another config that made this job's files in this folder, and still would."""
    found = receipt(plan, job)
    if not found or found.config_files == plan.config_files or job[1] in plan.study.analyses:
        return None
    try:
        other = Plan(parse_study(values := read_config(found.config_files)))
    except (InputError, OSError):
        return found.config_files[-1] if Path(found.config_files[-1]).exists() else None
    shares_folder = Path(other.results).resolve() == Path(plan.results).resolve()
    return found.config_files[-1] if shares_folder and job[1] in values["analyses"] else None


def leftovers(plan: Snapshot) -> Leftovers:
    found, wanted = Leftovers(), _publishing_jobs(plan)
    folders = [path for path in sorted(Path(plan.results).glob("*")) if path.is_dir() and path != Path(plan.work)]
    for folder in folders:
        name = folder.name
        jobs: list[JobId] = [(step, name) for step in PUBLISHED if (step, name) not in wanted]
        jobs = [job for job in jobs if own_files(plan, job)]
        if not jobs or (name not in plan.study.analyses and _is_alias(folder, plan)):
            continue
        if name in plan.study.analyses:
            found.jobs[(folder / "maps").as_posix()] = jobs
        elif owner := next(filter(None, (_other_owner(plan, job) for job in jobs)), None):
            found.of_other_configs[folder.as_posix()] = owner
        elif Path(plan.work, "analyses", name).exists() or any(receipt(plan, job) for job in jobs):
            found.jobs[folder.as_posix()] = jobs
        elif (folder / "report.json").exists() or (folder / "tables" / FOLDER_MARK).exists():
            found.unknown.append(folder.as_posix())
    return found


def _is_alias(folder: Path, plan: Plan) -> bool:
    """Where letter case does not count, a folder keeps its old name when an analysis is renamed in case alone."""
    places = (Path(plan.results, name) for name in plan.study.analyses)
    return any(place.exists() and place.samefile(folder) for place in places)


def remove(plan: Plan, folder: str, jobs: list[JobId]) -> list[Path]:
    """Returns the user's files, which stay."""
    for file in [file for job in jobs for file in own_files(plan, job, unaltered=True)]:
        file.unlink()
    for inner in (Path(output) for job in jobs for output in outputs_of(plan, job) if is_folder(output)):
        (inner / FOLDER_MARK).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # it is not empty
            inner.rmdir()
    with contextlib.suppress(OSError):
        Path(folder).rmdir()
    if (name := jobs[0][1]) not in plan.study.analyses:
        shutil.rmtree(Path(plan.work, "analyses", name), ignore_errors=True)
    return [file for file in sorted(Path(folder).rglob("*")) if file.is_file()]


def users_files(plan: Plan) -> list[Path]:
    """Those in the tables/, figures/ and maps/ of the config's analyses."""
    found = []
    for job in _publishing_jobs(plan):
        others = set(files_written(plan, job)) - set(own_files(plan, job))
        found += [file for file in others if file.parent != Path(plan.results, job[1])]
    return sorted(found)


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _put_back(plan: Plan, shelter: Path) -> None:
    for file in [file for file in shelter.rglob("*") if file.is_file()]:
        if not (place := Path(plan.results, file.relative_to(shelter))).exists():
            _link(file, place)
    shutil.rmtree(shelter, ignore_errors=True)


@contextlib.contextmanager
def users_files_kept(plan: Plan) -> Iterator[None]:
    """Snakemake empties tables/, figures/ and maps/ before their jobs. What the user has put there comes back."""
    shelter = Path(plan.work, "kept")
    _put_back(plan, shelter)  # after a run that was killed
    for file in users_files(plan):
        _link(file, shelter / file.relative_to(plan.results))
    try:
        yield
    finally:
        _put_back(plan, shelter)
