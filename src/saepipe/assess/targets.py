"""The figures that benchmarked estimates must meet: numbers from the user, or a design-based result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, listing
from saepipe.assess.layers import (
    OVERALL,
    SAME_AREAS,
    Layer,
    layers_of,
    line_notes,
    lines_of,
    overlap,
    population_notes,
    require_design_based,
    respelt,
    whole_of,
)
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import CATALOGUE, family_of
from saepipe.inputs.domains import id_text, match_ids
from saepipe.inputs.source import folded
from saepipe.options.assess import OTHER_LINE
from saepipe.results.bare import chosen_indicators, described, group_of, has_mse
from saepipe.results.result import Result

_ADDITIVE = [name for name, indicator in CATALOGUE.items() if indicator.additive or indicator.is_total]


@dataclass(frozen=True)
class Regions:
    """The parts that each have a target."""

    name: str | None  # of the column; None for the whole population
    keys: pd.DataFrame  # a row for each, with `domain` and perhaps `year`

    @property
    def nesting(self) -> list[str]:
        """The keys of a mapping of figures, the outer one first."""
        return ["year"] * ("year" in self.keys) + ["domain"] * (self.name is not None)


def built_in(result: Result, name: str) -> str | None:
    return None if group_of(result, name) in ("custom", "other") else family_of(name, result.settings)


def is_total(result: Result, name: str) -> bool:
    return (family := built_in(result, name)) is not None and CATALOGUE[family].is_total


def _require_additive(result: Result, names: list[str]) -> None:
    for name in names:
        if built_in(result, name) not in (None, *_ADDITIVE):
            raise InputError(
                f"{name} of domains does not add up to that of a region. Benchmark one of {listing(_ADDITIVE)}."
            )


def _depth(value: Any) -> int:
    return 1 + min((_depth(item) for _, item in value.items()), default=0) if hasattr(value, "items") else 0


def _figures(target: Any, keys: pd.DataFrame, nesting: list[str], notes: list[Finding]) -> pd.Series:
    """Each region's target, in the order of `keys`, from a number or from mappings nested as `nesting` says."""
    if bool(nesting) != hasattr(target, "items"):
        if "year" in keys:
            raise InputError("The model has years. Give {year: number}, or region and {year: {region: number}}.")
        raise InputError("Give one number as the benchmark, or region together with {region: number}.")
    if not nesting:
        figure = np.atleast_1d(pd.to_numeric(target, errors="coerce")).astype(float)
        if len(figure) != 1 or not np.isfinite(figure[0]):
            raise InputError(
                f"benchmark: {target!r} is not a finite number. Give the figure that the estimates must meet."
            )
        return pd.Series(figure[0], keys.index)
    parts = dict(list(keys.groupby(nesting[0], sort=False)))
    given, noun = {id_text(key): value for key, value in target.items()}, nesting[0].replace("domain", "region")
    found = match_ids(parts, given, noun, "benchmark", notes)
    if (found < 0).any() or len(given) > len(parts):
        raise InputError(
            f"benchmark has {listing(given)}, but the {noun}s are {listing(parts)}. Give one number for each."
        )
    values = list(given.values())
    figures = [_figures(values[at], part, nesting[1:], notes) for at, part in zip(found, parts.values(), strict=True)]
    return pd.concat(figures).sort_index()


def given_targets(
    result: Result, benchmark: Any, names: list[str] | None, regions: Regions, notes: list[Finding]
) -> dict[str, pd.DataFrame]:
    """By indicator, each region's `target`, and its `variance`, which is not known."""
    benchmark = dict(benchmark.items()) if isinstance(benchmark, pd.Series) else benchmark
    if isinstance(benchmark, Mapping) and not benchmark:
        raise InputError("benchmark is empty. Give the figure that the estimates must meet.")
    if _depth(benchmark) <= len(regions.nesting):
        default = ["Mean"] if "Mean" in result.indicators else result.indicators
        if len(names := names or default) != 1:
            raise InputError("One benchmark fits one indicator. Name it in indicator, or give {indicator: benchmark}.")
        benchmark = {names[0]: benchmark}
    targets = {name: value for key, value in benchmark.items() for name in chosen_indicators(result, key)}
    if described(result).approach == "unit":
        _require_additive(result, list(targets))
    return {
        name: pd.DataFrame({"target": _figures(value, regions.keys, regions.nesting, notes), "variance": np.nan})
        for name, value in targets.items()
    }


