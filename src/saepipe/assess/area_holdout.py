"""Leaving domains out of a table of areas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.assess.holdout import Holdout, edited
from saepipe.inputs.checks import finite
from saepipe.inputs.design import response_values
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table


class AreaHoldout(Holdout):
    """The variances are those of the table, before any smoothing, so that all models meet the same."""

    def __init__(self, table: Table, options: Any) -> None:
        super().__init__(table, options)
        years, vardir = getattr(options, "years", None), options.vardir
        columns = list(vardir.values()) if isinstance(vardir, Mapping) else [vardir or options.eff_smpsize]
        design = {"n": "n", "df": getattr(options, "vardir_df", None) or "df"}
        design = {key: name for key, name in design.items() if name in table.unique_columns}
        rows = table.read([*self.responses, *columns, *design.values(), options.domains, years])
        # They only tell how far a variance can be trusted, so a column that holds something else is no error.
        sample = {
            key: pd.to_numeric(rows.frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
            for key, name in design.items()
        }
        sample = {"n": np.nan, "df": np.nan} | sample
        ids = rows.id_texts(options.domains) if options.domains else np.arange(1, len(rows) + 1).astype(str)
        keys = {"domain": ids, **({"year": rows.id_texts(years)} if years else {})}
        self.estimates = []
        for formula in self.formulas:
            name, y = formula.response_name, response_values(formula, rows)
            if vardir is None:
                sizes = finite(rows, options.eff_smpsize)
                variance = y * (1 - y) / np.where(sizes > 1, sizes - 1, np.nan)
            else:
                variance = finite(rows, _variance_column(vardir, name))
            self.estimates.append(pd.DataFrame(keys | {"indicator": name, "direct": y, "variance": variance} | sample))
        has_estimate = np.any([part["direct"].notna() for part in self.estimates], axis=0)
        self.ids = pd.Series(ids, rows.frame.index, dtype=object).where(has_estimate)
        self.changes = {}

    def without(self, held: Array) -> Table:
        # In I(poor / n) ~ x, blanking the first column is enough; the second may have another role.
        blanked = {self.table.find(formula.columns[0]) for formula in self.formulas}
        gone = self.ids.index[held]

        def blank(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.assign(**{name: frame[name].mask(frame.index.isin(gone)) for name in blanked & set(frame)})

        return edited(self.table, blank)

    def direct(self, held: Array) -> pd.DataFrame:
        return pd.concat([part[held] for part in self.estimates], ignore_index=True).assign(per_head=False)


def _variance_column(vardir: str | Mapping[Any, str], response: str) -> str:
    if isinstance(vardir, str):
        return vardir
    return {folded(key): column for key, column in vardir.items()}[folded(response)]
