"""Finding and removing the results that the config no longer makes."""

import contextlib
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from saepipe._errors import InputError
from saepipe.pipeline.config.yaml_file import read_config
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.published import FOLDER_MARK, PARTS, file_list, files_of, own_files


@dataclass
class Leftovers:
    parts: dict[str, tuple[str, list[str]]] = field(default_factory=dict)  # by the folder to name: whose, and which
    of_other_configs: dict[str, str] = field(default_factory=dict)  # folders, and the config that still makes each
    unknown: list[str] = field(default_factory=list)  # analyses' folders that the pipeline may not have put there


def wanted_parts(plan: Plan, name: str) -> list[str]:
    return [part for part in PARTS if name in plan.study.analyses and (part != "maps" or plan.study.has_maps(name))]


def _other_owner(plan: Plan, part: str, name: str) -> str | None:
    """Another config that made these files in this folder, and still would."""
    listed = file_list(plan, part, name)
    if not listed or listed.config_files in ([], plan.config_files):
        return None
    try:
        other = Plan(values := read_config(listed.config_files))
    except (InputError, OSError):
        return listed.config_files[-1] if Path(listed.config_files[-1]).exists() else None
    shares_folder = Path(other.results).resolve() == Path(plan.results).resolve()
    return listed.config_files[-1] if shares_folder and name in values["analyses"] else None


def leftovers(plan: Plan) -> Leftovers:
    """What is in the results folder that this config does not make, by who may remove it."""
    found = Leftovers()
    folders = [path for path in sorted(Path(plan.results).glob("*")) if path.is_dir() and path != Path(plan.work)]
    for folder in folders:
        name = folder.name
        parts = [part for part in PARTS if part not in wanted_parts(plan, name) and own_files(plan, part, name)]
        if not parts or (name not in plan.study.analyses and _is_alias(folder, plan)):
            continue
        if name in plan.study.analyses:
            found.parts[(folder / "maps").as_posix()] = (name, parts)
        elif owner := next(filter(None, (_other_owner(plan, part, name) for part in parts)), None):
            found.of_other_configs[folder.as_posix()] = owner
        elif Path(plan.work, "analyses", name).exists() or any(file_list(plan, part, name) for part in parts):
            found.parts[folder.as_posix()] = (name, parts)
        elif (folder / "report.json").exists() or (folder / "tables" / FOLDER_MARK).exists():
            found.unknown.append(folder.as_posix())
    return found


def _is_alias(folder: Path, plan: Plan) -> bool:
    """Where letter case does not count, a folder keeps its old name when an analysis is renamed in case alone."""
    places = (Path(plan.results, name) for name in plan.study.analyses)
    return any(place.exists() and place.samefile(folder) for place in places)


def remove(plan: Plan, folder: str, name: str, parts: list[str]) -> list[Path]:
    """Returns the user's files, which stay."""
    for file in [file for part in parts for file in own_files(plan, part, name, unaltered=True)]:
        file.unlink()
    for inner in [Path(plan.results, name, place) for part in parts for place in PARTS[part] if "." not in place]:
        (inner / FOLDER_MARK).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # it is not empty
            inner.rmdir()
    with contextlib.suppress(OSError):
        Path(folder).rmdir()
    if name not in plan.study.analyses:
        shutil.rmtree(Path(plan.work, "analyses", name), ignore_errors=True)
    return [file for file in sorted(Path(folder).rglob("*")) if file.is_file()]


def users_files(plan: Plan) -> list[Path]:
    """Those in the tables/, figures/ and maps/ of the config's analyses."""
    found = []
    for name in plan.study.analyses:
        for part in wanted_parts(plan, name):
            others = set(files_of(plan, part, name)) - set(own_files(plan, part, name))
            found += [file for file in others if file.parent != Path(plan.results, name)]
    return sorted(found)
