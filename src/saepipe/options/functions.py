"""Users' functions, named as `file.py:name` or `module:name`."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from saepipe._errors import InputError, suggestion


@dataclass(frozen=True)
class NamedFunction:
    """A function that is imported on first use, so that it can be stored as text."""

    reference: str

    @classmethod
    def parse(cls, reference: str) -> Self:
        source, _, name = reference.rpartition(":")
        if not source or not name.isidentifier():
            raise InputError(f"'{reference}' names no function. Write 'file.py:name' or 'module:name'.")
        function = cls(reference.replace("\\", "/"))
        if function.file and not function.file.is_file():
            raise InputError(f"There is no file '{function.file}'. Paths are relative to the working directory.")
        return function

    @property
    def file(self) -> Path | None:
        source = self.reference.rpartition(":")[0]
        return Path(source) if source.endswith(".py") else None

    @cached_property
    def function(self) -> Callable[..., Any]:
        source, _, name = self.reference.rpartition(":")
        try:
            if self.file and (spec := importlib.util.spec_from_file_location(f"_user_{self.file.stem}", self.file)):
                module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
                assert spec.loader is not None
                spec.loader.exec_module(module)
            else:
                module = importlib.import_module(source)
        except Exception as error:
            raise InputError(f"'{source}' could not be imported: {type(error).__name__}: {error}") from error
        functions = {key: value for key, value in vars(module).items() if callable(value)}
        if name not in functions:
            raise InputError(f"'{source}' has no function '{name}'. {suggestion(name, functions)}")
        return functions[name]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)
