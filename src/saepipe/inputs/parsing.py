"""A column of text as numbers: whether it is meant as such, and by which decimal mark and unit it is written."""

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from saepipe._arrays import Array
from saepipe.checks.files import PERCENT_SIGN, PRESUMED_POINT
from saepipe.inputs import numbers
from saepipe.inputs.header import Header
from saepipe.inputs.numbers import THOUSANDS_BY_COMMA, is_share, without_marks

FEW_CATEGORIES = 12


def meant_as_numbers(cells: pa.Array, text_by_choice: bool) -> bool:
    """Even if a stray word spoils them. `text_by_choice` says that the source could have stored numbers."""
    cells = cells.drop_null()
    numeric, is_marked = numbers.Readings.of(cells).either, False
    if any(map(numbers.resembles_number, cells.filter(pa.array(~numeric))[:20].to_pylist())):
        cells, marks = without_marks(cells)
        numeric, is_marked = numbers.Readings.of(cells).either, marks.null_count < len(marks)
    if 2 * numeric.sum() <= len(cells) or numbers.matches(cells, r"^0[0-9]+$").any():
        return not len(cells)
    strays = cells.filter(pa.array(~numeric))
    if not len(strays):
        is_measurement = is_marked or numbers.matches(cells, "[.,]").any()
        return bool(is_measurement or not text_by_choice)
    few = len(cells.unique()) <= FEW_CATEGORIES
    top_coded = few and len(strays) >= max(3, 0.02 * len(cells))  # such as 1, 2, 3, 4+
    codes = len(pc.utf8_length(cells).unique()) == 1 and numbers.matches(strays, r"^[0-9]+[A-Z]+[0-9]*$").all()
    return not (top_coded or codes)


@dataclass
class NumberParser:
    """For one batch of a column. What the batch settles is kept in the header, for the next."""

    table: Header
    name: str
    refuse: Callable[[Array, str, str, str], None]

    def parsed(self, cells: pa.Array) -> Array:
        """The cells' values under the column's decimal mark. Text and ambiguous numbers are refused."""
        table, name, traits = self.table, self.name, self.table.source.traits
        settled = table.options.decimal_mark or table.decimal_marks.get(name)
        # Where the source has types of its own, text that looks like a number was written by a program.
        presumed = traits.decimal or ("." if traits.point_by_convention or not traits.untyped else None)
        if not settled and traits.decimal == "." and traits.untyped and not traits.point_by_convention:
            # The other columns' points may belong to codes such as 1.2, in a file whose decimal mark is the comma.
            if numbers.Readings.of(cells).evident_mark == ".":
                table.decimal_marks[name] = "."
            elif numbers.matches(cells, r"^\D*\d{1,3}[.]\d{3}\D*$").any():
                table.note(PRESUMED_POINT(column=name, table=table.name))
        if (settled or presumed) == "." and (values := numbers.plain_floats(cells)) is not None:
            return values
        readings, implied = numbers.Readings.of(cells), None
        present = cells.is_valid().to_numpy(zero_copy_only=False)
        if (present & ~readings.either).any():
            cells, unit = self._without_marks(cells)
            readings = numbers.Readings.of(cells)
            implied = "." if unit in THOUSANDS_BY_COMMA else presumed if is_share(unit) else None
        mark = settled or readings.evident_mark or traits.decimal or implied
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

    def _without_marks(self, cells: pa.Array) -> tuple[pa.Array, str]:
        """The cells without their currency mark or percent sign, and that mark. It must be the same throughout."""
        bare, marks = without_marks(cells)
        if marks.null_count == len(marks):
            return cells, ""
        unit = self.table.unit_marks.setdefault(self.name, marks.drop_null()[0].as_py())
        other = pc.not_equal(marks, unit).fill_null(False).to_numpy(zero_copy_only=False)
        self.refuse(other, self.name, f"numbers in '{unit}' and in other units", "Convert them to one unit.")
        if is_share(unit):
            # A spreadsheet holds 12% as 0.12 where it took the entry for a number.
            unmarked = numbers.matches(cells, r"^[-+]?[\d.,]*[1-9][\d.,]*$")
            self.refuse(unmarked, self.name, f"numbers with '{unit}' and without", "Write them all in the same way.")
            self.table.note(PERCENT_SIGN(column=self.name, table=self.table.name, unit=unit))
        return bare, unit
