"""Weighted averages, and household income by the modified OECD scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.checks.designs import merged_households
from saepipe.indicators import weighted
from saepipe.inputs.arrays import as_columns
from saepipe.inputs.checks import MissingValues, finite
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.base import as_list
from saepipe.options.survey import DesignOptions
from saepipe.survey.sample import read_sample

ADULT_AGE = 14
HEAD_AGE = 18  # from which one may well head a household


def _values_and_weights(arguments: Mapping[str, Any]) -> tuple[Array, Array]:
    table, named = as_columns(arguments["data"], arguments, ("x", "weights"))
    sample, notes = read_sample(table, DesignOptions.among(named), named["x"])
    raise_warnings(notes, depth=1)
    return sample.y[sample.used], sample.weights[sample.used]


def weighted_mean(x: Any, weights: Any = None, *, data: "TableLike | None" = None, na_rm: bool = False) -> float:
    """The weighted mean. `x` and `weights` are columns of `data`, or arrays."""
    y, w = _values_and_weights(locals())
    return float(np.average(y, weights=w))


def weighted_median(x: Any, weights: Any = None, *, data: "TableLike | None" = None, na_rm: bool = False) -> float:
    """The weighted median; see `weighted_quantile`."""
    y, w = _values_and_weights(locals())
    return float(weighted.quantiles(y, w, 0.5)[0])


def weighted_quantile(
    x: Any,
    weights: Any = None,
    probs: float | Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
    *,
    data: "TableLike | None" = None,
    na_rm: bool = False,
) -> float | Array:
    """Eurostat's weighted quantile: the first value whose running weight share exceeds the probability.

    Where the share equals the probability, it is the average of that value and the next.

    >>> weighted_quantile([1, 2, 3, 4], [1, 1, 1, 5], [0.25, 0.5]).tolist()
    [2.5, 4.0]
    """
    (y, w), p = _values_and_weights(locals()), np.asarray(probs, dtype=float)
    if not ((p >= 0) & (p <= 1)).all():
        raise InputError(f"probs: {probs!r} is not between 0 and 1. Give shares, not percentages.")
    found = weighted.quantiles(y, w, p)
    return found if p.ndim else float(found[0])


def _households(rows: Rows, household: str, year: str | None, age: str) -> tuple[Array, Array]:
    """Each row's household and age."""
    ages, ids = finite(rows, age), {name: rows.categories(name) for name in (household, year) if name}
    missing = MissingValues(rows.table.name, na_rm=False, remedy="drop those households")
    missing.complete(rows, ids | {age: ages})
    missing.settle()
    households = pd.DataFrame(ids).groupby(list(ids), observed=True).ngroup().to_numpy()
    order = np.argsort(ids[year].codes, kind="stable") if year else slice(None)  # a panel may alternate its years
    raise_warnings(merged_households(households[order], ages[order] >= HEAD_AGE, household), depth=1)
    return households, ages


def _oecd_size(households: Array, age: Array) -> Array:
    adults, children = np.bincount(households, age >= ADULT_AGE), np.bincount(households, age < ADULT_AGE)
    # The first member counts in full, also in a household without anyone of 14 or over.
    return (0.5 * adults + 0.3 * children + np.where(adults > 0, 0.5, 0.7))[households]


def eq_ss(household: Any, age: Any, *, year: Any = None, data: "TableLike | None" = None) -> Array:
    """Each person's equivalised household size: 1 for the first adult, 0.5 for others from 14, 0.3 for children.

    >>> eq_ss(household=[1, 1, 1, 2], age=[40, 14, 9, 70]).tolist()
    [1.8, 1.8, 1.8, 1.0]
    """
    table, named = as_columns(data, locals(), ("household", "age", "year"))
    rows = table.read([named["household"], named["age"], named["year"]])
    return _oecd_size(*_households(rows, named["household"], named["year"], named["age"]))


def eq_inc(
    household: str,
    age: str,
    *,
    data: TableLike,
    hplus: Sequence[str] = (),
    hminus: Sequence[str] = (),
    pplus: Sequence[str] = (),
    pminus: Sequence[str] = (),
    year: str | None = None,
) -> Array:
    """Each person's equivalised disposable income: the household's income over its size by `eq_ss`.

    `hplus` and `hminus` are the columns that are added and subtracted once for each household, `pplus` and
    `pminus` once for each person. A missing component counts as 0, as it does for children in EU-SILC.
    """
    shared, personal = (
        {**dict.fromkeys(as_list(a), 1), **dict.fromkeys(as_list(b), -1)} for a, b in ((hplus, hminus), (pplus, pminus))
    )
    if not shared and not personal:
        raise InputError("No income components are given. Name their columns in hplus, hminus, pplus or pminus.")
    rows = open_table(data, "data").read([household, age, year, *shared, *personal])
    households, ages = _households(rows, household, year, age)
    income = np.zeros(len(rows))
    for name, sign in personal.items():
        income += sign * np.bincount(households, np.nan_to_num(finite(rows, name)))[households]
    for name, sign in shared.items():
        values = pd.Series(finite(rows, name))
        first = values.groupby(households).transform("first")
        differs = (values.notna() & (values != first)).to_numpy()
        remedy = "List it in pplus or pminus if it is personal. "
        remedy += f"If the numbers in '{household}' start again, make them unique."
        rows.refuse(differs, name, "different values within a household", remedy)
        income += sign * first.fillna(0).to_numpy()
    return income / _oecd_size(households, ages)
