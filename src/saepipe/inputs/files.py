"""The files behind a table or a set of shapes. The pipeline asks on every run, so nothing heavy is imported."""

import os
from pathlib import Path

from saepipe.options.reading import existing_path, is_pattern, pattern_matches

_COMPANIONS = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg"),
    ".dbf": (".cpg",),
    ".sas7bdat": (".sas7bcat",),
    ".tab": (".dat", ".map", ".id"),  # MapInfo
    ".mif": (".mid",),
}
_LEFTOVERS = ("~", ".bak", ".backup", ".old", ".orig", ".tmp", ".temp", ".swp", ".crc", ".part", ".crdownload")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")


def is_clutter(relative: Path) -> bool:
    """Whether a file within a folder or an archive is a backup, or something that a program keeps for itself."""
    hidden = any(name.startswith((".", "_", "~$")) and "=" not in name for name in relative.parts)
    name = relative.name.lower()
    return hidden or name.endswith(_LEFTOVERS) or name in _SYSTEM_FILES


def parts_of(path: Path) -> list[Path]:
    """A file itself, the files in a folder at any depth, or those that a pattern matches, in their paths' order."""
    if not is_pattern(path):
        if not path.is_dir():
            return [path]
        found = [Path(parent, name) for parent, _, names in os.walk(path, followlinks=True) for name in names]
        return sorted(file for file in found if not is_clutter(file.relative_to(path)))
    named_outright = is_clutter(Path(path.name))  # as in _part*.csv
    matches = [match for match in pattern_matches(path) if named_outright or not is_clutter(Path(match.name))]
    return sorted({file for match in matches for file in parts_of(match)})


def has_companions(file: Path) -> bool:
    return file.suffix.lower() in _COMPANIONS


def is_companion(other: Path, file: Path) -> bool:
    """Whether a file of the same folder is read along with `file`. Letter case does not matter."""
    ending, stem = other.suffix.lower(), other.stem.lower()
    shared_catalogue = (stem, ending) == ("formats", ".sas7bcat")
    return ending in _COMPANIONS.get(file.suffix.lower(), ()) and (stem == file.stem.lower() or shared_catalogue)


def companions(file: Path) -> list[Path]:
    """Those of the file's own name come first."""
    if not has_companions(file):
        return []
    found = [other for other in file.parent.iterdir() if is_companion(other, file)]
    return sorted(found, key=lambda other: (other.stem != file.stem, other.stem.lower() != file.stem.lower(), other))


def source_files(path: str | os.PathLike[str]) -> list[Path]:
    """Every file whose content bears on what is read from a file, an archive, a folder or a pattern."""
    parts = parts_of(existing_path(path))
    return sorted({*parts, *(companion for part in parts for companion in companions(part))})
