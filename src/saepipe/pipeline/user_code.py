"""Recording what a user's code depends on: the modules that it imports, and the files that it opens.

Only running the code can tell, since it may extend the path or import inside a function. The record is a file,
because forked workers and a notebook's kernel add to it too.
"""

import contextlib
import hashlib
import json
import os
import sys
import sysconfig
from collections.abc import Collection, Iterator, Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, Self

from saepipe.options import importing

RECORD_VARIABLE = "SAEPIPE_RECORD"  # the path of the record; without it, nothing is recorded
_SOFTWARE = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1], *map(Path, ("/proc", "/sys", "/dev")))
_INSTALLED = tuple(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib"))
_SOFTWARE_FOLDERS = {"site-packages", "dist-packages", "__pycache__", ".cache"}


def _is_users(path: str) -> bool:
    if path.startswith(_INSTALLED):  # as nearly all of a job's thousand imports are
        return False
    file = Path(path).absolute()
    within = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
    return _SOFTWARE_FOLDERS.isdisjoint(within.parts) and not any(file.is_relative_to(root) for root in _SOFTWARE)


def _portable(path: str) -> str:
    """Relative, so that a copy of the study depends on its own files."""
    try:
        return Path(os.path.relpath(path)).as_posix()
    except ValueError:  # on another drive
        return path


class Watch:
    """A finder of modules, which has the user's run from their text and recorded."""

    def __init__(self, named: Collection[str] = ()) -> None:
        self.packages = {name.partition(".")[0] for name in named}  # count as the user's even if they are installed
        self.modules: set[str] = set()
        self._noted: set[tuple[str, bool]] = set()

    def __enter__(self) -> Self:
        sys.meta_path.insert(0, self)
        importing.observers.append(self._module_run)
        return self

    def __exit__(self, *_: object) -> None:
        sys.meta_path.remove(self)
        importing.observers.remove(self._module_run)
        self.modules.clear()  # an audit hook cannot be removed

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            is_named = name.partition(".")[0] in self.packages
            if is_named or _is_users(spec.origin):
                spec.loader = importing.UserLoader(name, spec.origin)
        return spec

    def _module_run(self, path: str, text: bytes) -> None:
        if not self.modules:
            sys.addaudithook(self._audit)
        self.modules.add(path)
        self._write(path, hashlib.sha256(text).hexdigest())

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not self.modules or isinstance(arguments[0], int):
            return
        path, is_written = os.fsdecode(arguments[0]), bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if (path, is_written) in self._noted or path == os.environ.get(RECORD_VARIABLE) or not self._is_calling():
            return
        self._noted.add((path, is_written))
        if is_written:
            self._write(path, None)
        elif _is_users(path) and os.path.isfile(path) and os.access(path, os.R_OK):
            with open(path, "rb") as stream:
                self._write(path, hashlib.file_digest(stream, "sha256").hexdigest())

    def _is_calling(self) -> bool:
        """Whether the user's code is among the callers."""
        frame: FrameType | None = sys._getframe()
        while frame and frame.f_code.co_filename not in self.modules:
            frame = frame.f_back
        return frame is not None

    def _write(self, path: str, digest: str | None) -> None:
        if record := os.environ.get(RECORD_VARIABLE):
            with open(record, "a", encoding="utf-8") as stream:
                stream.write(json.dumps([_portable(path), digest]) + "\n")


def recorded(record: Path) -> list[tuple[str, str]]:
    """The paths and digests of what was read. A file that the code writes is none of its inputs."""
    entries = [json.loads(line) for line in record.read_text(encoding="utf-8").splitlines()] if record.exists() else []
    written = {path for path, digest in entries if digest is None}
    return [(path, digest) for path, digest in entries if path not in written]


@contextlib.contextmanager
def watched(modules: Collection[str], record: Path) -> Iterator[list[tuple[str, str]]]:
    """Gives a list, which has what was `recorded` when the block ends."""
    record.parent.mkdir(parents=True, exist_ok=True)
    record.unlink(missing_ok=True)
    os.environ[RECORD_VARIABLE] = str(record.absolute())
    found: list[tuple[str, str]] = []
    try:
        with Watch(modules):
            yield found
        found += recorded(Path(os.environ[RECORD_VARIABLE]))
    finally:
        Path(os.environ.pop(RECORD_VARIABLE)).unlink(missing_ok=True)
