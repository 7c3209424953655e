"""The codes that `na_values` lists for a column, found however the file stores them."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.inputs.domains import distinct_values, id_text
from saepipe.inputs.precision import as_singles
from saepipe.inputs.source import folded
from saepipe.options.reading import ReadOptions

_NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d*)?|\.\d+)([eE][-+]?\d+)?|[-+]?[Ii]nf")
_PADDED = re.compile(r"0\d")


def _text(value: Any) -> str:
    text = unicodedata.normalize("NFC", id_text(value)).strip()
    return text.removesuffix(" 00:00:00")  # a date is the same with its midnight


def _numbers(texts: list[str]) -> Iterator[int | float]:
    """Whole ones as such, since a long id may differ from a code in a digit that no float holds."""
    for text in filter(_NUMBER.fullmatch, texts):
        whole = re.fullmatch(r"([-+]?\d+)(\.0*)?", text)
        yield int(whole[1]) if whole else float(text)


class MissingCodes:
    def __init__(self, options: ReadOptions, column: str, single: bool = False, decimal: str = ".") -> None:
        """`single` says that the column was stored in single precision."""
        common, by_column = options.na_codes
        own = [_text(code) for name, codes in by_column if folded(name) == folded(column) for code in codes]
        self.texts = [*map(_text, common), *own]
        self.single, self.decimal = single, decimal
        self._own_numbers = set(_numbers(own))
        self._numbers = set(_numbers(self.texts))
        # 99.90000152587891 is the code 99.9 in any column. But 100000000 is 99999999 only where singles are stored.
        rounded = [code for code in self._numbers if single or code % 1]
        self._numbers |= set(as_singles(np.array(rounded, dtype=float)).tolist()) - {0.0, np.inf, -np.inf}

    def __bool__(self) -> bool:
        return bool(self.texts)

    def has_word(self, label: str) -> bool:
        return _text(label) in self.texts

    def has(self, value: Any) -> bool:
        """Whether an id or a category is one of the codes."""
        if (text := _text(value)) in self.texts:
            return True
        if not self._numbers or not isinstance(value, str):
            return bool(self._numbers) and any(number in self._numbers for number in _numbers([text]))
        if _PADDED.match(text):  # the district 09 is not meant by a 9 that is listed for all columns
            return any(number in self._own_numbers for number in _numbers([text]))
        whole = re.fullmatch(rf"([-+]?\d+)[{self.decimal}]0+", text)  # but the class 9.10 is not 9.1
        return bool(whole) and any(number in self._numbers for number in _numbers([text.split(self.decimal)[0]]))

    def among_numbers(self, values: Array) -> Array:
        return np.isin(values, np.array(list(self._numbers), dtype=float))

    def among(self, column: pd.Series) -> Array:
        """Which cells of a column of any type hold a code."""
        if column.dtype.kind == "f":
            return self.among_numbers(column.to_numpy(dtype=float, na_value=np.nan))
        if column.dtype.kind in "iu":
            limits = np.iinfo(dtype := getattr(column.dtype, "numpy_dtype", column.dtype))
            whole = [int(code) for code in self._numbers if limits.min <= code <= limits.max and not code % 1]
            return column.isin(np.array(whole, dtype)).to_numpy(dtype=bool)
        codes, values = distinct_values(column)
        return np.array([*map(self.has, values), False])[codes]
