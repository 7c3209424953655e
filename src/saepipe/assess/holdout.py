"""Leaving domains out of a model's data, and the direct estimates that they are then judged by."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from saepipe._arrays import Array
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.table import Table
from saepipe.options.base import as_list

MAX_CATEGORIES = 200


def edited(table: Table, edit: Callable[[pd.DataFrame], pd.DataFrame]) -> Table:
    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        return map(edit, table.source.batches(columns))

    return Table(replace(table.source, batches=batches), table.name, table.options)


class Holdout(ABC):
    """`held` is a mask over the table's rows."""

    ids: pd.Series  # each row's domain, indexed by row number; missing where the row has no response
    changes: dict[str, Any]  # to the options of every fold

    def __init__(self, table: Table, options: Any) -> None:
        self.table, self.options = table, options
        self.formulas = [ModelFormula.parse(text, table.columns, table.columns) for text in as_list(options.fixed)]
        self.responses = [column for formula in self.formulas for column in formula.used_in(formula.response).values()]

    @abstractmethod
    def without(self, held: Array) -> Table: ...

    @abstractmethod
    def direct(self, held: Array) -> pd.DataFrame:
        """domain, [year], indicator, n, df, direct, variance, and whether the last two are a total's `per_head`."""

    def indispensable(self, held: Array, roles: Sequence[str | None]) -> list[str]:
        """Held-out domains without which some category of a covariate would be left with no sample."""
        taken = {*self.table.columns_behind(roles), *self.responses}
        covariates = {name for formula in self.formulas for name in formula.covariates}
        covariates = {name for name in covariates if self.table.lookup(name) in set(self.table.unique_columns) - taken}
        rows, needed = self.table.read(sorted(covariates) or self.responses), set[str]()
        for name in covariates:
            values = pd.Series(rows.categories(name), self.ids.index).astype(object)
            declared = re.search(rf"\b(C|factor)\(`?{re.escape(name)}\b", str(self.options.fixed), re.IGNORECASE)
            limit = MAX_CATEGORIES if declared or not rows.holds_numbers(name) else 2
            if values.nunique() <= limit:
                lost = held & values.notna() & ~values.isin(values[~held & self.ids.notna()])
                needed |= set(self.ids[lost].groupby(values[lost]).min())
        return sorted(needed)
