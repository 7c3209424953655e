"""Joining covariates and direct estimates into a table of areas."""

import pandas as pd

from saepipe._errors import InputError, counted, listing, raise_warnings
from saepipe.inputs.checks import distinct_ids
from saepipe.inputs.domains import match_ids, require_some_match, with_near_matches
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.results.result import Result, main_estimator


def wide_estimates(result: Result) -> pd.DataFrame:
    """A row for each domain, with `Mean`, `Var_Mean` and so on, and `n`."""
    rows = result.estimates[result.estimates["estimator"] == main_estimator(result)]
    if rows.empty or "year" in rows:
        raise InputError("Only a result with one row for each domain can be combined. Give breakdown, and not years.")
    columns: dict[str, pd.Series] = {}
    for name, part in rows.set_index("domain").groupby("indicator", sort=False):
        columns |= {name: part["estimate"], f"Var_{name}": part["mse"]}
    return pd.DataFrame(columns | {"n": part["n_sample"]}).reset_index()


def _area_frame(table: Table, domains: str) -> tuple[pd.DataFrame, pd.Index]:
    ids = pd.Index(distinct_ids(table.read([domains]), domains))
    return table.to_frame(ids=[domains], strict=False).drop(columns=table.find(domains)), ids


def combined(population: Table, pop_domains: str, sample: Table, smp_domains: str) -> tuple[pd.DataFrame, list[str]]:
    (left, known), (right, ids) = _area_frame(population, pop_domains), _area_frame(sample, smp_domains)
    notes = population.notes + sample.notes
    found = match_ids(ids, known, sample.name, population.name, notes)
    require_some_match(found, ids, known, sample.name, population.name)
    if len(absent := ids[found < 0]):
        notes.append(
            f"{counted(len(absent), 'domain')} of {sample.name} had no covariates in {population.name} and were "
            "left out: "
            f"{with_near_matches(list(absent), list(known.delete(found[found >= 0])))}."
        )
    name = population.find(pop_domains)
    if shared := [column for column in right if column in left or column == name]:
        notes.append(f"Both tables have the columns {listing(shared)}. Those of {sample.name} got the suffix '_smp'.")
    right = right.rename(columns={column: f"{column}_smp" for column in shared}).set_axis(found)[found >= 0]
    return pd.concat([known.to_frame(index=False, name=name), left, right.reindex(left.index)], axis=1), notes


def combine_data(
    pop_data: TableLike, pop_domains: str, smp_data: "TableLike | Result", smp_domains: str
) -> pd.DataFrame:
    """Join area-level covariates and direct estimates into the table that `fh` takes.

    It has the rows of `pop_data`, in their order, with missing values where a domain is unsampled.
    `smp_data` may be the result of `direct`, with ``smp_domains="domain"``; it gives ``Mean``, ``Var_Mean``, …, ``n``.
    """
    sample = wide_estimates(smp_data) if isinstance(smp_data, Result) else smp_data
    frame, notes = combined(open_table(pop_data, "pop_data"), pop_domains, open_table(sample, "smp_data"), smp_domains)
    raise_warnings(notes)
    return frame
