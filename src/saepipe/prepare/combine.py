"""Joining covariates and direct estimates into a table of areas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.checks.prepared import COMBINED_COLUMNS_RENAMED, DOMAINS_NOT_COMBINED, ONE_YEAR_FOR_ALL
from saepipe.inputs.checks import distinct_ids
from saepipe.inputs.domains import loose_key, match_ids, natural_order, near_matches, require_some_match
from saepipe.inputs.source import Traits, frame_source
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.prepare import AreaKeys
from saepipe.options.reading import ReadOptions
from saepipe.results.bare import main_estimator
from saepipe.results.result import Result

_PASSED_ON = ("records_treated", "rows_filtered")
YEAR = "year"


def wide_estimates(result: Result) -> pd.DataFrame:
    """A row for each domain and year, with `Mean`, `Var_Mean` and so on, `n`, and what is known of the design."""
    rows = result.estimates[result.estimates["estimator"] == main_estimator(result)]
    if rows.empty:
        raise InputError("Only a result with a row for each domain can be combined. Give breakdown.")
    keys = [key for key in ("domain", "year") if key in rows]
    parts = dict(list(rows.set_index(keys).groupby("indicator", sort=False)))
    first, columns = next(iter(parts.values())), dict[str, pd.Series]()
    for name, part in parts.items():
        columns |= {name: part["estimate"], f"Var_{name}": part["mse"]}
    columns["n"] = first["n_sample"]
    design = {name: first.get(name) for name in ("df", "n_eff", "deff")}
    for name, part in parts.items():
        design |= {f"Deff_{name}": part.get("deff"), f"Neff_{name}": part.get("n_eff")}
    if "covariances" in result.tables:
        pairs = result.tables["covariances"].set_index(keys).groupby(["first", "second"], sort=False)["covariance"]
        design |= {f"Cov_{one}_{other}": values for (one, other), values in pairs}
    if rows["mse"].notna().any():
        columns |= {name: values for name, values in design.items() if values is not None and values.notna().any()}
    return pd.DataFrame(columns, first.index).reset_index()


def wide_table(result: Result, name: str) -> Table:
    statistics = {key: value for key, value in result.statistics.items() if key in _PASSED_ON}
    return Table(
        frame_source(wide_estimates(result), Traits(statistics=statistics)), name, ReadOptions(keep_totals=True)
    )


@dataclass(frozen=True)
class Part:
    table: Table
    domains: str
    years: str | None = None  # the survey's own name for them, if it is an analysis by year


@dataclass
class _Areas:
    name: str
    ids: Array
    years: Array | None
    frame: pd.DataFrame  # without its keys


def _year_column(part: Part, names: Sequence[str]) -> str | None:
    return next(filter(None, map(part.table.lookup, names)), None)


def _read(part: Part, year: str | None, keep_parts: bool) -> _Areas:
    table, keys = part.table, part.table.parts(part.domains)
    rows, years = table.read([part.domains, year]), None
    if year:
        rows.refuse(pd.isna(years := rows.id_texts(year)), year, "no year", "Fill it in, or remove the row.")
    distinct_ids(rows, f"{part.domains}/{year}" if year else part.domains)
    dropped = [*([] if keep_parts and len(keys) > 1 else keys), *([year] if year else [])]
    frame = table.to_frame(ids=[part.domains], strict=False).drop(columns=dropped, errors="ignore")
    return _Areas(table.name, rows.id_texts(part.domains), years, frame)


def _settle_years(tables: list[_Areas], parts: Sequence[Part], notes: list[Finding]) -> list[str]:
    """All years, in one spelling. Covariates of a single year, as from a census, serve all years."""
    dated = [
        (areas, part, set(map(loose_key, areas.years)))
        for areas, part in zip(tables, parts, strict=True)
        if areas.years is not None
    ]
    spellings: dict[str, str] = {}
    for areas, part, own in dated:
        others = {year for other, _, years in dated if other is not areas for year in years}
        holds_estimates = part.years or areas is tables[-1]
        if len(own) == 1 and others - own and not holds_estimates:
            notes.append(ONE_YEAR_FOR_ALL(table=areas.name, year=min(own)))
            areas.years = None
        else:
            areas.years = np.array([spellings.setdefault(loose_key(year), year) for year in np.asarray(areas.years)])
    years = list(spellings.values())
    return [years[at] for at in natural_order(years)]


def _aligned(areas: _Areas, known: pd.Index, first: str, years: list[str], notes: list[Finding]) -> pd.DataFrame:
    """Its rows for each of the known domains, and within those for each year."""
    codes, ids = pd.factorize(areas.ids)
    found = match_ids(ids, known, areas.name, first, notes)
    require_some_match(found, ids, known, areas.name, first)
    if len(absent := ids[found < 0]):
        unmatched = list(known.delete(found[found >= 0]))
        near = near_matches(list(absent), unmatched)
        notes.append(DOMAINS_NOT_COMBINED(table=areas.name, first=first, domains=absent, details=near))
    domain, width = found[codes], max(len(years), 1)
    if areas.years is None:
        position, wanted = domain, np.repeat(np.arange(len(known)), width)
    else:
        position, wanted = domain * width + pd.Index(years).get_indexer(areas.years), np.arange(len(known) * width)
    return areas.frame.set_axis(position)[domain >= 0].reindex(wanted).reset_index(drop=True)


def combined(parts: Sequence[Part], years: str | None) -> tuple[pd.DataFrame, list[Finding]]:
    """The domains of the first table, in its order. Their ids are the first column."""
    year_names, notes = list(filter(None, [years, *(part.years for part in parts), YEAR])), list[Finding]()
    if years and not any(part.years or part.table.lookup(years) for part in parts):
        raise InputError(f"years: none of the tables has a column '{years}'. Check its name.")
    if len(year_names) == 1:  # a column that is merely called year is a key only if domains repeat beside it
        dated = (part for part in parts if _year_column(part, year_names))
        if all(pd.Index(part.table.read([part.domains]).id_texts(part.domains)).is_unique for part in dated):
            year_names = []
    tables = [_read(part, _year_column(part, year_names), keep_parts=part is parts[0]) for part in parts]
    all_years = _settle_years(tables, parts, notes)
    known, key = pd.Index(pd.unique(tables[0].ids)), parts[0].table.parts(parts[0].domains)
    frame = pd.DataFrame({key[0] if len(key) == 1 else "domain": known.repeat(max(len(all_years), 1))})
    if all_years:
        as_numbers = all(year.isdecimal() and str(int(year)) == year for year in all_years)
        frame[years or YEAR] = np.tile([int(year) for year in all_years] if as_numbers else all_years, len(known))
    for number, areas in enumerate(tables, 1):
        suffix = "_smp" if number == len(tables) else f"_{number}"
        if shared := [column for column in areas.frame if column in frame]:
            notes.append(COMBINED_COLUMNS_RENAMED(table=areas.name, columns=shared, suffix=suffix))
        added = _aligned(areas, known, tables[0].name, all_years, notes)
        frame = pd.concat([frame, added.rename(columns={column: column + suffix for column in shared})], axis=1)
    return frame, [note for part in parts for note in part.table.notes] + notes


def _part(data: Any, domains: Any, name: str) -> Part:
    column = AreaKeys.checked({"domains": domains}, name).domains
    if not isinstance(data, Result):
        return Part(open_table(data, name), column)
    surveyed = [data.settings.get(key) for key in ("smp_domains", "breakdown")]
    return Part(wide_table(data, name), "domain" if column in surveyed else column, data.settings.get("years"))


def combine_data(
    pop_data: TableLike,
    pop_domains: str | Sequence[str],
    smp_data: "TableLike | Result",
    smp_domains: str | Sequence[str],
    *more: Any,
    years: str | None = None,
) -> pd.DataFrame:
    """Join area-level covariates and direct estimates into the table that `fh` takes.

    It has the rows of `pop_data`, in their order, with missing values where a domain is unsampled.

    Parameters
    ----------
    smp_data : may be the result of `direct`, with ``smp_domains="domain"``. It gives ``Mean``, ``Var_Mean``, …, ``n``,
        and with variances ``df``, ``n_eff``, ``deff``, ``Neff_Mean``, ``Deff_Mean``, … and any ``Cov_Mean_Gini``.
    more : further tables, each followed by its domain column.
    years : the column of years, if it is not called ``year``. Every domain then gets a row for every year,
        and a table without that column serves all years.
    """
    if len(more) % 2:
        raise InputError("Each further table needs its domain column, as in combine_data(a, 'id', b, 'id', c, 'id').")
    given = [("pop_data", pop_data, pop_domains), ("smp_data", smp_data, smp_domains)]
    given += [(f"table {at // 2 + 3}", more[at], more[at + 1]) for at in range(0, len(more), 2)]
    frame, notes = combined([_part(data, domains, name) for name, data, domains in given], years)
    raise_warnings(notes)
    return frame
