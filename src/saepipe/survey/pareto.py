"""Pareto tails: finding incomes too large for the tail they stand in, and treating them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe._resampling import Purpose, reproducible, stream
from saepipe.checks.designs import NO_OUTLIERS, OUTLIERS_TREATED, SHORT_TAIL, TAIL_ON_BOUND, missing_codes
from saepipe.indicators import weighted
from saepipe.inputs.arrays import as_columns
from saepipe.inputs.checks import MissingValues, finite, not_negative
from saepipe.inputs.source import Source
from saepipe.inputs.table import Table, TableLike
from saepipe.options.prepare import TreatedTable
from saepipe.options.survey import DesignOptions, TailOptions
from saepipe.survey.calibration import Auxiliaries, read_auxiliaries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_IN_TAIL = 10


def van_kerm_threshold(x: Array, weights: Array) -> float:
    """2.5 times the mean, but between the 97th and the 98th percentile."""
    q97, q98 = weighted.quantiles(x, weights, np.array([0.97, 0.98]))
    return float(max(min(2.5 * np.average(x, weights=weights), q98), q97))


def shape_parameter(excesses: Array, weights: Array, method: str) -> tuple[float, bool]:
    """θ from the relative excesses x/x₀, and whether the search for it ended on its bound."""
    logs, shares = np.log(excesses), weights / weights.sum()
    hill = 1 / float(shares @ logs)
    if method == "hill":
        return hill, False

    def criterion(theta: float) -> float:
        mean_density, squared = theta * float(shares @ np.exp(-(1 + theta) * logs)), theta**2 / (2 * theta + 1)
        return squared - 2 * mean_density if method == "ise" else -(mean_density**2) / squared

    grid = np.linspace(1e-6, 3, 61) * hill
    best = int(np.argmin([criterion(theta) for theta in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    theta = float(minimize_scalar(criterion, bounds=around, method="bounded", options={"xatol": 1e-10}).x)
    return theta, not 1e-3 < theta / hill < 2.999


class _Units:
    """The rows, and the groups that they form. A group stands in the fit by its first row."""

    def __init__(self, table: Table, options: TailOptions) -> None:
        rows = table.read([options.inc, options.weights, options.groups])
        self.row_values = finite(rows, options.inc)
        self.row_weights = not_negative(rows, options.weights, "weights") if options.weights else np.ones(len(rows))
        columns: dict[str, Any] = {options.inc: self.row_values, options.weights or "<weights>": self.row_weights}
        if options.groups:
            columns[options.groups] = rows.categories(options.groups)
        missing = MissingValues(table.name, options.na_rm)
        self.used = missing.complete(rows, columns) & (self.row_weights > 0)
        self.notes = table.notes + missing.settle() + missing_codes(self.row_values[self.used], options.inc)
        ids = columns[options.groups].codes if options.groups else np.arange(len(rows))
        _, first, self.group_of_used = np.unique(ids[self.used], return_index=True, return_inverse=True)
        self.values, self.weights = self.row_values[self.used][first], self.row_weights[self.used][first]

    def by_row(self, by_group: Array, elsewhere: Any) -> Array:
        values = np.full(len(self.used), elsewhere, dtype=by_group.dtype)
        values[self.used] = by_group[self.group_of_used]
        return values


class ParetoTail:
    """A fitted tail, as `pareto_tail` returns it.

    Attributes
    ----------
    statistics : ``x0``, ``k``, ``theta``, ``cutoff``, ``n_outliers`` (in groups) and ``records_treated`` (in rows).
    outliers : for each row, whether it is an outlier.
    warnings : what to know before using the fit.
    """

    def __init__(self, table: Table, options: TailOptions, data: "TableLike | None") -> None:
        self._data = data
        self._units = units = _Units(table, options)
        order, n = np.argsort(units.values, kind="stable"), len(units.values)
        k = options.k or int((units.values > (options.x0 or van_kerm_threshold(units.values, units.weights))).sum())
        if not 2 <= k < n:
            raise InputError(f"The tail holds {k:,} of {n:,} values, but needs 2 and cannot have all. Set k or x0.")
        x0, tail = float(units.values[order[n - k - 1]]), order[n - k :]
        if not 0 < x0 < units.values.max():
            raise InputError("The tail's values must be positive and must vary. Set k or x0.")
        theta, on_bound = shape_parameter(units.values[tail] / x0, units.weights[tail], options.method)
        cutoff = x0 * float(np.exp(min(-np.log(options.alpha) / theta, 500)))
        self._outlying = units.values > cutoff
        self.outliers: Array = units.by_row(self._outlying, False)
        self.statistics: dict[str, float] = {
            "x0": x0,
            "k": k,
            "theta": theta,
            "cutoff": cutoff,
            "n_outliers": int(self._outlying.sum()),
            "records_treated": int(self.outliers.sum()),
        }
        self.findings = list(units.notes)
        if k < FEW_IN_TAIL:
            self.findings.append(SHORT_TAIL(k=k))
        if on_bound:
            self.findings.append(TAIL_ON_BOUND())
        self.warnings = [str(finding) for finding in self.findings]

    def __repr__(self) -> str:
        return f"<saepipe.ParetoTail {', '.join(f'{key}={value:g}' for key, value in self.statistics.items())}>"

    def shrink(self) -> Array:
        """The incomes, with outliers lowered to the cutoff."""
        return np.where(self.outliers, self.statistics["cutoff"], self._units.row_values)

    def replace(self, seed: int = 123) -> Array:
        """The incomes, with outliers replaced by draws from the fitted tail, in their original order of size."""
        seed = DesignOptions.checked({"seed": seed}).seed
        values, outlying = self._units.values.copy(), np.flatnonzero(self._outlying)
        draws = self.statistics["x0"] * (1 + stream(seed, Purpose.TAIL).pareto(self.statistics["theta"], len(outlying)))
        values[outlying[np.argsort(values[outlying], kind="stable")]] = np.sort(draws)
        return np.where(self.outliers, self._units.by_row(values, np.nan), self._units.row_values)

    def reweight(self, x_calib: Any = None) -> Array:
        """The weights, with outliers at 1 and the rest raked so that the totals of `x_calib` stay as they were.

        `x_calib` lists columns of the data, or is a table or array. By default only the sum of weights is kept.
        """
        units, weights = self._units, self._units.row_weights.copy()
        if (weights[self.outliers] < 1).any():
            raise InputError("Weight 1 would raise an outlier's weight. Use weights that count population units.")
        columns = {"all rows": np.ones(len(weights))}
        if x_calib is not None:
            table, named = as_columns(self._data, {"x_calib": x_calib}, ("x_calib",))
            rows = table.read(named["x_calib"])
            if len(rows) != len(weights):
                raise InputError(f"x_calib has {len(rows):,} rows, not {len(weights):,}. Give one for each income.")
            columns = read_auxiliaries(rows, named["x_calib"])
            for name, values in columns.items():
                rows.refuse(pd.isna(values) & units.used, name, "missing values", "Fill them in.")
        auxiliaries = Auxiliaries.of({name: values[units.used] for name, values in columns.items()})
        old, outlying = weights[units.used], self.outliers[units.used]
        with reproducible():
            raked = auxiliaries.calibrated(old * ~outlying, auxiliaries.totals(old - outlying))
        weights[units.used] = np.where(outlying, 1.0, raked)
        return weights

    def plot(self) -> "Figure":
        """The Pareto quantile plot, with the threshold, the fitted line, the cutoff and the outliers."""
        return _quantile_plot(self._units, self.statistics)


def published_plot(tail: ParetoTail) -> "Figure":
    """The quantile plot with its points pooled, so that it shows no household's income."""
    return _quantile_plot(tail._units, tail.statistics, pooled=True)


