"""Leaving domains out of a model's data, and the direct estimates that they are then judged by."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe._resampling import complete
from saepipe.assess import engines
from saepipe.indicators.custom import threshold_value
from saepipe.indicators.weighted import default_threshold
from saepipe.inputs.checks import finite, not_negative
from saepipe.inputs.design import response_values
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table, open_table
from saepipe.options.base import IndicatorOptions, Measure, as_list
from saepipe.options.estimators import ESTIMATORS
from saepipe.options.reading import ReadOptions

MAX_CATEGORIES = 200
REPLICATES = 200  # for the direct variance of a custom indicator
MEAN_OF_TOTAL = {"Total": "Mean", "Number_Poor": "Head_Count"}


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
        sample: dict[str, Any] = {"n": np.nan, "df": np.nan}
        for key, name in design.items():
            sample[key] = pd.to_numeric(rows.frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        ids = rows.id_texts(options.domains) if options.domains else np.arange(1, len(rows) + 1).astype(str)
        keys = {"domain": ids, **({"year": rows.id_texts(years)} if years else {})}
        self.estimates = []
        for formula in self.formulas:
            name, y = formula.response_name, response_values(formula, rows)
            if vardir is None:
                sizes = finite(rows, options.eff_smpsize)
                variance = y * (1 - y) / np.where(sizes > 1, sizes - 1, np.nan)
            elif isinstance(vardir, str):
                variance = finite(rows, vardir)
            else:
                variance = finite(rows, {folded(key): column for key, column in vardir.items()}[folded(name)])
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
        line_columns = options.line_columns if has_lines else []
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
        self.units = pd.DataFrame(columns | {name: finite(rows, name) for name in line_columns}, rows.frame.index)

        counts = self.units["<weight>"] * self.units["<size>"] > 0
        self.usable = (self.units.notna().all(axis=1) & counts).to_numpy()
        self.ids = self.units["<domain>"].where(self.units["<y>"].notna() & (self.units["<weight>"] > 0))
        # Only the model's own domains can be left out, so only they are predicted.
        self.changes = {key: None for key in ("aggregate_to", "levels") if getattr(options, key, None)}
        if self.usable.any():
            if any(measure.line is not None for measure in self.measures):
                self.changes["threshold"] = self._fixed_lines()
            if not _counts_sizes(self.units[self.usable]):
                self.units["<weight>"] *= self.units["<size>"]

    def _fixed_lines(self) -> Any:
        """The lines of the whole survey, so that every fold is asked the same question."""
        units = self.units[self.usable].sort_values(["<y>", "<weight>"])
        y, weights = units["<y>"].to_numpy(), units["<weight>"].to_numpy() if self.options.weights else None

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
        built_in = [measure.indicator for measure in self.measures if not measure.is_custom]
        names = [MEAN_OF_TOTAL.get(name, name) for name in built_in]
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
        fitted = engines.fit(row, row.options.checked(design | method), {"smp_data": table})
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
