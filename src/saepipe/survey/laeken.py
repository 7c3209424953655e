"""Eurostat's indicators of poverty and social exclusion (Alfons and Templ 2013)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, raise_warnings
from saepipe._resampling import complete, reproducible
from saepipe.inputs.arrays import as_columns
from saepipe.inputs.checks import finite
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.survey import LAEKEN, DesignOptions
from saepipe.results.result import Result
from saepipe.survey.fitting import fit_laeken
from saepipe.survey.sample import replicate_names

# The arguments that name a column of `data`, or are an array.
_COLUMNS = ("inc", "weights", "breakdown", "years", "design", "cluster", "gender", "x_calib", "fpc", "subpopulation")


def _is_named(value: Any) -> bool:
    return value is None or isinstance(value, str)


def _are_named(value: Any) -> bool:
    return _is_named(value) or (np.ndim(value) == 1 and all(isinstance(item, str) for item in value))


def _replicate_arrays(arguments: Mapping[str, Any]) -> list[Any]:
    given, data, weights = arguments["replicate_weights"], arguments["data"], arguments["weights"]
    if given is None:
        return []
    if not _are_named(given):
        if np.ndim(given) != 2:
            raise InputError("replicate_weights must name columns, or be a table with a column for each replicate.")
        return [column for _, column in given.items()] if isinstance(given, pd.DataFrame) else list(np.asarray(given).T)
    if data is None:
        raise InputError("replicate_weights names columns, but data is not given. Pass data, or pass a table of them.")
    table = open_table(data, "data")
    options = DesignOptions.checked({"replicate_weights": given, "weights": weights if _is_named(weights) else None})
    names = replicate_names(table, options)
    rows = table.read(names)
    return [finite(rows, name) for name in names]


def _as_table(arguments: Mapping[str, Any]) -> tuple[Table, dict[str, Any]]:
    """One table that holds all that the arguments stand for, and the arguments as its column names."""
    data = arguments["data"]
    single = (arguments.get(key) for key in _COLUMNS if key not in ("breakdown", "x_calib"))
    if data is not None and all(map(_is_named, single)) and _are_named(arguments["replicate_weights"]):
        source = open_table(data, "data")
        table, named = as_columns(source, arguments, _COLUMNS)
        if table is source:
            return table, named
    # Arrays make a new table, which must take in the columns of the levels and the replicates too.
    levels = DesignOptions.checked({"levels": arguments["levels"]}).levels or []
    replicates = {f"replicate {at + 1}": column for at, column in enumerate(_replicate_arrays(arguments))}
    further = {f"level {name}": name for name in levels} | replicates
    table, named = as_columns(data, {**arguments, **further}, (*_COLUMNS, *further))
    return table, named | {"replicate_weights": [named[key] for key in replicates] or None}


def _estimate(kind: str, arguments: Mapping[str, Any]) -> Result:
    table, named = _as_table(arguments)
    options = LAEKEN[kind].among(named)
    with reproducible():
        result = complete(fit_laeken(kind, options, table), options.cpus)
    raise_warnings(result.warnings, depth=1)
    return result


def arpr(
    inc: Any,
    *,
    weights: Any = None,
    breakdown: Any = None,
    years: Any = None,
    design: Any = None,
    cluster: Any = None,
    data: "TableLike | None" = None,
    p: float | Sequence[float] = 0.6,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 100,
    ci_type: str = "perc",
    alpha: float = 0.05,
    x_calib: Any = None,
    totals: Any = None,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
    var_method: str = "bootstrap",
    fpc: Any = None,
    lonely_psu: str | None = None,
    subpopulation: Any = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: Any = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
) -> Result:
    """The at-risk-of-poverty rate: the percentage with an income below `p` times the national median.

    Parameters
    ----------
    inc, weights : columns of `data`, or arrays; so are the next four.
    breakdown : the domains. All share the national threshold.
    years : each year has its own threshold and is resampled apart. Adds the column ``year``.
    design, cluster : strata and clusters, which the variance follows.
    p : a share of the median, or a list of them (indicators ``arpr_40`` and so on).
    var, boot_type, B, ci_type, alpha, x_calib, totals : as in `direct`. The variance includes the threshold's.
    var_method, fpc, lonely_psu, subpopulation, levels : as in `direct`. Without a bootstrap, intervals are ``t``.
    replicate_weights, replicate_type, fay_rho, replicate_scale : as in `direct`.

    Examples
    --------
    >>> arpr([4, 10, 12, 16, 30]).overall["estimate"].item()
    20.0
    """
    return _estimate("arpr", locals())


def arpt(
    inc: Any,
    *,
    weights: Any = None,
    breakdown: Any = None,
    years: Any = None,
    design: Any = None,
    cluster: Any = None,
    data: "TableLike | None" = None,
    p: float | Sequence[float] = 0.6,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 100,
    ci_type: str = "perc",
    alpha: float = 0.05,
    x_calib: Any = None,
    totals: Any = None,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
    var_method: str = "bootstrap",
    fpc: Any = None,
    lonely_psu: str | None = None,
    subpopulation: Any = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: Any = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
) -> Result:
    """The at-risk-of-poverty threshold: `p` times the national median. The arguments are those of `arpr`."""
    return _estimate("arpt", locals())


def rmpg(
    inc: Any,
    *,
    weights: Any = None,
    breakdown: Any = None,
    years: Any = None,
    design: Any = None,
    cluster: Any = None,
    data: "TableLike | None" = None,
    p: float | Sequence[float] = 0.6,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 100,
    ci_type: str = "perc",
    alpha: float = 0.05,
    x_calib: Any = None,
    totals: Any = None,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
    var_method: str = "bootstrap",
    fpc: Any = None,
    lonely_psu: str | None = None,
    subpopulation: Any = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: Any = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
) -> Result:
    """The relative median at-risk-of-poverty gap: how far, in percent, the median of the poor is below the threshold.

    The arguments are those of `arpr`.
    """
    return _estimate("rmpg", locals())


def qsr(
    inc: Any,
    *,
    weights: Any = None,
    breakdown: Any = None,
    years: Any = None,
    design: Any = None,
    cluster: Any = None,
    data: "TableLike | None" = None,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 100,
    ci_type: str = "perc",
    alpha: float = 0.05,
    x_calib: Any = None,
    totals: Any = None,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
    var_method: str = "bootstrap",
    fpc: Any = None,
    lonely_psu: str | None = None,
    subpopulation: Any = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: Any = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
) -> Result:
    """The quintile share ratio: the income of the top fifth over that of the bottom fifth.

    The arguments are those of `arpr`.
    """
    return _estimate("qsr", locals())


def gini(
    inc: Any,
    *,
    weights: Any = None,
    breakdown: Any = None,
    years: Any = None,
    design: Any = None,
    cluster: Any = None,
    data: "TableLike | None" = None,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 100,
    ci_type: str = "perc",
    alpha: float = 0.05,
    x_calib: Any = None,
    totals: Any = None,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
    var_method: str = "bootstrap",
    fpc: Any = None,
    lonely_psu: str | None = None,
    subpopulation: Any = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: Any = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
) -> Result:
    """The Gini coefficient, in percent. The arguments are those of `arpr`.

    Examples
    --------
    >>> gini([0, 0, 0, 8]).overall["estimate"].item()
    75.0
    """
    return _estimate("gini", locals())


def gpg(
    inc: Any,
    gender: Any,
    *,
    weights: Any = None,
    breakdown: Any = None,
    years: Any = None,
    design: Any = None,
    cluster: Any = None,
    data: "TableLike | None" = None,
    method: str = "mean",
    female: str | None = None,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 100,
    ci_type: str = "perc",
    alpha: float = 0.05,
    x_calib: Any = None,
    totals: Any = None,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
    var_method: str = "bootstrap",
    fpc: Any = None,
    lonely_psu: str | None = None,
    subpopulation: Any = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: Any = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
) -> Result:
    """The gender pay gap: how much less women earn than men, in percent of men's ``mean`` or ``median`` pay.

    `female` is the category of `gender` that stands for women: by default ``female``, in any letter case.
    No rows are filtered by age or hours. The other arguments are those of `arpr`.
    """
    return _estimate("gpg", locals())
