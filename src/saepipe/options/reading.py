"""The file formats, and the options for reading one where detection needs overruling."""

import codecs
import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from saepipe._errors import InputError, nearest
from saepipe.options.base import Count, Name, Names, Options, as_list

COLUMNAR = (".parquet", ".pq", ".feather", ".arrow", ".ipc")
DELIMITED = (".csv", ".tsv", ".txt", ".tab", ".dat", ".gz", ".bz2", ".xz", ".zst", ".zip")
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
R_FILES = (".rds", ".rda", ".rdata")


def is_pattern(path: Path) -> bool:
    """Such as census/part-*.csv. A file that really has such a name is no pattern."""
    return any(sign in str(path) for sign in "*?[") and not path.exists()


def pattern_matches(pattern: Path) -> list[Path]:
    # The folders above may have brackets in their real names.
    root = next(parent for parent in pattern.parents if parent.exists())
    return sorted(root / name for name in glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True))


def is_there(path: str | os.PathLike[str]) -> bool:
    """Whether it is a file, a folder, or a pattern that matches something."""
    path = Path(path)
    return bool(pattern_matches(path)) if is_pattern(path) else path.exists()


def existing_path(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if not is_there(path):
        near = nearest(path.name, (file.name for file in path.parent.glob("*")))
        hint = f"Did you mean '{path.parent / near}'?" if near else "Paths are relative to the working directory."
        raise InputError(f"There is no file '{path}'. {hint}")
    return path


def _known_encoding(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f"'{name}' is no known encoding. Try 'utf-8', 'utf-16', 'cp1252' or 'cp1250'.") from None


def _codes(value: Any) -> list[Any]:
    codes = [code.item() if hasattr(code, "item") and not hasattr(code, "__len__") else code for code in as_list(value)]
    if odd := [code for code in codes if hasattr(code, "__len__") and not isinstance(code, str)]:
        raise ValueError(f"{odd[0]!r} is no code. Give a list such as [-99, refused], or one by column: {{age: [99]}}.")
    return codes


def _na_values(value: Any) -> list[Any]:
    """Codes for all columns, and mappings of columns to their own."""
    return [
        {str(name): _codes(own) for name, own in item.items()} if isinstance(item, Mapping) else _codes([item])[0]
        for item in as_list(value)
    ]


Separator = Annotated[
    str, Field(pattern=r"^[\t -~]$"), BeforeValidator(lambda value: "\t" if value in ("tab", "\\t") else value)
]


class ReadOptions(Options):
    sep: Separator | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[".", ",", " ", "'"] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    header_row: Annotated[tuple[Count, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    sheet: Name | None = None
    na_values: Annotated[list[Any], BeforeValidator(_na_values)] = []
    text: Names = []
    labels: bool | Names = True
    keep_totals: bool = False

    def model_post_init(self, _: Any) -> None:
        if self.decimal and self.decimal == self.thousands:
            raise ValueError(f"decimal and thousands are both '{self.decimal}'. They must differ.")

    @property
    def na_codes(self) -> tuple[list[Any], list[tuple[str, list[Any]]]]:
        """Those for all columns, and each named column with its own."""
        by_column = [pair for item in self.na_values if isinstance(item, dict) for pair in item.items()]
        return [item for item in self.na_values if not isinstance(item, dict)], by_column

    @property
    def any_na_codes(self) -> list[Any]:
        """Whatever their columns."""
        common, by_column = self.na_codes
        return [*common, *(code for _, codes in by_column for code in codes)]

    @property
    def decimal_mark(self) -> str | None:
        return self.decimal or {".": ",", ",": "."}.get(self.thousands or "")
