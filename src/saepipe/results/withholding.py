"""`min_sample`: a result without the direct estimates that rest on too few records.

Where a table has a row for such a domain, the columns that are known to be harmless stay, and all others are emptied.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from saepipe._errors import InputError, counted, listing
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import match_ids
from saepipe.inputs.source import folded
from saepipe.options.base import as_list
from saepipe.results.result import Result

_WHOLE = "the whole sample"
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


def _exposed(result: Result, lost: pd.DataFrame, minimum: int) -> pd.DataFrame:
    """The groups, and the whole, in which all withheld domains together have too few records.

    Their estimate is what is left when the published domains are taken from the group's.
    """
    domains = lost.drop_duplicates(list(lost.filter(_PLACE)))
    nesting = result.tables.get("nesting", pd.DataFrame({"domain": domains["domain"].unique()}))
    by_level = nesting.assign(**{_WHOLE: _WHOLE}).set_index("domain").rename_axis(columns="level")
    groups = by_level.stack().rename("group").reset_index()
    members = domains.merge(groups, on="domain").drop(columns="domain").rename(columns={"group": "domain"})
    records = members.groupby(list(members.filter(_PLACE)))["n_sample"].sum()
    return records[records < minimum].index.to_frame(index=False)


def _without_names(warning: str, names: Collection[str]) -> str:
    """That a domain's variance is 0, or its estimate out of range, tells of its estimate."""
    named = r"(?<!\w)'(.+?)'(?!\w)(?: \([^()]*\))?"
    marked = re.sub(named, lambda found: "\0" if found[1] in names else found[0], warning)
    text = re.sub(r"\x00(?:, \x00)*", lambda run: counted(run[0].count("\0"), "withheld domain"), marked)
    # Where all are withheld, their number need not be said twice.
    return re.sub(r"\b(\d+) (domains?)\b([^:.]*): \1 withheld domains?", r"\1 withheld \2\3", text)


def _notes(result: Result, lost: Sequence[pd.DataFrame], exposed: pd.DataFrame, minimum: int) -> list[Finding]:
    """`lost` has the withheld rows of the domains, and then those of the groups and the whole."""
    named = pd.concat(lost).reindex(columns=["domain", "year"]).dropna(subset="domain")
    names = {*named["domain"], *(f"{domain} in {year}" for domain, year in named.itertuples(index=False))}
    notes = [_without_names(warning, names) for warning in result.warnings]
    if any(map(len, lost)):
        note = f"Direct estimates from fewer than {counted(minimum, 'record')} are withheld"
        if domains := lost[0]["domain"].nunique():
            note += f", in {counted(domains, 'domain')}"
        if lost[0]["n_sample"].isna().any():
            note += (
                ", and so are all whose sample size is not known. Give the table of areas a column n of sample sizes"
            )
        notes.append(f"{note}.")
    if len(exposed):
        notes.append(
            f"The withheld domains of {listing(exposed['domain'].unique())} have fewer than {minimum} records "
            "together, so the group's total or mean, less the published domains', comes close to revealing theirs. "
            "Leave those groups out of what you publish if that matters."
        )
    return notes


def withheld(result: Result, minimum: int) -> Result:
    """The result with the direct estimates from fewer than `minimum` records emptied, in all of its tables."""
    tables = dict(result.tables)
    rows = {
        "estimates": result.estimates,
        "levels": tables.get("levels", result.estimates[:0]),
        "overall": result.overall,
    }
    is_small = {name: _is_small(frame, minimum) for name, frame in rows.items()}
    if "areas" in tables:
        small_areas = _small_areas(result, minimum)
        is_small["estimates"] |= _is_direct(result.estimates) & _among(result.estimates, tables["domains"][small_areas])
        named = [name for key in _AREA_KEYS for name in as_list(result.settings.get(key) or [])]
        parts = {folded(part) for name in named for part in (name, *name.split("/"))}
        harmless = _HARMLESS | {name for name in tables["areas"] if folded(name) in parts}
        tables["areas"] = _emptied(tables["areas"], small_areas, harmless)
    small = result.estimates[is_small["estimates"]]
    exposed = _exposed(result, small[small["estimate"].notna()], minimum)
    if "areas" in tables:
        # Here a group's direct estimate is no more than a weighted mean of its domains', so it goes with them.
        is_small["levels"] |= _is_direct(rows["levels"]) & _among(rows["levels"], exposed)
        is_small["overall"] |= _is_direct(result.overall) & _among(result.overall, exposed[exposed["level"] == _WHOLE])
        exposed = exposed[:0]
    exposed = exposed[~_among(exposed, rows["levels"][is_small["levels"]])]

    for name in tables.keys() & {"domains", "covariances"}:
        tables[name] = _emptied(tables[name], _among(tables[name], small))
    if "covariates_by_level" in tables:
        groups, table = tables["level_domains"], tables["covariates_by_level"]
        tables["covariates_by_level"] = _emptied(table, _among(table, groups[groups["n"] < minimum]))
    if "levels" in tables:
        tables["levels"] = _emptied(tables["levels"], is_small["levels"])
    lost = [frame[is_small[name] & frame["estimate"].notna()] for name, frame in rows.items()]
    statistics = result.statistics | {"min_sample": minimum}
    if _is_direct(result.estimates).any():  # a unit-level model shows those of another analysis, which counts them
        statistics["domains_withheld"] = lost[0]["domain"].nunique()
    if _is_small(result.overall, minimum).any() and not isinstance(result.settings.get("threshold"), int | float):
        statistics |= {name: np.nan for name in statistics if name.startswith("threshold")}  # a share of the median
    return replace(
        result,
        estimates=_emptied(result.estimates, is_small["estimates"]),
        overall=_emptied(result.overall, is_small["overall"]),
        statistics=statistics,
        warnings=_notes(result, lost, exposed, minimum),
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
