"""`min_sample`: a result without the direct estimates that rest on too few records, or that would reveal those.

Where a table has a row for such a domain, the columns that are known to be harmless stay, and all others are emptied.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from saepipe._errors import InputError, listing
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import CATALOGUE, family_of
from saepipe.inputs.domains import match_ids
from saepipe.inputs.source import folded
from saepipe.options.base import as_list
from saepipe.results.bare import group_of
from saepipe.results.containment import THE_DOMAINS, THE_WHOLE, links_of
from saepipe.results.findings import findings_of, with_findings
from saepipe.results.result import Result
from saepipe.results.suppression import with_complements

_PLACE = ("level", "domain", "year")
_HARMLESS = {*_PLACE, "indicator", "estimator", "first", "second", "term", "census_mean", "in_sample"}
_HARMLESS |= {"n_sample", "n", "N", "ratio_n", "population"}
_AREA_KEYS = ("domains", "years", "levels", "pop_size")  # the settings that name harmless columns of a table of areas
_SIZE_COLUMN = re.compile(r"n(_smp|_\d+)*")  # as combine names the sample sizes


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
    areas, places, estimates = result.tables["areas"], result.tables["domains"].filter(_PLACE), result.estimates
    used = estimates[_is_direct(estimates) & estimates["estimate"].notna()]
    columns = areas[[name for name in areas if _SIZE_COLUMN.fullmatch(name)]]
    records = columns.apply(pd.to_numeric, errors="coerce").astype(float).min(axis=1).set_axis(places.index)
    is_unknown = records.isna() & ~_among(places, used)
    return _among(places, used[_is_small(used, minimum)]) | (records < minimum) | is_unknown


def _adds_up(result: Result, name: str) -> bool:
    """Whether the indicator of a group may follow from those of its parts. The user's own may be a mean."""
    if group_of(result, name) in ("custom", "other"):
        return True
    indicator = CATALOGUE[family_of(name, result.settings)]
    return indicator.additive or indicator.is_total


def _complements(result: Result, direct: pd.DataFrame, minimum: int) -> pd.DataFrame:
    """The further places to withhold, given the direct estimates of all levels and which of them are `hidden`."""
    keys = list(direct.filter(_PLACE))
    of_areas = "areas" in result.tables
    # An area-level model averages its response over groups, whatever it is.
    if not direct["hidden"].any() or not (of_areas or any(_adds_up(result, name) for name in result.indicators)):
        return direct[keys][:0]
    by_place = direct.assign(records=direct["n_sample"].astype(float).fillna(0)).groupby(keys, sort=False)
    cells, links = by_place.agg({"records": "min", "hidden": "any"}).reset_index(), links_of(result)
    was_hidden = cells["hidden"]
    if of_areas:
        # Where domains change groups over the years, any group of that year may hold a withheld one.
        unlinked = [name for name in cells["level"].unique() if (THE_DOMAINS, name) not in links]
        in_doubt = _among(cells, cells[was_hidden].filter(["year"])) & (cells["level"] != THE_DOMAINS)
        in_doubt &= cells["level"].isin(unlinked)
        cells = cells.assign(hidden=was_hidden | in_doubt, records=cells["records"].mask(in_doubt, 0))
    # There a group's direct estimate is no more than a weighted mean of its domains', so it is the first to go.
    return cells[keys][with_complements(cells, links, minimum, groups_only=of_areas) & ~was_hidden]


def _findings(result: Result, lost: pd.DataFrame, further: pd.DataFrame, minimum: int) -> list[Finding]:
    """`lost` has the rows from too few records, and `further` the places that go with them."""
    named = pd.concat([lost, further]).reindex(columns=["domain", "year"])
    names = {*named["domain"], *(f"{domain} in {year}" for domain, year in named.itertuples(index=False))}
    findings = [finding.without(names) for finding in findings_of(result)]
    if len(lost):
        domains = lost[lost["level"] == THE_DOMAINS]
        check = checks.WITHHELD_WITHOUT_SIZES if domains["n_sample"].isna().any() else checks.WITHHELD
        findings.append(check(minimum=minimum, count=domains["domain"].nunique()))
    if len(further):
        is_whole = further["level"] == THE_WHOLE
        places = further[~is_whole].drop_duplicates(["level", "domain"])
        levels = [None if level == THE_DOMAINS else level for level in places["level"]]
        findings.append(
            checks.WITHHELD_FURTHER(domains=places["domain"], details=levels, whole=is_whole.any(), minimum=minimum)
        )
    return findings


def withheld(result: Result, minimum: int) -> Result:
    """The result with the direct estimates from fewer than `minimum` records emptied, in all of its tables.

    So are as many others as it takes for none of them to be had by subtraction.
    """
    # The crossings would tell in which domain a rare group's household lives.
    tables = {name: table for name, table in result.tables.items() if name != "crossings"}
    parts = {
        "estimates": result.estimates.assign(level=THE_DOMAINS),
        "overall": result.overall.assign(level=THE_WHOLE, domain=THE_WHOLE),
    } | ({"levels": tables["levels"]} if "levels" in tables else {})
    is_small = {name: _is_small(frame, minimum) for name, frame in parts.items()}
    if "areas" in tables:
        small_areas = _small_areas(result, minimum)
        is_small["estimates"] |= _is_direct(result.estimates) & _among(result.estimates, tables["domains"][small_areas])
        named = [name for key in _AREA_KEYS for name in as_list(result.settings.get(key) or [])]
        pieces = {folded(part) for name in named for part in (name, *name.split("/"))}
        harmless = _HARMLESS | {name for name in tables["areas"] if folded(name) in pieces}
        tables["areas"] = _emptied(tables["areas"], small_areas, harmless)
    rows = pd.concat([frame.assign(hidden=is_small[name]) for name, frame in parts.items() if len(frame)])
    direct = rows[_is_direct(rows) & rows["estimate"].notna()].reset_index(drop=True)
    further = _complements(result, direct, minimum)
    is_gone = {name: is_small[name] | (_is_direct(frame) & _among(frame, further)) for name, frame in parts.items()}

    gone = result.estimates[is_gone["estimates"]]
    for name in tables.keys() & {"domains", "covariances"}:
        tables[name] = _emptied(tables[name], _among(tables[name], gone))
    if "covariates_by_level" in tables:
        groups, table = tables["level_domains"], tables["covariates_by_level"]
        tables["covariates_by_level"] = _emptied(table, _among(table, groups[groups["n"] < minimum]))
    if "levels" in tables:
        tables["levels"] = _emptied(tables["levels"], is_gone["levels"])
    statistics = result.statistics | {"min_sample": minimum}
    if _is_direct(result.estimates).any():  # a unit-level model shows those of another analysis, which counts them
        statistics["domains_withheld"] = gone["domain"][gone["estimate"].notna()].nunique()
    if _is_small(result.overall, minimum).any() and not isinstance(result.settings.get("threshold"), int | float):
        statistics |= {name: np.nan for name in statistics if name.startswith("threshold")}  # a share of the median
    published = replace(
        result,
        estimates=_emptied(result.estimates, is_gone["estimates"]),
        overall=_emptied(result.overall, is_gone["overall"]),
        statistics=statistics,
        tables=tables,
    )
    return with_findings(published, _findings(result, direct[direct["hidden"]], further, minimum))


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
