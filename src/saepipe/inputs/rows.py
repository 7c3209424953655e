"""Rows of a table, whose columns can be asked for as numbers, ids or covariates."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from saepipe._arrays import Array
from saepipe._errors import InputError, clipped, listing
from saepipe.checks.files import LOST_DIGITS, failed_formulas
from saepipe.inputs import numbers
from saepipe.inputs.digits import lost_digits
from saepipe.inputs.domains import distinct_values, id_text, joined_ids, labels_hint, loose_key
from saepipe.inputs.header import Header
from saepipe.inputs.missing_codes import MissingCodes
from saepipe.inputs.parsing import NumberParser, meant_as_numbers
from saepipe.inputs.precision import shortest_decimals

_FIRST_LOOK = 50  # cells


class Rows:
    def __init__(self, frame: pd.DataFrame, table: Header) -> None:
        self.frame, self.table = frame, table

    def __len__(self) -> int:
        return len(self.frame)

    def subset(self, keep: Array) -> "Rows":
        return self if keep.all() else Rows(self.frame[keep], self.table)

    def places(self, at_fault: Array, values: Any = None) -> str:
        """The first rows at fault, counted from 1 below the header, with their lines in a text file or sheet."""
        traits, places = self.table.source.traits, []
        for position in np.flatnonzero(at_fault)[:5]:
            row = self.frame.index[position] + 1
            line = f" (line {row + traits.header_line})" if traits.header_line else ""
            if parts := [(start, part) for part, start in traits.part_starts.items() if start < row]:
                row, line = row - parts[-1][0], f" of '{parts[-1][1]}'"
            places.append(f"row {row}{line}" + ("" if values is None else f": '{clipped(id_text(values[position]))}'"))
        more = int(at_fault.sum()) - len(places)
        return "; ".join(places) + (f"; and {more:,} more" if more else "")

    def refuse(self, at_fault: Array, name: str, fault: str, remedy: str) -> None:
        """Raise an error that names the column, its fault and the first rows at fault, if there are any."""
        if at_fault.any():
            places = self.places(at_fault, self._column(name).to_numpy())
            raise InputError(f"Column '{name}' of {self.table.name} has {fault} at {places}. {remedy}")

    def _column(self, name: str) -> pd.Series:
        parts = self.table.parts(name)
        if parts[0] in self.table.source.traits.compound:
            raise InputError(
                f"Column '{parts[0]}' of {self.table.name} holds a list, a record or a geometry in each row, "
                "not one value. Use other columns."
            )
        if len(parts) == 1:
            return self.frame[parts[0]]
        return pd.Series(self._joined(name, self._as_written), self.frame.index)

    def _joined(self, name: str, read: Callable[[str], pd.Categorical]) -> pd.Categorical:
        seen = self.table.joined_ids.setdefault(self.table.find(name), {})
        return joined_ids([read(part) for part in self.table.parts(name)], seen)

    def _missing_codes(self, name: str) -> MissingCodes:
        options, single = self.table.options, self._is_single_precision(name)
        decimal = options.decimal_mark or self.table.source.traits.decimal or "."
        return MissingCodes(options, self.table.find(name), single, decimal)

    def _cells(self, name: str) -> pa.Array:
        return numbers.without_missing(numbers.text_cells(self._column(name)), self._missing_codes(name).texts)

    def ids(self, name: str) -> pd.Categorical:
        """A column of domain ids, as text. `NA` can name a district, here and in the column's other roles."""
        self.table.id_columns.update(self.table.parts(name))
        return self._as_written(name)

    def id_texts(self, name: str) -> Array:
        """The same as an array, which is quicker where every row has its own id."""
        self.table.id_columns.update(self.table.parts(name))
        codes, values = distinct_values(self._column(name), self._is_single_precision(name))
        texts = np.array([*map(self._id_reader(name), values), None], dtype=object)
        self._note_doubtful_labels(name, list(filter(None, texts)))
        return texts[codes]

    def _is_single_precision(self, name: str) -> bool:
        if (column := self.table.find(name)) not in self.frame:  # an id of several columns
            return False
        dtype = self._stored_type(name)
        return column in self.table.source.traits.single_precision or (dtype.kind == "f" and dtype.itemsize == 4)

    def _stored_type(self, name: str) -> Any:
        dtype = self._column(name).dtype
        return dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype

    def _note_doubtful_labels(self, name: str, ids: list[str]) -> None:
        for finding in failed_formulas(ids, name, self.table.name):
            self.table.note(finding)
        if self._is_single_precision(name):
            stored_as = "single"
        else:
            stored_as = {"f": "double", "i": "integer", "u": "integer"}.get(self._stored_type(name).kind, "text")
        if cause := lost_digits(ids, stored_as):
            self.table.note(LOST_DIGITS(column=name, table=self.table.name, cause=cause))

    def _labels(self, name: str, label: Callable[[Any], str | None]) -> pd.Categorical:
        """The column as text categories. Declared categories keep their order; others are sorted."""
        column = self._column(name)
        codes, values = distinct_values(column, self._is_single_precision(name))
        labels = np.array([*map(label, values), None], dtype=object)
        merged, categories = pd.factorize(labels, sort=not isinstance(column.dtype, pd.CategoricalDtype))
        self._note_doubtful_labels(name, categories.tolist())
        return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object), validate=False)

    def _id_reader(self, name: str) -> Callable[[Any], str | None]:
        def read(value: Any) -> str | None:
            return None if (text := id_text(value)).strip() in ("", ".") else text

        listed = self._missing_codes(name)
        return (lambda value: None if listed.has(value) else read(value)) if listed else read

    def _as_written(self, name: str) -> pd.Categorical:
        return self._labels(name, self._id_reader(name))

    def categories(self, name: str) -> pd.Categorical:
        """A column as the levels of a factor: trimmed text, or missing."""
        if len(self.table.parts(name)) > 1:
            return self._joined(name, self.categories)
        column = self._column(name)
        as_written = isinstance(column.dtype, pd.CategoricalDtype) or self.table.find(name) in self.table.id_columns
        missing, listed = ("",) if as_written else numbers.MISSING, self._missing_codes(name)

        def label(value: Any) -> str | None:
            text = unicodedata.normalize("NFC", id_text(value)).strip()
            return None if text in missing or (listed and listed.has(value)) else text

        return self._labels(name, label)

    def numbers(self, name: str) -> Array:
        """A column as floats, with NaN where it is missing, and 1 and 0 for true and false."""
        column = self._column(name)
        if types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif (truths := self._truths(name)) is not None:
            values = truths
        else:
            values = NumberParser(self.table, name, self.refuse).parsed(self._cells(name))
        if listed := self._missing_codes(name):
            values = np.where(listed.among_numbers(values), np.nan, values)
        return shortest_decimals(values) if self._is_single_precision(name) else values

    def _truths(self, name: str) -> Array | None:
        """The column as 1 and 0, if all that it holds is true or false."""
        if types.is_numeric_dtype(self._column(name)) and not types.is_bool_dtype(self._column(name)):
            return None
        # Most columns show in their first cells that they hold something else.
        first = Rows(self.frame.iloc[:_FIRST_LOOK], self.table) if len(self) > _FIRST_LOOK else self
        if not numbers.matches(first._cells(name).drop_null(), "(?i)^(true|false)$").all():
            return None
        words = pc.index_in(pc.utf8_lower(cells := self._cells(name)), pa.array(["false", "true"]))
        are_truths = words.null_count == cells.null_count < len(cells)
        return words.to_numpy(zero_copy_only=False).astype(float) if are_truths else None

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is meant as numbers, even if a stray word spoils it."""
        column = self._column(name)
        if self.table.find(name) in self.table.text_columns or isinstance(column.dtype, pd.CategoricalDtype):
            return False
        if types.is_numeric_dtype(column) or self._truths(name) is not None:
            return True
        text_by_choice = not self.table.is_untyped(name) and types.infer_dtype(column) == "string"
        return meant_as_numbers(self._cells(name), text_by_choice)

    def has_padded_codes(self, name: str) -> bool:
        column = self._column(name).iloc[:1000]
        return not types.is_numeric_dtype(column) and bool(column.astype("string").str.fullmatch(r"0[0-9]+").any())

    def _would_lose_digits(self, name: str) -> bool:
        """Whether codes that differ, such as 1.1 and 1.10 or two of 18 digits, could become the same number."""
        if types.is_numeric_dtype(self._column(name)):
            return False
        cells = self._cells(name).drop_null().unique()
        if len(cells) and numbers.matches(cells, r"^[0-9]+[.][0-9]{1,2}$").all():
            return len(np.unique(numbers.floats(cells, "."))) < len(cells)
        return bool(numbers.matches(cells, "^[0-9]{16,}$").any())

    def _as_stored(self, name: str) -> Any:
        """A column that has a type of its own, without the listed codes."""
        if self.table.find(name) in self.table.source.traits.compound:
            return self.frame[self.table.find(name)].array
        column, listed = self._column(name), self._missing_codes(name)
        # Whole numbers beside missing values become floats, as is usual, unless they would lose digits.
        is_long = column.dtype.kind in "iu" and column.dtype.itemsize == 8
        if is_long and ((column > 2**53) | (column < -(2**53))).any():
            column = column.convert_dtypes() if listed else column
        elif is_long and column.hasnans:
            column = column.astype(float)
        if listed and (is_listed := listed.among(column)).any():
            is_category = isinstance(column.dtype, pd.CategoricalDtype)
            column = column.cat.remove_categories(column[is_listed].unique()) if is_category else column.mask(is_listed)
        # Doubles do not show that they were singles. Whole numbers may be ids, and stay.
        if column.dtype == np.float64 and self._is_single_precision(name) and (column % 1 > 0).any():
            return shortest_decimals(column.to_numpy())
        return column.array

    def inferred(self, name: str) -> Any:
        """The column in its evident type, for a reader who has not said what it is for."""
        if self.table.find(name) in self.table.text_columns:
            return np.asarray(self._as_written(name), dtype=object)
        if not self.table.is_untyped(name):
            return self._as_stored(name)
        if not self.holds_numbers(name) or self._would_lose_digits(name):
            return np.asarray(self._as_written(name), dtype=object)
        try:
            values = self.numbers(name)
        except InputError:
            cells = self._cells(name)  # perhaps prices in several currencies, which may never be used
            if numbers.may_have_marks(cells) and numbers.without_marks(cells)[1].null_count < len(cells):
                return np.asarray(self._as_written(name), dtype=object)
            raise
        whole = np.isfinite(values).all() and (values == np.round(values)).all() and np.abs(values).max() < 2**53
        if whole and self._truths(name) is not None:
            return values.astype(bool)
        return values.astype(np.int64) if whole else values

    def known_categories(self, name: str, levels: pd.Index, known_from: str) -> pd.Categorical:
        """The column coded by the levels of another table."""
        own = self.categories(name)
        found = levels.get_indexer(own.categories)
        if (found < 0).any() and (keys := levels.map(loose_key)).is_unique:
            found = np.where(found < 0, keys.get_indexer(own.categories.map(loose_key)), found)
        positions = np.append(found, -1)[own.codes]
        if (unknown := (positions < 0) & (own.codes >= 0)).any():
            strange, levels = [clipped(level) for level in own[unknown].unique()], levels.astype(str).map(clipped)
            remedy = labels_hint(strange, levels) or " Merge them with other categories, or correct their spelling."
            guesses = [str(note) for note in self.table.source.traits.notes if "encoding" in note.fields]
            raise InputError(
                f"Column '{name}' of {self.table.name} has the categories {listing(strange)}, which {known_from} lacks "
                f"(it has {listing(levels)}), so their effect cannot be estimated." + " ".join([remedy, *guesses])
            )
        return pd.Categorical.from_codes(positions, levels, validate=False)
