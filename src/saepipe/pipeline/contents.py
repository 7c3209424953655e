"""What is in the input files. A large file is hashed again only when the file system says that it was written."""

import contextlib
import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from saepipe.inputs.files import source_files
from saepipe.pipeline.provenance import write_json

SMALL_BYTES = 1_000_000  # as quick to hash as to look up

# Unlike the time of modification, ctime and the inode cannot be carried over from another file.
Signature = list[int]  # size, mtime, ctime, inode


@dataclass(frozen=True)
class Content:
    sha256: str  # for several files, of their contents one after another
    signatures: dict[str, Signature]

    @property
    def sizes(self) -> dict[str, int]:
        return {file: signature[0] for file, signature in self.signatures.items()}

    @property
    def times(self) -> list[int]:
        return [signature[1] for signature in self.signatures.values()]

    @property
    def identity(self) -> list[Any]:
        """As in JSON. The names count, since those of a table's parts can hold values."""
        return [self.sha256, self.sizes]


def signatures_of(files: Sequence[Path]) -> dict[str, Signature]:
    stats = {file.as_posix(): file.stat() for file in files}
    return {file: [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino] for file, stat in stats.items()}


def sha256_of(*files: Path) -> str:
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return digest.hexdigest()


def _let_the_clock_tick(signatures: dict[str, Signature]) -> None:
    """A second write within the same tick of the file system's clock would leave the signature as it is."""
    latest = max((signature[2] for signature in signatures.values()), default=0)
    tick = 0.02 if latest % 10**9 else 2.0
    if 0 <= (age := time.time() - latest / 1e9) < tick:
        time.sleep(tick - age)


class Contents:
    """The contents of files. Those of large ones are remembered for other jobs and runs."""

    def __init__(self, folder: str | Path) -> None:
        self._memory = Path(folder, "contents.json")
        self._known = self._remembered()

    def _remembered(self) -> dict[str, Content]:
        with contextlib.suppress(OSError, ValueError, TypeError):
            return {name: Content(**fields) for name, fields in json.loads(self._memory.read_bytes()).items()}
        return {}

    def _of(self, name: str, files: Sequence[Path]) -> Content:
        signatures = signatures_of(files)
        if sum(signature[0] for signature in signatures.values()) <= SMALL_BYTES:
            return Content(sha256_of(*files), signatures)
        if name not in self._known or self._known[name].signatures != signatures:
            _let_the_clock_tick(signatures)
            self._known[name] = Content(sha256_of(*files), signatures)
            self._remember(name)
        return self._known[name]

    def _remember(self, name: str) -> None:
        """Only where a run has been, and only if it may: this saves time, and nothing else."""
        if self._memory.parent.exists():
            with contextlib.suppress(OSError):
                known = self._remembered() | {name: self._known[name]}
                write_json({name: asdict(content) for name, content in known.items()}, self._memory)

    def of(self, source: str) -> Content:
        """Of a file with its companions, a folder or a pattern."""
        return self._of(source, source_files(source))

    def digest(self, path: str) -> str | None:
        """Of one file, or None if it is gone."""
        try:
            return self._of(path, [Path(path)]).sha256
        except OSError:
            return None
