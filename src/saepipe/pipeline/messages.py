"""What a run says: its problems, and at the end the warnings and what is left over."""

import json
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from saepipe._errors import InputError, counted, listing
from saepipe.pipeline.launch import Launch, Problems
from saepipe.pipeline.layout import PUBLISHED, JobId
from saepipe.pipeline.leftovers import leftovers, own_files, users_files
from saepipe.pipeline.plan import Plan, Snapshot
from saepipe.pipeline.receipts import receipt
from saepipe.results.gathering import gathered


def problem_text(problems: Iterable[str]) -> str:
    problems = list(dict.fromkeys(problems))
    return "\n".join([f"saepipe found {counted(len(problems), 'problem')}:", *(f"- {problem}" for problem in problems)])


def refusal_text(error: InputError | OSError) -> str:
    return problem_text(error.args if isinstance(error, Problems) else str(error).splitlines())


def _warnings(plan: Plan, current: Collection[JobId]) -> Iterator[str]:
    """Each once, with the analyses that it holds for."""
    analyses_of: dict[str, list[str]] = {}
    for name in plan.study.analyses:
        folder, found = Path(plan.results, name), []
        if ("store", name) in current:
            found += json.loads((folder / "summary.json").read_bytes())["warnings"]
        for step in ("figures", "maps"):
            if (step, name) in current and (file := folder / step / "warnings.json").exists():
                found += json.loads(file.read_bytes())
        for warning in gathered(found):
            analyses_of.setdefault(warning, []).append(name)
    yield from (f"Warning in {note}" for note in plan.study.notes)
    yield from (f"Warning in {', '.join(names)}: {warning}" for warning, names in analyses_of.items())


def leftover_lines(plan: Snapshot, removable: bool = True) -> Iterator[str]:
    found = leftovers(plan)
    if found.jobs and removable:
        is_default = plan.config_files in (["config.yaml"], ["config/config.yaml"])
        command = "saepipe clean" + "".join(f" --configfile {file}" for file in plan.config_files if not is_default)
        yield f"Left over from earlier runs, and not part of this config: {listing(found.jobs, 50)}."
        yield f"Do not publish them. '{command}' removes them, and none of your own files."
    for folder, config in found.of_other_configs.items():
        yield f"'{folder}' belongs to '{config}', which shares this folder. The index and provenance omit it."
    if added := [file.as_posix() for file in users_files(plan) if not file.name.startswith(".")]:
        yield f"These files are among the results but are not saepipe's, so it does not renew them: {listing(added)}."
    if found.unknown:
        yield (
            f"Not part of this config: {listing(found.unknown, 50)}. "
            "saepipe has no record of making them, so it leaves them to you."
        )


def _outdated_lines(launch: Launch, current: Collection[JobId]) -> Iterator[str]:
    plan = launch.plan
    outdated = [job for job in launch.jobs if job not in current]
    read = {entry for job in outdated if (found := receipt(plan, job)) for entry in found.read.items()}
    edited = {path for path, digest in read if launch.contents.digest(path) != digest}
    if changed := sorted({*launch.changed_since_start(), *edited}):
        yield f"{listing(changed)} changed after it was read, so results are out of date. Run the study again."
    places = [f"{plan.results}/{job[1]}" for job in outdated if job[0] in PUBLISHED and own_files(plan, job)]
    if ("index",) in outdated and (index := Path(plan.results, "index.html")).exists():
        places.append(index.as_posix())
    if places:
        yield f"Some files in {listing(dict.fromkeys(places), 50)} are out of date. A whole run renews them."


def closing_text(launch: Launch) -> str:
    current = launch.current_by_now()
    lines = [*_warnings(launch.plan, current), *leftover_lines(launch.plan), *_outdated_lines(launch, current)]
    if ("index",) in current:
        lines.append(f"The reports start at {launch.plan.results}/index.html")
    elif ("provenance",) in current:
        lines.append(f"The estimates are in {launch.plan.results}")
    return "\n".join(lines)
