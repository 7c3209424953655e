"""A survey as checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing
from saepipe.inputs.checks import MissingValues, finite, not_negative, weightless_note
from saepipe.inputs.domains import doubtful_id_notes, in_natural_order
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import Table
from saepipe.options.survey import DesignOptions
from saepipe.survey import columns
from saepipe.survey.calibration import read_auxiliaries
from saepipe.survey.design import fingerprints


@dataclass
class Grouping:
    """A column of labels. Where the user named none, all rows are one group without a label."""

    codes: Array
    labels: list[str]


@dataclass
class Sample:
    """Every row that has a place in the design. They ascend in y, whatever their order in the file."""

    y: Array
    weights: Array  # 0 where the weight or a calibration variable is missing
    used: Array  # the rows of the estimate
    sets_line: Array  # those, and the rows outside the subpopulation that have a value
    domain: Grouping
    year: Grouping
    stratum: Grouping
    cluster: Grouping
    levels: dict[str, Grouping]
    female: Array | None
    lines: dict[str, Array]
    auxiliaries: dict[str, Any]
    fpc: Array | None
    replicate_weights: tuple[Array, Array] | None  # (replicates, columns), and each row's column
    rows_dropped: int


def _rows_in_use(
    rows: Rows, missing: MissingValues, of_design: Mapping[str, Any], of_estimate: Mapping[str, Any], inside: Array
) -> Array:
    """The complete rows. Outside the subpopulation, a row needs only what the design needs."""
    gaps = {name: np.where(pd.isna(values) & inside, np.nan, np.float32(0)) for name, values in of_estimate.items()}
    return missing.complete(rows, gaps | dict(of_design))


def _present(n_rows: int, *wanted: Any) -> Array:
    present = np.ones(n_rows, dtype=bool)
    for values in wanted:
        if values is not None:
            present &= ~pd.isna(values)
    return present


def _canonical_order(keys: Sequence[Any]) -> Array:
    """By the last key first. Rows that tie in all of them are interchangeable."""
    return np.lexsort([key.codes if isinstance(key, pd.Categorical) else key for key in keys])


def _by_domain(replicates: Array, kept: Array, domain: Grouping) -> tuple[Array, Array]:
    """The kept rows' replicate weights, domain by domain, and each row's column among them.

    A domain's rows, and all rows in the order of y, are then read with few misses of the cache.
    """
    order = np.argsort(domain.codes, kind="stable")
    in_file, column_of_row = kept[order], np.empty_like(order)
    column_of_row[order] = np.arange(len(order))
    for replicate in replicates:  # in place, since a second copy may not fit in memory
        replicate[: len(kept)] = replicate.take(in_file)
    return replicates[:, : len(kept)], column_of_row


def _lost_notes(ids: pd.Categorical, used: Array, inside: Array, kind: str, years: pd.Categorical | None) -> list[str]:
    """Names the groups that the file has and the result lacks."""
    if used.all():
        return []
    keys = {"id": ids} if years is None else {"id": ids, "year": years}
    found = pd.DataFrame(keys | {"used": used, "inside": inside}).groupby(list(keys), observed=True).any()
    lost = found[~found["used"]]
    reasons = {True: "has a missing value or weight 0", False: "is outside the subpopulation"}
    notes = []
    for is_inside, part in lost.groupby("inside"):
        names = part.index if years is None else [f"{name} in {year}" for name, year in part.index]
        notes.append(
            f"There is no estimate for {counted(len(part), kind)} in which every row {reasons[bool(is_inside)]}: "
            f"{listing(names, 30)}."
        )
    return notes


def read_sample(
    table: Table,
    options: DesignOptions,
    y: str,
    domains: str | None = None,
    gender: str | None = None,
    female: str | None = None,
    line_columns: Sequence[str] = (),
) -> tuple[Sample, list[str]]:
    labelled = [name for name in (domains, options.years, options.design, options.cluster, gender) if name]
    level_names, x_calib = options.levels or [], options.x_calib or []
    rows = table.read(
        [y, options.weights, options.fpc, options.subpopulation, *labelled, *level_names, *x_calib, *line_columns]
    )
    values = finite(rows, y)
    weights = not_negative(rows, options.weights, "weights") if options.weights else np.ones(len(rows))
    ids = {name: rows.ids(name) if name == domains else rows.categories(name) for name in labelled}
    auxiliaries = read_auxiliaries(rows, x_calib)
    levels = {name: rows.ids(name) for name in level_names}
    lines = {name: columns.poverty_lines(rows, name) for name in line_columns}
    membership = columns.membership(rows, options.subpopulation) if options.subpopulation else np.ones(len(rows))
    replicate_names, replicates = columns.replicate_weights(table, options, len(rows))

    place = {name: ids[name] for name in (options.years, options.design, options.cluster) if name}
    weighting = (
        auxiliaries | {options.weights or "<weights>": weights} | dict(zip(replicate_names, replicates, strict=True))
    )
    of_design = place | weighting | {options.subpopulation or "<subpopulation>": membership}
    missing, inside = MissingValues(table.name, options.na_rm), membership != 0
    complete = _rows_in_use(rows, missing, of_design, ids | levels | lines | {y: values}, inside)
    notes = table.notes + missing.settle()
    notes += weightless_note(int((weights[complete] == 0).sum()), missing.kept, table.name)
    sets_line = complete & (weights > 0) & ~np.isnan(values)
    used = sets_line & inside
    if not used.any():
        raise InputError(f"No row of {table.name} with a value and a weight is in '{options.subpopulation}'. Check it.")

    years = ids.get(options.years or "")
    notes += _lost_notes(ids[domains], used, inside, "domain", years) if domains else []
    notes += _lost_notes(years, used, inside, "year", None) if years is not None else []
    for name, level in levels.items():
        notes += _lost_notes(level, used, inside, f"'{name}' group", years)

    # A row that leaves the estimate keeps its place in the design, unless that place itself is unknown.
    placed = np.flatnonzero(_present(len(rows), *place.values()))
    weights = np.where(_present(len(rows), *weighting.values()), weights, 0.0)
    ids, levels = ({name: in_natural_order(column) for name, column in part.items()} for part in (ids, levels))
    ties = [*levels.values(), *lines.values(), *auxiliaries.values()]
    ties += [fingerprints(replicates)] if replicate_names else []
    ties += [] if used.all() else [used, sets_line]
    kept = placed[_canonical_order([key[placed] for key in (*ties, *ids.values(), weights, values)])]

    def grouping(column: pd.Categorical | None) -> Grouping:
        if column is None:
            return Grouping(np.zeros(len(kept), dtype=np.int64), [])
        return Grouping(column.codes[kept].astype(np.int64), list(column.categories))

    domain = grouping(ids.get(domains or ""))
    sample = Sample(
        y=values[kept],
        weights=weights[kept],
        used=used[kept],
        sets_line=sets_line[kept],
        domain=domain,
        year=grouping(ids.get(options.years or "")),
        stratum=grouping(ids.get(options.design or "")),
        cluster=grouping(ids.get(options.cluster or "")),
        levels={name: grouping(column) for name, column in levels.items()},
        female=columns.is_female(ids[gender], used, gender, female)[kept] if gender else None,
        lines={name: column[kept] for name, column in lines.items()},
        auxiliaries={name: column[kept] for name, column in auxiliaries.items()},
        fpc=not_negative(rows, options.fpc, "population sizes")[kept] if options.fpc else None,
        replicate_weights=_by_domain(replicates, kept, domain) if replicate_names else None,
        rows_dropped=missing.rows,
    )
    for grouped in (sample.domain, *sample.levels.values()):
        notes += doubtful_id_notes(grouped.labels, table.name)
    return sample, notes
