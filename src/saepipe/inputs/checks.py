"""Checks on values that several estimators share."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.files import MISSING_ROWS, WEIGHTLESS_ROWS
from saepipe.checks.finding import Finding
from saepipe.inputs.rows import Rows


class MissingValues:
    """Counts missing values by column over the batches of a table; refuses them unless `na_rm` is set."""

    def __init__(self, table_name: str, na_rm: bool, remedy: str = "set na_rm to drop those rows") -> None:
        self.table_name, self.na_rm, self.remedy = table_name, na_rm, remedy
        self.by_column: Counter[str] = Counter()
        self.rows = self.kept = 0
        self.first_places = ""

    def complete(self, rows: Rows, columns: Mapping[str, Any]) -> Array:
        """Which rows have all values."""
        incomplete = np.zeros(len(rows), dtype=bool)
        for name, values in columns.items():
            missing = np.asarray(pd.isna(values))
            if missing.any():
                self.by_column[name] += int(missing.sum())
                incomplete |= missing
        if incomplete.any():
            self.first_places = self.first_places or rows.places(incomplete)
        self.rows += int(incomplete.sum())
        self.kept += int((~incomplete).sum())
        return ~incomplete

    def settle(self) -> list[Finding]:
        """Raise, or return the note on what was dropped."""
        if not self.rows:
            return []
        counts = listing((f"{count:,} in '{name}'" for name, count in self.by_column.items()), 30, quote=False)
        if not self.kept:
            raise InputError(f"Every row of {self.table_name} has a missing value: {counts}. Leave out such columns.")
        if not self.na_rm:
            raise InputError(
                f"There are missing values in {self.table_name}: {counts} (first at {self.first_places}). "
                f"Fill them in, or {self.remedy}. Blanks, 'NA' and '.' count as missing."
            )
        return [MISSING_ROWS(rows=self.rows, table=self.table_name, columns=list(self.by_column.items()))]


def finite(rows: Rows, name: str) -> Array:
    """A numeric column that may have gaps but no infinities."""
    values = rows.numbers(name)
    rows.refuse(np.isinf(values), name, "infinite values", "Correct them, or mark them as missing.")
    return values


def not_negative(rows: Rows, name: str, what: str) -> Array:
    values = finite(rows, name)
    rows.refuse(values < 0, name, f"negative {what}", f"Correct them: {what} cannot be below 0.")
    return values


def distinct_ids(rows: Rows, name: str) -> Array:
    """The ids of a table that has one row for each area."""
    ids = rows.id_texts(name)
    rows.refuse(pd.isna(ids), name, "no domain id", "Name the domain, or remove the row.")
    rows.refuse(
        pd.Index(ids, dtype=object).duplicated(keep=False), name, "a repeated area", "Give each area exactly one row."
    )
    return ids


def weightless_note(count: int, n_rows: int, table_name: str) -> list[Finding]:
    if count == n_rows:
        raise InputError(f"All weights in {table_name} are 0. Check the column of weights.")
    return [WEIGHTLESS_ROWS(rows=count, table=table_name)] if count else []
