"""Leaving domains out of a survey."""

from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe._resampling import complete
from saepipe.assess.holdout import Holdout, edited
from saepipe.indicators.custom import threshold_value
from saepipe.indicators.weighted import default_threshold
from saepipe.inputs.checks import finite, not_negative
from saepipe.inputs.design import response_values
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.table import Table, open_table
from saepipe.options.base import IndicatorOptions, Measure
from saepipe.options.estimators import ESTIMATORS
from saepipe.options.reading import ReadOptions

REPLICATES = 200  # for the direct variance of a custom indicator
MEAN_OF_TOTAL = {"Total": "Mean", "Number_Poor": "Head_Count"}


def _counts_sizes(units: pd.DataFrame) -> bool:
    """Whether the weights count persons already, as the model does with pop_weights: they then grow with the size."""
    logs = np.log(units[["<weight>", "<size>"]])
    within = logs - logs.groupby(units["<domain>"]).transform("mean")
    return bool(within["<weight>"] @ within["<size>"] > 0.5 * (within["<size>"] @ within["<size>"]))


class UnitHoldout(Holdout):
    def __init__(self, table: Table, options: Any) -> None:
        super().__init__(table, options)
        has_lines = isinstance(options, IndicatorOptions)
        self.measures = options.measures if has_lines else [Measure("Mean", "Mean", False, None)]
        self.units = self._read(options.line_columns if has_lines else [])
        counts = self.units["<weight>"] * self.units["<size>"] > 0
        self.usable = (self.units.notna().all(axis=1) & counts).to_numpy()
        self.ids = self.units["<domain>"].where(self.units["<y>"].notna() & (self.units["<weight>"] > 0))
        # Only the model's own domains can be left out, so only they are predicted.
        self.changes = {key: None for key in ("aggregate_to", "levels") if getattr(options, key, None)}
        if self.usable.any():
            if any(measure.line is not None for measure in self.measures):
                self.changes["threshold"] = self._fixed_lines(weighted=bool(options.weights))
            if not _counts_sizes(self.units[self.usable]):
                self.units["<weight>"] *= self.units["<size>"]

    def _read(self, line_columns: list[str]) -> pd.DataFrame:
        options, table = self.options, self.table
        if absent := [name for name in line_columns if not table.lookup(name)]:
            raise InputError(
                f"Cross-validation needs each household's line in {table.name} too. Add {listing(absent)}."
            )
        size = getattr(options, "pop_weights", None)
        size = size if size and table.lookup(size) else None
        rows = table.read([*self.responses, options.smp_domains, options.weights, options.cluster, size, *line_columns])
        columns = {
            "<y>": response_values(self.formulas[0], rows),
            "<domain>": rows.id_texts(options.smp_domains),
            "<cluster>": rows.id_texts(options.cluster) if options.cluster else "",
            "<weight>": not_negative(rows, options.weights, "weights") if options.weights else 1.0,
            "<size>": not_negative(rows, size, "weights") if size else 1.0,
        }
        return pd.DataFrame(columns | {name: finite(rows, name) for name in line_columns}, rows.frame.index)

    def _fixed_lines(self, weighted: bool) -> Any:
        """The lines of the whole survey, so that every fold is asked the same question."""
        units = self.units[self.usable].sort_values(["<y>", "<weight>"])
        y, weights = units["<y>"].to_numpy(), units["<weight>"].to_numpy() if weighted else None

        def fixed(line: Any) -> Any:
            if line is None:
                return default_threshold(y, weights)
            return threshold_value(line, y, weights) if callable(line) else line

        given = self.options.threshold
        return {name: fixed(line) for name, line in given.items()} if isinstance(given, dict) else fixed(given)

    def without(self, held: Array) -> Table:
        gone = self.units.index[held]
        table = edited(self.table, lambda frame: frame[~frame.index.isin(gone)])
        # A dot must not come to stand for the column of aggregate_to.
        named = ModelFormula.parse(self.options.fixed, table.columns).columns
        needed = table.columns_behind([*named, *self.options.model_copy(update=self.changes).role_columns])
        hidden = set(table.columns_behind(self.options.role_columns)) - set(needed)
        table.columns = [name for name in table.columns if name not in hidden]
        return table

    def _estimated(self, units: pd.DataFrame, custom: bool) -> pd.DataFrame:
        """With each domain as a stratum, which makes a variance from few clusters unbiased."""
        row = ESTIMATORS["direct"]
        names = [
            MEAN_OF_TOTAL.get(measure.indicator, measure.indicator)
            for measure in self.measures
            if not measure.is_custom
        ]
        method: dict[str, Any] = {"indicators": names, "var_method": "linearised"}
        if custom:
            method = {
                "indicators": [],
                "custom_indicator": self.options.custom,
                "boot_type": "rescaled",
                "B": REPLICATES,
            }
        design = {
            "y": "<y>",
            "smp_domains": "<domain>",
            "design": "<domain>",
            "weights": "<weight>",
            "cluster": "<cluster>" if self.options.cluster else None,
            "threshold": self.changes.get("threshold"),
            "var": True,
            "seed": self.options.seed,
        }
        table = open_table(units, self.table.name, ReadOptions(keep_totals=True))
        fitted = row.fit(row.options.checked(design | method), {"smp_data": table})
        return complete(fitted, cpus=1).estimates

    def direct(self, held: Array) -> pd.DataFrame:
        kinds = {measure.is_custom for measure in self.measures}
        estimates = {custom: self._estimated(self.units[held & self.usable], custom) for custom in kinds}
        parts = []
        for measure in self.measures:
            is_total = measure.indicator in MEAN_OF_TOTAL and not measure.is_custom
            label = MEAN_OF_TOTAL[measure.indicator] + (measure.line or "") if is_total else measure.label
            rows = estimates[measure.is_custom]
            rows = rows[rows["indicator"] == label]
            numbers = {"direct": rows["estimate"], "variance": rows["mse"], "per_head": is_total}
            sample = {"n": rows["n_sample"].astype(float), "df": rows["df"]}
            parts.append(pd.DataFrame({"domain": rows["domain"], "indicator": measure.label, **numbers, **sample}))
        return pd.concat(parts, ignore_index=True)
