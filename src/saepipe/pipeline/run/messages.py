"""What a run says: its problems, and at the end the warnings and what is left over."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from saepipe._errors import InputError, counted, listing
from saepipe.pipeline.findings import console_lines, of_pictures, of_result
from saepipe.pipeline.leftovers import leftovers, users_files, wanted_parts
from saepipe.pipeline.logs import failures
from saepipe.pipeline.plan import Job, Plan
from saepipe.pipeline.published import own_files
from saepipe.pipeline.run.start import Problems
from saepipe.pipeline.stamps import Staleness


def problem_text(problems: Iterable[str]) -> str:
    problems = list(dict.fromkeys(problems))
    return "\n".join([f"saepipe found {counted(len(problems), 'problem')}:", *(f"- {problem}" for problem in problems)])


def refusal_text(error: InputError | OSError) -> str:
    return problem_text(error.args if isinstance(error, Problems) else str(error).splitlines())


def failure_text(plan: Plan, snapshot: Path) -> str:
    """Empty if none of our jobs has failed in the run of that snapshot."""
    errors = failures(plan, since=snapshot) if snapshot.exists() else []
    return "\n".join([*leftover_lines(plan), problem_text(errors)]) if errors else ""


def _job_of(part: str, name: str) -> Job:
    return (part if part in ("store", "spreadsheets") else "report", name)


def _finding_lines(plan: Plan, staleness: Staleness, verbose: bool) -> list[str]:
    """Of the results that are up to date."""
    findings = {"shapes.levels": plan.study.notes}
    for name in plan.study.analyses:
        readers = {"store": of_result, "report": of_pictures}
        current = [read for step, read in readers.items() if not staleness.behind((step, name))]
        findings[name] = [finding for read in current for finding in read(Path(plan.results, name))]
    return console_lines(findings, verbose)


def leftover_lines(plan: Plan, removable: bool = True) -> Iterator[str]:
    found = leftovers(plan)
    if found.parts and removable:
        is_default = plan.config_files in (["config.yaml"], ["config/config.yaml"])
        command = "saepipe clean" + "".join(f" --configfile {file}" for file in plan.config_files if not is_default)
        yield f"Left over from earlier runs, and not part of this config: {listing(found.parts, 50)}."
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


def _outdated_lines(plan: Plan, staleness: Staleness) -> Iterator[str]:
    jobs = {(part, name): _job_of(part, name) for name in plan.study.analyses for part in wanted_parts(plan, name)}
    if changed := sorted({file for job in [*jobs.values(), ("provenance",)] for file in staleness.files_behind(job)}):
        yield f"{listing(changed)} changed after it was read, so results are out of date. Run the study again."
    outdated = [name for (part, name), job in jobs.items() if staleness.behind(job) and own_files(plan, part, name)]
    places = [f"{plan.results}/{name}" for name in dict.fromkeys(outdated)]
    if staleness.behind(("index",)) and (index := Path(plan.results, "index.html")).exists():
        places.append(index.as_posix())
    if places:
        yield f"Some files in {listing(places, 50)} are out of date. A whole run renews them."


def closing_text(plan: Plan, verbose: bool = False) -> str:
    staleness = Staleness(plan)
    lines = [*_finding_lines(plan, staleness, verbose), *leftover_lines(plan), *_outdated_lines(plan, staleness)]
    if not staleness.behind(("index",)):
        lines.append(f"The reports start at {plan.results}/index.html")
    elif not staleness.behind(("provenance",)):
        lines.append(f"The estimates are in {plan.results}")
    return "\n".join(lines)
