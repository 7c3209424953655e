"""Calibration of weights to known totals (Deville and Särndal 1992)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, raise_warnings, suggestion
from saepipe._resampling import reproducible
from saepipe.checks.weights import NEGATIVE_WEIGHTS
from saepipe.inputs.arrays import as_columns
from saepipe.inputs.checks import MissingValues, finite, not_negative
from saepipe.inputs.domains import id_text
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import TableLike
from saepipe.options.survey import CalibrationOptions

TOLERANCE = 1e-11
MAX_STEPS = 60
# From x′λ to the factor on a weight, and that factor's derivative.
Distance = Callable[[Array], tuple[Array, Array]]


def raking(u: Array) -> tuple[Array, Array]:
    factor = np.exp(np.minimum(u, 200))
    return factor, factor


def linear(u: Array) -> tuple[Array, Array]:
    return 1 + u, np.ones_like(u)


def logit(low: float, high: float) -> Distance:
    """The distance whose factors stay between `low` and `high`."""
    rate = (high - low) / ((1 - low) * (high - 1))

    def distance(u: Array) -> tuple[Array, Array]:
        position = (1 + np.tanh((rate * u + np.log((1 - low) / (high - 1))) / 2)) / 2
        return low + (high - low) * position, (high - low) * rate * position * (1 - position)

    return distance


def read_auxiliaries(rows: Rows, names: list[str]) -> dict[str, Any]:
    return {name: finite(rows, name) if rows.holds_numbers(name) else rows.categories(name) for name in names}


@dataclass
class Auxiliaries:
    """Calibration variables. Rows with the same values get the same factor, so each pattern is held once."""

    patterns: Array
    pattern_of_row: Array
    variables: list[str]  # for each column of `patterns`
    levels: list[str | None]  # None for a numeric variable

    @classmethod
    def of(cls, columns: Mapping[str, Any], within: Array | None = None) -> Self:
        """With `within`, each of its groups has totals of its own."""
        frame = pd.DataFrame(dict(enumerate([*columns.values(), 0 if within is None else within])))
        pattern_of_row = frame.groupby(list(frame.columns), observed=True).ngroup().to_numpy()
        first = np.unique(pattern_of_row, return_index=True)[1]
        blocks, variables, levels = [], list[str](), list[str | None]()
        for name, values in columns.items():
            if isinstance(values, pd.Categorical):
                values = values[first].remove_unused_categories()
                blocks.append(values.codes[:, None] == np.arange(len(values.categories)))
                levels += list(values.categories)
            else:
                blocks.append(values[first, None])
                levels.append(None)
            variables += [name] * blocks[-1].shape[1]
        patterns = np.hstack(blocks).astype(float)
        if within is None:
            return cls(patterns, pattern_of_row, variables, levels)
        groups = [patterns * (within[first] == group)[:, None] for group in np.unique(within)]
        return cls(np.hstack(groups), pattern_of_row, variables * len(groups), levels * len(groups))

    @property
    def labels(self) -> list[str]:
        return [v if level is None else f"{v}[{level}]" for v, level in zip(self.variables, self.levels, strict=True)]

    def by_pattern(self, weights: Array) -> Array:
        return np.bincount(self.pattern_of_row, weights, len(self.patterns))

    def totals(self, weights: Array) -> Array:
        return self.by_pattern(weights) @ self.patterns

    def given_totals(self, totals: Any) -> Array:
        """Totals as {column: number or {category: number}}, or as a list in the order of the columns."""
        labels = self.labels
        if isinstance(totals, Mapping):
            flat: dict[str, Any] = {}
            for name, value in totals.items():
                if isinstance(value, Mapping):
                    flat |= {f"{name}[{id_text(k)}]": v for k, v in value.items()}
                else:
                    flat[name] = value
            if unknown := [label for label in flat if label not in labels]:
                raise InputError(
                    f"The total of '{unknown[0]}' cannot be met: no row has it. {suggestion(unknown[0], labels)}"
                )
            if missing := [label for label in labels if label not in flat]:
                raise InputError(f"totals has no value for {listing(missing)}. Give a total for each.")
            totals = [flat[label] for label in labels]
        if len(values := np.ravel(totals)) != len(labels) or not np.isfinite(values).all():
            raise InputError(f"totals must be {len(labels)} finite numbers, for {listing(labels, 30)}.")
        sums = pd.Series(values)[pd.notna(self.levels)].groupby(pd.Series(self.variables)).sum()
        if len(sums) and np.ptp(sums) > 1e-9 * sums.abs().max():
            sizes = listing((f"'{name}' to {total:,.10g}" for name, total in sums.items()), quote=False)
            raise InputError(f"The totals cannot be met: the categories add up differently ({sizes}). Make them agree.")
        return values

    def factors(self, weights: Array, totals: Array, distance: Distance = raking) -> tuple[Array, Array]:
        """The factor for each pattern, and how far each total is still missed, by Newton's method.

        It solves equations that may be singular, and has no deviance to minimise as `numerics.newton` needs.
        """
        base = self.by_pattern(weights)
        scale = np.maximum(np.abs(base) @ np.abs(self.patterns), np.abs(totals))
        scale[scale == 0] = 1
        x, target = self.patterns / scale, totals / scale
        u = np.zeros(len(base))
        factor, slope = distance(u)
        gap = target - (base * factor) @ x
        for _ in range(MAX_STEPS):
            if np.abs(gap).max() < TOLERANCE:
                break
            curvature = (x.T * (base * slope)) @ x
            norms = np.sqrt(np.maximum(np.diag(curvature), 1e-100))
            # Least squares, since redundant dummies make the system singular.
            step = x @ (np.linalg.lstsq(curvature / np.outer(norms, norms), gap / norms, rcond=1e-13)[0] / norms)
            for _ in range(30):
                new_factor, new_slope = distance(u + step)
                new_gap = target - (base * new_factor) @ x
                if np.linalg.norm(new_gap) < np.linalg.norm(gap):
                    break
                step /= 2
            else:
                break
            u, factor, slope, gap = u + step, new_factor, new_slope, new_gap
        return factor, np.abs(gap)

    def calibrated(self, weights: Array, totals: Array, distance: Distance = raking) -> Array:
        factor, missed = self.factors(weights, totals, distance)
        if not is_met(missed):
            worst = [self.labels[at] for at in np.argsort(-missed) if not missed[at] < missed.max() / 10]
            raise InputError(
                f"The totals cannot be met: {listing(worst)} stay off by up to {missed.max():.2%}. "
                "Check those totals, merge small categories, or allow wider bounds."
            )
        return weights * factor[self.pattern_of_row]


def is_met(missed: Array) -> bool:
    return bool(missed.max() < 1e-8)


def calibrate(
    x_calib: Any,
    weights: Any = None,
    totals: Any = None,
    *,
    data: "TableLike | None" = None,
    method: str = "raking",
    bounds: tuple[float, float] = (0, 10),
) -> Array:
    """The weights nearest to `weights` that reproduce known totals.

    Parameters
    ----------
    x_calib : columns of `data`, or a table or array. A categorical column stands for its dummies.
    weights : a column of `data` or an array; 1 for each row by default.
    totals : ``{column: number}`` and ``{column: {category: number}}``, or a list in the order of the dummies.
    method : ``raking``, ``linear`` (which can give negative weights) or ``logit``.
    bounds : for ``logit``, the least and the greatest ratio of a new weight to the old one.

    Examples
    --------
    >>> import pandas as pd
    >>> people = pd.DataFrame({"sex": ["f", "f", "m"], "weight": [1.0, 3.0, 2.0]})
    >>> calibrate("sex", "weight", {"sex": {"f": 8, "m": 5}}, data=people).round(6).tolist()
    [2.0, 6.0, 5.0]
    """
    table, arguments = as_columns(data, locals(), ("x_calib", "weights"))
    options = CalibrationOptions.among(arguments)
    rows = table.read([*options.x_calib, options.weights])
    columns = read_auxiliaries(rows, options.x_calib)
    start = not_negative(rows, options.weights, "weights") if options.weights else np.ones(len(rows))
    missing = MissingValues(table.name, na_rm=False, remedy="drop those rows")
    missing.complete(rows, columns | {options.weights or "weights": start})
    missing.settle()
    auxiliaries = Auxiliaries.of(columns)
    distance = {"raking": raking, "linear": linear, "logit": logit(*options.bounds)}[options.method]
    with reproducible():
        calibrated = auxiliaries.calibrated(start, auxiliaries.given_totals(options.totals), distance)
    negative = (calibrated < 0).sum()
    raise_warnings(table.notes + ([NEGATIVE_WEIGHTS(count=negative)] if negative else []))
    return calibrated