def _quantile_plot(units: _Units, fit: Mapping[str, float] | None, pooled: bool = False) -> "Figure":
    # Against the grain, as in Result.plot: the contract makes plotting a method.
    from saepipe.report.figures.diagnostics import pareto_plot

    order, n = np.argsort(units.values, kind="stable"), len(units.values)
    quantiles = -np.log1p(-np.cumsum(units.weights[order]) / units.weights.sum() * n / (n + 1))
    return pareto_plot(quantiles, units.values[order], fit, pooled=pooled)


def pareto_qplot(
    inc: Any, *, weights: Any = None, groups: Any = None, data: "TableLike | None" = None, na_rm: bool = False
) -> "Figure":
    """The Pareto quantile plot, on which a Pareto tail is a straight line. Only positive values are drawn."""
    table, named = as_columns(data, locals(), ("inc", "weights", "groups"))
    return _quantile_plot(_Units(table, TailOptions.among(named)), None)


def pareto_tail(
    inc: Any,
    *,
    weights: Any = None,
    groups: Any = None,
    data: "TableLike | None" = None,
    k: int | None = None,
    x0: float | None = None,
    method: str = "pdc",
    alpha: float = 0.01,
    na_rm: bool = False,
) -> ParetoTail:
    """Fit a Pareto distribution to the largest incomes, and find those above its 1 − `alpha` quantile.

    Parameters
    ----------
    inc, weights, groups : columns of `data`, or arrays. With `groups` (households), each counts once.
    k, x0 : how many values are in the tail, or where it begins; by Van Kerm's rule if neither is given.
    method : ``pdc`` or ``ise``, which resist outliers, or ``hill``, which does not.
    na_rm : whether rows with missing values stay out of the fit. The treatments return them unchanged.

    Examples
    --------
    >>> incomes = [*(1000 / (1 - i / 500) ** 0.3 for i in range(500)), 1e7]
    >>> pareto_tail(incomes, k=50).outliers.nonzero()[0].tolist()
    [500]
    """
    table, named = as_columns(data, locals(), ("inc", "weights", "groups"))
    with reproducible():
        tail = ParetoTail(table, TailOptions.among(named), data)
    raise_warnings(tail.warnings)
    return tail


def treated(table: Table, name: str, spec: TreatedTable) -> tuple[Source, ParetoTail]:
    """The table that the config calls `name`, and the Pareto tail by which its outliers were found."""
    tail = ParetoTail(table, spec, table)
    if spec.treatment == "reweight":
        column, values = table.find(spec.weights or ""), tail.reweight(spec.x_calib)
    elif spec.treatment == "replace":
        column, values = table.find(spec.inc), tail.replace(spec.seed)
    else:
        column, values = table.find(spec.inc), tail.shrink()
    found, traits = tail.statistics, table.source.traits
    note = (OUTLIERS_TREATED if found["records_treated"] else NO_OUTLIERS)(
        table=name,
        column=spec.inc,
        cutoff=float(f"{found['cutoff']:.2g}"),  # the exact cutoff would give away one household's income
        treatment=spec.treatment,
        records=found["records_treated"],
        groups=found["n_outliers"] if spec.groups else None,
    )

    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for frame in table.source.batches(columns):
            yield frame.assign(**{column: values[start : start + len(frame)]}) if column in columns else frame
            start += len(frame)

    total = traits.statistics.get("records_treated", 0) + found["records_treated"]
    traits = replace(traits, notes=[*tail.findings, note], statistics=traits.statistics | {"records_treated": total})
    return Source(table.columns, batches, traits), tail
