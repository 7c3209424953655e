"""`min_sample`: a result without the direct estimates that rest on too few records.

Where a table has a row for such a domain, the columns that are known to be harmless stay, and all others are emptied.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from saepipe._errors import InputError, counted, listing
from saepipe.inputs.domains import match_ids
from saepipe.inputs.source import folded
from saepipe.options.base import as_list
from saepipe.results.result import Result

_PLACE = ("level", "domain", "year")
_HARMLESS = {*_PLACE, "indicator", "estimator", "first", "second", "term", "census_mean", "in_sample"}
_HARMLESS |= {"n_sample", "n", "N", "ratio_n", "population"}
_AREA_KEYS = ("domains", "years", "levels", "pop_size")  # the settings that name harmless columns of a table of areas
_SIZE_COLUMN = re.compile(r"n(_smp\d*)*")  # as combine names the sample sizes


def _emptied(table: pd.DataFrame, rows: pd.Series, harmless: Collection[str] = _HARMLESS) -> pd.DataFrame:
    table = table.copy()
    for name in [name for name in table if name not in harmless] if rows.any() else []:
        column = table[name].astype("boolean") if table[name].dtype == bool else table[name]
        table[name] = column.mask(rows.to_numpy())
    return table


def _among(table: pd.DataFrame, places: pd.DataFrame) -> pd.Series:
    """Which of a table's rows are about one of these places."""
    keys = [key for key in _PLACE if key in table and key in places]
    if not keys:
        return pd.Series(len(places) > 0, table.index)
    found = pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(places[keys]))
    return pd.Series(found, table.index)


def _is_direct(rows: pd.DataFrame) -> pd.Series:
    return rows["estimator"] == "direct"


def _is_small(rows: pd.DataFrame, minimum: int) -> pd.Series:
    """An unknown size may be a small one."""
    return _is_direct(rows) & ~(rows["n_sample"].astype(float) >= minimum)


def _small_areas(result: Result, minimum: int) -> pd.Series:
    """For each row of the table of areas. Its columns can hold estimates that this model did not use."""
    areas, domains = result.tables["areas"], result.tables["domains"]
    sizes = [pd.to_numeric(areas[name], errors="coerce") for name in areas if _SIZE_COLUMN.fullmatch(name)]
    smallest = pd.concat([size.astype(float) for size in sizes], axis=1).min(axis=1) if sizes else np.nan
    places = domains.filter(_PLACE).drop_duplicates().set_axis(areas.index)
    return _among(places, result.estimates[_is_small(result.estimates, minimum)]) | (smallest < minimum)


def _without_names(warning: str, names: Collection[str]) -> str:
    """That a domain's variance is 0, or its estimate out of range, tells of its estimate."""
    named = r"(?<!\w)'(.+?)'(?!\w)(?: \([^()]*\))?"
    marked = re.sub(named, lambda found: "\0" if found[1] in names else found[0], warning)
    return re.sub(r"\x00(?:, \x00)*", lambda run: counted(run[0].count("\0"), "withheld domain"), marked)


def _note(rows: pd.DataFrame, minimum: int) -> str:
    note = f"Direct estimates from fewer than {counted(minimum, 'record')} are withheld"
    if "domain" in rows and (domains := rows["domain"].nunique()):
        note += f", in {counted(domains, 'domain')}"
    if rows["n_sample"].isna().any():
        note += ", and so are all whose sample size is not known. Give the table of areas a column n of sample sizes"
    return f"{note}."


def withheld(result: Result, minimum: int) -> Result:
    tables, estimates = dict(result.tables), result.estimates
    is_small = _is_small(estimates, minimum)
    if "areas" in tables:
        small_areas = _small_areas(result, minimum)
        places = tables["domains"].filter(_PLACE).drop_duplicates()[small_areas.to_numpy()]
        is_small |= _is_direct(estimates) & _among(estimates, places)
        named = [name for key in _AREA_KEYS for name in as_list(result.settings.get(key) or [])]
        parts = {folded(part) for name in named for part in (name, *name.split("/"))}
        harmless = _HARMLESS | {name for name in tables["areas"] if folded(name) in parts}
        tables["areas"] = _emptied(tables["areas"], small_areas, harmless)
    small = estimates[is_small]

    for name in tables.keys() & {"domains", "covariances"}:
        tables[name] = _emptied(tables[name], _among(tables[name], small) & bool(len(small)))
    if {"covariates_by_level", "level_domains"} <= tables.keys():
        groups, table = tables["level_domains"], tables["covariates_by_level"]
        tables["covariates_by_level"] = _emptied(table, _among(table, groups[groups["n"] < minimum]))
    coarser = {"overall": result.overall} | ({"levels": tables["levels"]} if "levels" in tables else {})
    small_coarser = {name: _is_small(rows, minimum) for name, rows in coarser.items()}
    if "levels" in tables:
        tables["levels"] = _emptied(tables["levels"], small_coarser["levels"])

    lost = small[small["estimate"].notna()]
    lost_coarser = [rows[small_coarser[name] & rows["estimate"].notna()] for name, rows in coarser.items()]
    names = {name for rows in (lost, *lost_coarser) for name in rows.get("domain", [])}
    notes = [_without_names(warning, names) for warning in result.warnings]
    if len(lost) or any(map(len, lost_coarser)):
        notes.append(_note(lost, minimum))
    statistics = result.statistics | {"min_sample": minimum, "domains_withheld": lost["domain"].nunique()}
    if small_coarser["overall"].any() and not isinstance(result.settings.get("threshold"), int | float):
        statistics |= {name: np.nan for name in statistics if name.startswith("threshold")}  # a share of the median
    return replace(
        result,
        estimates=_emptied(estimates, is_small),
        overall=_emptied(result.overall, small_coarser["overall"]),
        statistics=statistics,
        warnings=notes,
        tables=tables,
    )


def refuse_small_targets(benchmarked: Result, survey: Result, minimum: int) -> None:
    """Benchmarked estimates add up to their targets, and so would publish them."""
    used = benchmarked.tables["benchmark"]
    rows = pd.concat([survey.estimates, survey.tables.get("levels"), survey.overall.assign(domain="all")])
    small = rows[_is_small(rows, minimum).to_numpy()]
    same = used.merge(small, left_on=["indicator", "benchmark"], right_on=["indicator", "estimate"])
    regions = list(same["region"].unique())
    found: Iterable[int] = (
        match_ids(regions, list(same["domain"].unique()), "the model", "the survey", []) if regions else []
    )
    if at_fault := [region for region, at in zip(regions, found, strict=True) if at >= 0]:
        raise InputError(
            f"benchmark: the targets of {listing(at_fault)} come from fewer than min_sample = {minimum} records, "
            "and the benchmarked estimates would give them away. Benchmark by larger regions."
        )