def _layer_of_regions(direct: Result, regions: Regions) -> Layer:
    if regions.name is None:
        return whole_of(direct)
    ids = list(regions.keys["domain"].unique())

    def likeness(layer: Layer) -> float:
        common = overlap(ids, layer.sampled_ids)
        return common + (common > 0 and folded(regions.name) in layer.columns)

    best = max(layers_of(direct), key=likeness, default=None)
    if best is None or likeness(best) < SAME_AREAS:
        raise InputError(
            f"The direct estimates have none for the regions {listing(ids, 5)}. "
            "Estimate them with that column among their levels, or as their domains."
        )
    return best


def _shared_indicators(result: Result, direct: Result, names: list[str] | None) -> list[str]:
    """Those named, or else the additive ones. The survey must have them, at the same poverty line."""
    if names:
        names = chosen_indicators(result, names)
        _require_additive(result, names)
    else:
        modelled = [name for name in result.indicators if group_of(result, name) != "custom"]
        additive = [name for name in modelled if built_in(result, name) in (None, *_ADDITIVE)]
        _require_additive(result, [] if additive else modelled)
        names = [name for name in additive if name in direct.indicators] or additive or result.indicators
    if absent := [name for name in names if name not in direct.indicators]:
        raise InputError(
            f"The direct estimates have no {listing(absent)}, only {listing(direct.indicators)}. "
            "Estimate the same indicator, under the same name, in both."
        )
    for name in names:
        ours, theirs = lines_of(name, result, direct)
        if abs(ours - theirs) > OTHER_LINE * abs(ours):
            raise InputError(
                f"{name} is taken at a line of {ours:,.6g} in the model but of {theirs:,.6g} in the direct estimates. "
                "Give both the same threshold."
            )
    return names


def other_line_notes(result: Result, direct: Result) -> list[Finding]:
    """Indicators that both have, but at lines of other names, so that they do not pair."""
    theirs = {built_in(direct, name) for name in direct.indicators}
    unpaired = [name for name in result.indicators if name not in direct.indicators]
    if not (left_out := [name for name in unpaired if built_in(result, name) in theirs.intersection(_ADDITIVE)]):
        return []
    return [checks.BENCHMARK_LEAVES_OUT(indicators=left_out)]


def survey_targets(
    result: Result, direct: Result, names: list[str] | None, regions: Regions, notes: list[Finding]
) -> dict[str, pd.DataFrame]:
    """By indicator, each region's `target` and its `variance`; NaN where the survey has none."""
    require_design_based(direct, "A benchmark that is a result")
    is_chosen, names = bool(names), _shared_indicators(result, direct, names)
    notes += [] if is_chosen else other_line_notes(result, direct)
    notes += line_notes(names, result, direct) + population_notes(result, direct)
    rows = respelt(_layer_of_regions(direct, regions).rows, regions.keys, notes)
    rows = rows.rename(columns={"estimate": "target", "mse": "variance"})
    targets = {}
    for name in names:
        found = regions.keys.merge(rows[rows["indicator"] == name], how="left", on=list(regions.keys))
        is_absent, is_whole = found["target"].isna(), regions.name is None
        if is_absent.all():
            labels = regions.keys.replace(OVERALL, "the whole").agg(" in ".join, axis=1)
            raise InputError(f"The direct estimates have no {name} for {listing(labels)}. Check regions and years.")
        if is_absent.any():
            notes.append(checks.BENCHMARK_WITHOUT_TARGET(**checks.region_fields(found[is_absent], is_whole)))
        # A sample that does not vary has a variance of 0, and is no more certain for it.
        found["variance"] = found["variance"].where(found["variance"] > 0)
        if has_mse(result) and len(unknown := found[~is_absent & found["variance"].isna()]):
            places = checks.region_fields(unknown, is_whole)
            notes.append(checks.BENCHMARK_ERROR_UNKNOWN(has_variances=has_mse(direct), **places))
        targets[name] = found[["target", "variance"]]
    return targets
