"""Putting files into an analysis's folder, and telling them from the user's own, which are never moved or removed.

Snakemake empties a folder that is a rule's output, so tables/, figures/ and maps/ are none. A list of each part's
files says what is ours in them.
"""

import contextlib
import json
import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.contents import sha256_of
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.provenance import write_json

# The parts of an analysis's folder. A name without a dot is a folder.
PARTS = {
    "store": ("estimates.parquet", "summary.json", "tables"),
    "spreadsheets": ("estimates.csv", "estimates.xlsx", "estimates.ods", "summary.txt"),
    "figures": ("figures",),
    "maps": ("maps",),
    "report": ("report.html", "report.ipynb", "report.json"),
}
FOLDER_MARK = ".snakemake_timestamp"  # in the folders of versions 0.1.0 and 0.2.0

# Files on no list are known by name: those of version 0.1.0, or from before intermediate/ was deleted.
_SERIES = rf".+_({'|'.join(row.label for row in ESTIMATORS.values())})(_benchmarked)?"
_NAMES = {
    "figures": rf"(ranked|ranks|changes|survey|scatter|line|box_cv|ordered_cv)_{_SERIES}\.png"
    r"|((qq|density)_(residual|effect)|cooks|fitted|profile|pareto_[\w-]+)\.png|warnings\.json",
    "maps": rf"{_SERIES}_(estimate|mse|cv|p_poorest_fifth)\.(png|svg|pdf)|estimates\.gpkg|(warnings|outlines)\.json",
}


@dataclass(frozen=True)
class FileList:
    written: dict[str, str]  # digests, by the paths within the results
    config_files: list[str]


def file_list(plan: Plan, part: str, name: str) -> FileList | None:
    for folder in ("published", "receipts"):  # the second is that of version 0.2.0
        with contextlib.suppress(OSError, ValueError, KeyError):
            stored = json.loads(Path(plan.work, folder, f"{part}.{name}.json").read_bytes())
            return FileList(stored["written"], stored["config_files"])
    return None


def _files_in(places: Iterable[Path]) -> list[Path]:
    found = [file for place in places for file in (sorted(place.rglob("*")) if place.is_dir() else [place])]
    return [file for file in found if file.is_file() and file.name != FOLDER_MARK]


def files_of(plan: Plan, part: str, name: str) -> list[Path]:
    """Whoever put them there."""
    return _files_in(Path(plan.results, name, place) for place in PARTS[part])


def _has_our_name(file: Path, folder: Path) -> bool:
    if file.parent == folder:
        return True
    if file.parent == folder / "tables":
        try:
            return (
                file.suffix == ".parquet" and file.stem in json.loads((folder / "summary.json").read_bytes())["tables"]
            )
        except (OSError, ValueError, KeyError):
            return False
    return file.parent.parent == folder and bool(re.fullmatch(_NAMES[file.parent.name], file.name))


def own_files(plan: Plan, part: str, name: str, unaltered: bool = False) -> list[Path]:
    """What saepipe wrote. A file that was altered since holds the user's work."""
    present = files_of(plan, part, name)
    if not (listed := file_list(plan, part, name)):
        return [file for file in present if _has_our_name(file, Path(plan.results, name))]
    digests = {Path(plan.results, path): digest for path, digest in listed.written.items()}
    return [file for file in present if file in digests and not (unaltered and sha256_of(file) != digests[file])]


def list_files(record: Record, part: str, files: dict[str, Path]) -> None:
    """`files` are by their paths within the analysis's folder."""
    plan, name = record.plan, record.job[1]
    written = {f"{name}/{path}": sha256_of(file) for path, file in files.items()}
    write_json(asdict(FileList(written, plan.config_files)), Path(plan.work, "published", f"{part}.{name}.json"))
    record.found.written += written


@contextlib.contextmanager
def publishing(record: Record, part: str) -> Iterator[Path]:
    """Gives an empty folder to write to. When all is written, its files replace those that the part had."""
    plan, name = record.plan, record.job[1]
    draft = Path(plan.work, "drafts", f"{part}.{name}")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
        record.refuse_changed_sources()
        for file in own_files(plan, part, name, unaltered=True):
            file.unlink()
        files = {file.relative_to(draft).as_posix(): file for file in _files_in([draft])}
        list_files(record, part, files)
        for path, file in files.items():
            (place := Path(plan.results, name, path)).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(file, place)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
