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
from saepipe._errors import InputError, listing
from saepipe.inputs import numbers
from saepipe.inputs.domains import id_text, joined_ids, labels_hint, loose_key
from saepipe.inputs.header import Header

FEW_CATEGORIES = 12


def _relabelled(column: pd.Series, label: Callable[[Any], str | None]) -> pd.Categorical:
    """The column as text categories. Declared categories keep their order; others are sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, values = pd.factorize(column)
    labels = np.array([*map(label, values.tolist()), None], dtype=object)
    merged, categories = pd.factorize(labels, sort=not isinstance(column.dtype, pd.CategoricalDtype))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object), validate=False)


class Rows:
    def __init__(self, frame: pd.DataFrame, table: Header) -> None:
        self.frame, self.table = frame, table

    def __len__(self) -> int:
        return len(self.frame)

    def subset(self, keep: Array) -> "Rows":
        return self if keep.all() else Rows(self.frame[keep], self.table)

    def places(self, at_fault: Array, values: Any = None) -> str:
        """The first rows at fault, counted from 1 below the header, with their lines in a text file or sheet."""
        header_line, places = self.table.source.traits.header_line, []
        for position in np.flatnonzero(at_fault)[:5]:
            row = self.frame.index[position] + 1
            line = f" (line {row + header_line})" if header_line else ""
            places.append(f"row {row}{line}" + ("" if values is None else f": '{id_text(values[position])}'"))
        more = int(at_fault.sum()) - len(places)
        return "; ".join(places) + (f"; and {more:,} more" if more else "")

    def refuse(self, at_fault: Array, name: str, fault: str, remedy: str) -> None:
        if at_fault.any():
            places = self.places(at_fault, self._column(name).to_numpy())
            raise InputError(f"Column '{name}' of {self.table.name} has {fault} at {places}. {remedy}")

    def _column(self, name: str) -> pd.Series:
        parts = self.table.parts(name)
        if len(parts) == 1:
            return self.frame[parts[0]]
        return pd.Series(self._joined(name, self._as_written), self.frame.index)

    def _joined(self, name: str, read: Callable[[str], pd.Categorical]) -> pd.Categorical:
        seen = self.table.joined_ids.setdefault(self.table.find(name), {})
        return joined_ids([read(part) for part in self.table.parts(name)], seen)

    @property
    def _missing_codes(self) -> list[str]:
        return [id_text(code) for code in self.table.options.na_values]

    def _cells(self, name: str) -> pa.Array:
        cells = pa.array(self._column(name).astype("string"), pa.string(), from_pandas=True)
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        return numbers.without_missing(cells, self._missing_codes)

    def ids(self, name: str) -> pd.Categorical:
        """A column of domain ids, as text. `NA` can name a district, here and in the column's other roles."""
        self.table.id_columns.update(self.table.parts(name))
        return self._as_written(name)

    def id_texts(self, name: str) -> Array:
        """The same as an array, which is quicker where every row has its own id."""
        self.table.id_columns.update(self.table.parts(name))
        column = self._column(name)
        values = np.where(column.isna(), "", column.to_numpy(dtype=object))
        return np.array(list(map(self._id_reader(), values)), dtype=object)

    def _id_reader(self) -> Callable[[Any], str | None]:
        missing = {"", ".", *self._missing_codes}
        return lambda value: None if (text := id_text(value)).strip() in missing else text

    def _as_written(self, name: str) -> pd.Categorical:
        return _relabelled(self._column(name), self._id_reader())

    def categories(self, name: str) -> pd.Categorical:
        if len(self.table.parts(name)) > 1:
            return self._joined(name, self.categories)
        column = self._column(name)
        as_written = isinstance(column.dtype, pd.CategoricalDtype) or self.table.find(name) in self.table.id_columns
        missing = {*(("",) if as_written else numbers.MISSING), *self._missing_codes}

        def label(value: Any) -> str | None:
            text = unicodedata.normalize("NFC", id_text(value)).strip()
            return None if text in missing else text

        return _relabelled(column, label)

    def numbers(self, name: str) -> Array:
        column = self._column(name)
        if types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif (truths := self._truths(name)) is not None:
            values = truths
        else:
            values = self._parsed(name)
        codes = pd.to_numeric(self._missing_codes, errors="coerce") if self.table.options.na_values else []
        return np.where(np.isin(values, codes), np.nan, values) if len(codes) else values

    def _truths(self, name: str) -> Array | None:
        if not any(str(cell).strip().lower() in ("true", "false") for cell in self._column(name).iloc[:50]):
            return None
        words = pc.index_in(pc.utf8_lower(cells := self._cells(name)), pa.array(["false", "true"]))
        return words.to_numpy(zero_copy_only=False).astype(float) if words.null_count == cells.null_count else None

    def _parsed(self, name: str) -> Array:
        table, cells = self.table, self._cells(name)
        traits = table.source.traits
        settled = table.options.decimal_mark or table.decimal_marks.get(name)
        # Where the source has types of its own, text that looks like a number was written by a program.
        presumed = traits.decimal or ("." if traits.point_by_convention or not traits.untyped else None)
        if not settled and traits.decimal == "." and traits.untyped and not traits.point_by_convention:
            self._note_borrowed_point(name, cells)
        if (settled or presumed) == "." and (values := numbers.plain_floats(cells)) is not None:
            return values
        readings = numbers.Readings.of(cells)
        mark = settled or readings.evident_mark or traits.decimal
        present = cells.is_valid().to_numpy(zero_copy_only=False)
        self.refuse(
            present & ~readings.valid(mark or "."),
            name,
            "text among its numbers",
            "Correct it, list it in the option na_values, or, if the column holds labels, name it in the option text.",
        )
        if mark is None:
            self.refuse(
                numbers.matches(cells, "[.,]"),
                name,
                "ambiguous numbers, whose mark may separate decimals or thousands,",
                "Set the option decimal to '.' or ','.",
            )
        elif readings.evident_mark:
            table.decimal_marks[name] = mark
        return numbers.floats(cells, mark or ".")

    def _note_borrowed_point(self, name: str, cells: pa.Array) -> None:
        """The other columns' points may belong to codes such as 1.2, in a file whose decimal mark is the comma."""
        note = (
            f"Column '{name}' of {self.table.name} has only numbers like 1.234, and was read with a decimal point, as "
            "other columns have. If the point separates thousands, set the option decimal to ','."
        )
        if numbers.Readings.of(cells).evident_mark == ".":
            self.table.decimal_marks[name] = "."
        elif numbers.matches(cells, "[.]").any():
            self.table.note(note)

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is meant as numbers, even if a stray word spoils it."""
        column = self._column(name)
        if self.table.find(name) in self.table.text_columns or isinstance(column.dtype, pd.CategoricalDtype):
            return False
        if types.is_numeric_dtype(column) or self._truths(name) is not None:
            return True
        cells = self._cells(name).drop_null()
        readings = numbers.Readings.of(cells)
        numeric = readings.point | readings.comma
        if 2 * numeric.sum() <= len(cells) or numbers.matches(cells, r"^0[0-9]+$").any():
            return not len(cells)
        few, strays = len(cells.unique()) <= FEW_CATEGORIES, cells.filter(pa.array(~numeric))
        if not len(strays):
            # Text in a source that has numeric types is text by choice, unless it can only be a measurement.
            by_choice = not self.table.source.traits.untyped and types.infer_dtype(column) == "string"
            return not (by_choice and not numbers.matches(cells, "[.,]").any())
        top_coded = few and len(strays) >= max(3, 0.02 * len(cells))  # such as 1, 2, 3, 4+
        codes = len(pc.utf8_length(cells).unique()) == 1 and numbers.matches(strays, r"^[0-9]+[A-Z]+[0-9]*$").all()
        return not (top_coded or codes)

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

    def inferred(self, name: str) -> Any:
        """The column in its evident type, for a reader who has not said what it is for."""
        column = self._column(name)
        if self.table.find(name) in self.table.text_columns:
            return np.asarray(self._as_written(name), dtype=object)
        if not self.table.source.traits.untyped:
            return column.mask(column.isin(self.table.options.na_values)).array if self._missing_codes else column.array
        if not self.holds_numbers(name) or self._would_lose_digits(name):
            return np.asarray(self._as_written(name), dtype=object)
        values = self.numbers(name)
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
            strange = list(own[unknown].unique())
            remedy = labels_hint(strange, levels) or " Merge them with other categories, or correct their spelling."
            raise InputError(
                f"Column '{name}' of {self.table.name} has the categories {listing(strange)}, which {known_from} lacks "
                f"(it has {listing(levels)}), so their effect cannot be estimated."
                + " ".join([remedy, *self.table.source.traits.notes])
            )
        return pd.Categorical.from_codes(positions, levels, validate=False)
