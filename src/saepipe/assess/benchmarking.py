"""Benchmarking (Datta, Ghosh, Steorts and Maples 2011): estimates that add up to a known figure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, raise_warnings
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.inputs.checks import distinct_ids, not_negative
from saepipe.inputs.domains import id_text, match_ids
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import open_table
from saepipe.options.assess import BenchmarkOptions
from saepipe.results import frames
from saepipe.results.result import Result, chosen_indicators, described, group_of, has_mse, main_estimator

LARGE_ADJUSTMENT = 0.2
ROUNDED_SHARES = 1e-3


def _by_domain(result: Result, source: Any, key: str, notes: list[str]) -> tuple[Rows, str]:
    """A column of the model's data, a Series or mapping by domain, or an array, in the order of the model's domains."""
    ids = result.tables["domains"]["domain"]
    if isinstance(source, str):
        return open_table(result.tables.get("areas", result.tables["domains"]), "the model's data").read(
            [source]
        ), source
    if isinstance(source, Mapping | pd.Series):
        series = pd.Series(source)
        labels = distinct_ids(open_table(pd.DataFrame({"domain": series.index}), key).read(["domain"]), "domain")
        found = match_ids(ids, labels, "the result", key, notes)
        if (found < 0).any():
            raise InputError(f"{key} has no value for {listing(ids[found < 0])}. Index it by domain, and cover all.")
        source = series.array[found]
    if np.ndim(source) != 1 or len(source) != len(ids):
        raise InputError(f"{key} must be a column of the model's data, or a Series with a value for each domain.")
    return open_table(pd.DataFrame({key: source}), "the arguments").read([key]), key


def _targets(result: Result, benchmark: Any, names: list[str] | None, regional: bool) -> dict[str, Any]:
    benchmark = dict(benchmark.items()) if isinstance(benchmark, pd.Series) else benchmark
    if isinstance(benchmark, Mapping) and not benchmark:
        raise InputError("benchmark is empty. Give the figure that the estimates must meet.")
    by_indicator = isinstance(benchmark, Mapping) and (
        not regional or all(hasattr(v, "items") for v in benchmark.values())
    )
    if not by_indicator:
        default = ["Mean"] if "Mean" in result.indicators else result.indicators
        if len(names := names or default) != 1:
            raise InputError("One benchmark fits one indicator. Name it in indicator, or give {indicator: benchmark}.")
        benchmark = {names[0]: benchmark}
    targets = {name: value for key, value in benchmark.items() for name in chosen_indicators(result, key)}
    additive = [name for name, indicator in CATALOGUE.items() if indicator.additive]
    for name in targets if described(result).approach == "unit" else ():
        if name not in additive and group_of(result, name) != "custom":
            raise InputError(
                f"{name} of domains does not add up to that of a region. Benchmark one of {listing(additive)}."
            )
    return targets


def _figures(target: Any, regions: pd.Index | None, notes: list[str]) -> Array:
    if (regions is not None) != hasattr(target, "items"):
        raise InputError("Give one number as the benchmark, or region together with {region: number}.")
    if regions is not None:
        given = {id_text(key): value for key, value in target.items()}
        found = match_ids(regions, given, "region", "benchmark", notes)
        if (found < 0).any() or len(given) > len(regions):
            raise InputError(
                f"benchmark has {listing(given)}, but the regions are {listing(regions)}. Give one number for each."
            )
        target = [list(given.values())[at] for at in found]
    figures = np.atleast_1d(pd.to_numeric(target, errors="coerce")).astype(float)
    if not np.isfinite(figures).all() or (regions is None and len(figures) != 1):
        raise InputError(f"benchmark: {target!r} is not a finite number. Give the figure that the estimates must meet.")
    return figures


def _shares(result: Result, share: Any, codes: Array, notes: list[str]) -> Array:
    rows, column = _by_domain(result, "ratio_n" if share is None else share, "share", notes)
    shares = not_negative(rows, column, "shares")
    rows.refuse(np.isnan(shares), column, "missing shares", "Give one for every domain, sampled or not.")
    sums = np.bincount(codes, shares)
    if not sums.all():
        raise InputError("The shares of a whole region are 0. Give each domain's share of the population.")
    if np.abs(sums - 1).max() <= ROUNDED_SHARES:
        return shares
    if abs(sums.sum() - 1) > ROUNDED_SHARES:
        notes.append(
            f"The shares sum to {sums.sum():,.6g} and were rescaled to 1. The benchmark is taken as a mean, not a sum."
        )
    return shares / sums[codes]


def benchmarked(result: Result, benchmark: Any, share: Any, region: Any, options: BenchmarkOptions) -> Result:
    if not isinstance(result, Result) or not described(result).is_model:
        raise InputError("benchmark adjusts a model's estimates. Pass the result of fh() or ebp().")
    if options.type == "MSE_adj" and not has_mse(result):
        raise InputError("type 'MSE_adj' needs the model's MSEs. Fit it with mse=True.")
    ids, notes, label = result.tables["domains"]["domain"], list[str](), f"{main_estimator(result)}_benchmarked"
    codes, regions = np.zeros(len(ids), dtype=int), None
    if region is not None:
        rows, column = _by_domain(result, region, "region", notes)
        labels = rows.ids(column).remove_unused_categories()
        rows.refuse(pd.isna(labels), column, "no region", "Give one for every domain.")
        codes, regions = labels.codes.astype(int), labels.categories
    shares, targets = (
        _shares(result, share, codes, notes),
        _targets(result, benchmark, options.indicator, region is not None),
    )
    estimates, added, log = result.estimates, [], []
    for name, target in targets.items():
        own = estimates[(estimates["indicator"] == name) & (estimates["estimator"] == main_estimator(result))]
        if len(own) != len(ids) or own["estimate"].isna().any():
            raise InputError(
                f"{name} is not there for every domain, so it cannot be benchmarked. Pass the whole result."
            )
        estimate, mse, figures = own["estimate"].to_numpy(), own["mse"].to_numpy(), _figures(target, regions, notes)
        spread = {"raking": np.ones(len(ids)), "ratio": estimate, "MSE_adj": mse}[options.type]
        before, room = np.bincount(codes, shares * estimate), np.bincount(codes, shares * spread)
        if not (np.abs(room) > 0).all():
            raise InputError(f"type '{options.type}' has nothing to scale in {name}. Use 'raking'.")
        change = ((figures - before) / room)[codes] * spread
        bounds = frames.result_bounds(result.settings, name)
        if (figures.clip(*bounds[0]) != figures).any():
            raise InputError(
                f"benchmark: {name} runs from {bounds[0, 0]:g} to {bounds[0, 1]:g}. Give the figure in that unit."
            )
        # The squared change is what benchmarking adds to the posterior MSE.
        adjusted = frames.estimates_frame(
            {"domain": ids},
            [name],
            label,
            (estimate + change)[:, None],
            (mse + change**2)[:, None],
            own["n_sample"].to_numpy(float, na_value=np.nan),
            in_sample=own["in_sample"].to_numpy(),
            bounds=bounds,
        )
        added.append(adjusted)
        notes += frames.range_notes(adjusted, [name], bounds, "Benchmarking by type 'ratio' keeps the sign.")
        where = ["all"] if regions is None else regions
        log.append(
            pd.DataFrame(
                {"indicator": name, "region": where, "type": options.type, "before": before, "benchmark": figures}
            )
        )
        if (np.abs(figures - before) > LARGE_ADJUSTMENT * np.abs(before)).any():
            notes.append(
                f"Benchmarking moves {name} by over {LARGE_ADJUSTMENT:.0%}. "
                "Check that the benchmark is a mean in the same unit."
            )
    stale = (estimates["estimator"] == label) & estimates["indicator"].isin(targets)
    earlier = [table[~table["indicator"].isin(targets)] for key, table in result.tables.items() if key == "benchmark"]
    return replace(
        result,
        estimates=pd.concat([estimates[~stale], *added], ignore_index=True),
        warnings=list(dict.fromkeys(result.warnings + notes)),
        tables=result.tables | {"benchmark": pd.concat(earlier + log, ignore_index=True)},
    )


def benchmark(
    result: Result,
    benchmark: Any,
    share: Any = None,
    type: str = "raking",
    *,
    region: Any = None,
    indicator: str | None = None,
) -> Result:
    """Adjust the estimates of `fh` or `ebp` so that their share-weighted mean meets a trusted figure.

    Parameters
    ----------
    benchmark : a number; with `region`, ``{region: number}``; for several indicators, ``{indicator: either}``.
    share : each domain's share of the population: a column of the model's data, or a Series by domain.
        By default the column ``ratio_n``, which an EBP takes from its census. They are rescaled to sum to 1 by region.
    type : ``raking`` adds the same to every domain, ``ratio`` multiplies, and ``MSE_adj`` goes by the MSE.
    region : a column of the model's data, or a Series by domain.
    indicator : the EBP's indicator; ``Mean`` by default. It must be a mean over units, as the poverty rate and gap are.

    Returns
    -------
    The result with further rows, whose estimator is ``fh_benchmarked`` or ``ebp_benchmarked``.
    Their MSE is the model's plus the squared adjustment.
    """
    adjusted = benchmarked(result, benchmark, share, region, BenchmarkOptions.among(locals()))
    raise_warnings(adjusted.warnings[len(result.warnings) :])
    return adjusted
