"""Users' functions, named as `file.py:name` or `module:name`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from saepipe._errors import InputError, suggestion
from saepipe.options.importing import import_file, import_named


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
    def source(self) -> str:
        return self.reference.rpartition(":")[0]

    @property
    def file(self) -> Path | None:
        return Path(self.source) if self.source.endswith(".py") else None

    @cached_property
    def function(self) -> Callable[..., Any]:
        source, _, name = self.reference.rpartition(":")
        try:
            module = import_file(self.file) if self.file else import_named(source)
        except Exception as error:
            raise InputError(f"'{source}' could not be imported: {type(error).__name__}: {error}") from error
        functions = {key: value for key, value in vars(module).items() if callable(value)}
        if name not in functions:
            raise InputError(f"'{source}' has no function '{name}'. {suggestion(name, functions)}")
        return functions[name]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)
