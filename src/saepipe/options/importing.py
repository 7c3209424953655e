"""Importing a user's code, in the same way wherever the program was started.

As for a script, its imports are looked up beside it, and then in the working directory. These folders come last on
the path, so that a user's statistics.py is seen by the user's code alone.
"""

import builtins
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

observers: list[Callable[[str, bytes], None]] = []  # are told the path and the text of each module that is run


class UserLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """From the text, since cached bytecode outlives an edit that keeps the size and the second."""
        text = self.get_data(self.path)
        for observer in observers:
            observer(self.path, text)
        return self.source_to_code(text, self.path)

    def exec_module(self, module: ModuleType) -> None:
        folder = Path(self.path).parent
        in_package = bool(module.__package__) and (folder / "__init__.py").exists()
        folders = [Path.cwd()] if in_package else [folder, Path.cwd()]
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _importer(folders, self.path)}
        super().exec_module(module)


def _hidden_in(name: str, folders: Sequence[Path], importer: str = "") -> Path | None:
    """The folder with a module of the user's that a plain import would pass over for another of the same name."""
    top = name.partition(".")[0]
    for folder in folders:
        own = PathFinder.find_spec(top, [str(folder)])
        if own and own.origin and own.origin != importer:
            usual = sys.modules[top].__spec__ if top in sys.modules else importlib.util.find_spec(top)
            is_same = usual and usual.origin and Path(usual.origin).resolve() == Path(own.origin).resolve()
            return None if is_same else folder
    return None


def _package_of(folder: Path) -> str:
    """A package of the folder's files, in which their names are their own."""
    name = f"_user_{hashlib.sha256(bytes(folder)).hexdigest()[:8]}"
    if name not in sys.modules:
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = [str(folder)]
        sys.modules[name] = importlib.util.module_from_spec(spec)
    return name


def _importer(folders: Sequence[Path], importer: str) -> Callable[..., ModuleType]:
    def import_(
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        if level == 0 and (folder := _hidden_in(name, folders, importer)):
            globals, level = {"__package__": _package_of(folder)}, 1
        return builtins.__import__(name, globals, locals, fromlist, level)

    return import_


def _search_last(*folders: Path) -> None:
    sys.path += [name for name in dict.fromkeys(map(str, folders)) if name not in sys.path]
    importlib.invalidate_caches()


def import_file(file: Path) -> ModuleType:
    file = file.absolute()
    _search_last(file.parent, Path.cwd())
    name = f"_user_{file.stem}"
    spec = importlib.util.spec_from_file_location(name, file, loader=UserLoader(name, str(file)))
    if spec is None or spec.loader is None:
        raise ImportError(f"'{file}' is no module")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def import_named(name: str) -> ModuleType:
    _search_last(Path.cwd())
    folder = _hidden_in(name, [Path.cwd()])
    return importlib.import_module(f"{_package_of(folder)}.{name}" if folder else name)
