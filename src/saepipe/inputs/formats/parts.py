"""Which of the files in a folder, a pattern or an archive are the parts of its table."""

import filecmp
import re
from collections import defaultdict
from collections.abc import Callable

from saepipe._errors import InputError
from saepipe.checks.files import COPIES_LEFT_OUT, IDENTICAL_PARTS, OTHER_FILES, PARTS_STACKED
from saepipe.inputs.domains import natural_order
from saepipe.inputs.formats.file import File, NoRows
from saepipe.inputs.formats.stacking import partition_keys, stacked
from saepipe.inputs.source import ROW_NAME, Source, folded
from saepipe.options.reading import COLUMNAR, R_FILES, READSTAT, WORKBOOKS, ReadOptions

# Where a table is there in several formats, the earlier is read.
_ENDINGS = (*COLUMNAR, ".csv", ".tsv", *READSTAT, *R_FILES, *WORKBOOKS, ".dbf", ".zip", ".tab", ".dat", ".txt", "")
_DOCUMENTATION = re.compile(r"read_?me|licen[cs]e|code_?book|meta_?data|dictionary|changelog", re.IGNORECASE)
_COPY = re.compile(
    r"[-_. (]+(bak|backup|old|orig|copy|kopie|copie|copia|cópia)( ?\(?\d+)?\)?(?=[./]|$)"
    r"| \(\d+\)(?=\.)|(?<![^/])(copy of |(bak|backups?|old)/)",
    re.IGNORECASE,
)


def _rank(file: File) -> int:
    return _ENDINGS.index(file.ending) if file.ending in _ENDINGS else len(_ENDINGS)


def _without_copies(files: list[File]) -> list[File]:
    """Not the backups of other files, nor the same part in a second format."""
    names = {file.name.as_posix() for file in files}
    by_stem: dict[str, list[File]] = defaultdict(list)
    for file in files:
        name = file.name.as_posix()
        if (original := _COPY.sub("", name)) == name or original not in names:
            by_stem[str(file.plain_name.with_suffix("") if file.ending in _ENDINGS else file.name)].append(file)
    return [min(formats, key=_rank) for formats in by_stem.values()]


def _alike(one: Source, other: Source) -> bool:
    """Whether two tables share most of their columns' names."""
    ours, theirs = ({folded(name) for name in source.columns} - {ROW_NAME} for source in (one, other))
    return len(ours & theirs) >= max(0.75 * min(len(ours), len(theirs)), 0.6 * max(len(ours), len(theirs)))


def _opened(files: list[File], where: str, read: Callable[[File], Source]) -> tuple[dict[File, Source], list[File]]:
    """The parts, and the files that are something else. Those with the main ending must all be parts."""
    main_rank = min(map(_rank, files))
    sources: dict[File, Source] = {}
    others: list[File] = []
    for file in sorted(files, key=_rank):
        try:
            source = read(file)
        except InputError as error:
            if _rank(file) == main_rank and not isinstance(error, NoRows):
                raise
            others += [] if isinstance(error, NoRows) else [file]
            continue
        first = next(iter(sources), None)
        # One column's name is too little to go by.
        has_evidence = len(source.columns) > 1 or _look_like_parts([first or file, file])
        if first is None or (has_evidence and _alike(sources[first], source)):
            sources[file] = source
        elif _rank(file) > main_rank:
            others.append(file)
        else:
            raise InputError(
                f"'{where}' holds different tables, such as '{first.name}' and '{file.name}'. Name one file, or the "
                "parts of one table by a pattern such as 'part*.csv'; in an archive, name one with the option sheet."
            )
    return {file: sources[file] for file in files if file in sources}, others


def _look_like_parts(files: list[File]) -> bool:
    """Whether the names differ only as a program numbers them."""
    return len({re.sub(r"[0-9a-f-]{8,}|\d+", "", file.name.name) for file in files}) == 1


def parts_source(files: list[File], where: str, read: Callable[[File], Source], options: ReadOptions) -> Source:
    if not files:
        raise InputError(f"'{where}' holds no file. Check the path.")
    candidates = [file for file in files if file.ending in _ENDINGS or file.ending[1:].lstrip("c").isdigit()] or files
    candidates = [file for file in candidates if not _DOCUMENTATION.match(file.name.name)] or candidates
    if not all(file.ending in COLUMNAR for file in candidates):  # those stay in the order of Arrow and Spark
        candidates = [candidates[at] for at in natural_order([file.name.as_posix() for file in candidates])]
    if len(candidates) == 1 and not partition_keys(candidates[0]):
        return read(candidates[0])
    originals = _without_copies(candidates)
    parts, others = _opened(originals, where, read)
    if not parts:
        raise NoRows(f"There are no rows in the files of '{where}'. Check them.")
    source = stacked(parts, options)
    if copies := set(candidates) - set(originals):
        source.traits.note(COPIES_LEFT_OUT(where=where, files=sorted(file.name for file in copies)))
    if others:
        source.traits.note(OTHER_FILES(where=where, files=[file.name for file in others]))
    by_size: dict[tuple[int, str], list[File]] = defaultdict(list)
    for file in parts:
        peers = by_size[file.size, str(partition_keys(file))]
        if twin := next((peer for peer in peers[:3] if filecmp.cmp(peer.local, file.local, shallow=False)), None):
            source.traits.note(IDENTICAL_PARTS(where=where, files=[twin.name, file.name]))
            break
        peers.append(file)
    if not _look_like_parts(list(parts)):
        source.traits.note(PARTS_STACKED(where=where, files=[file.name for file in parts]))
    return source
