"""A survey as checked arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing
from saepipe.checks.finding import Finding
from saepipe.inputs.checks import MissingValues, finite, not_negative, weightless_note
from saepipe.inputs.domains import doubtful_id_notes, in_natural_order, natural_order
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.survey import DesignOptions
from saepipe.survey.calibration import read_auxiliaries
from saepipe.survey.design import fingerprints

_TRUTHS = {"true": 1.0, "t": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "0": 0.0}


def is_female(gender: pd.Categorical, used: Array, column: str, label: str | None) -> Array:
    levels = list(gender[used].remove_unused_categories().categories)
    if len(levels) != 2:
        raise InputError(f"Column '{column}' must have two categories, women and men, but has {listing(levels)}.")
    matches = [level for level in levels if folded(level) == folded(label or "female")]
    if len(matches) != 1:
        raise InputError(
            f"Column '{column}' has no category '{label or 'female'}'. Set female to one of {listing(levels)}."
        )
    return np.asarray(gender == matches[0])


def membership(rows: Rows, name: str) -> Array:
    """1 inside the subpopulation, 0 outside it, and NaN where that is not known."""
    column = rows.categories(name)
    meanings = [_TRUTHS.get(label.casefold().removesuffix(".0"), np.nan) for label in column.categories]
    inside = np.array([*meanings, np.nan])[column.codes]
    rows.refuse(
        np.isnan(inside) & (column.codes >= 0),
        name,
        "values other than true and false, or 1 and 0,",
        "For subpopulation, make a column that is true in the rows to estimate for.",
    )
    return inside


def replicate_names(table: Table, options: DesignOptions) -> list[str]:
    main = table.find(options.weights) if options.weights else None
    names: list[str] = []
    for wanted in options.replicate_weights or []:
        if wanted in options.replicate_columns:
            names.append(table.find(wanted))
            continue
        found = [name for name in table.columns if fnmatchcase(name.casefold(), wanted.casefold()) and name != main]
        if not found:
            raise InputError(
                f"replicate_weights: no column of {table.name} matches '{wanted}'. It has {listing(table.columns, 30)}."
            )
        names += [found[at] for at in natural_order(found)]
    if main in names or len(set(names)) < max(len(names), 2):
        raise InputError(
            f"replicate_weights must be two or more different columns besides the weights, but is {listing(names)}. "
            "List them all, or give a pattern such as 'rep_*'."
        )
    return names


def replicate_weights(table: Table, options: DesignOptions, n_rows: int) -> tuple[list[str], Array]:
    """Their names, and their values as (replicates, rows). They are read batch by batch, being most of the file."""
    if not options.replicate_weights:
        return [], np.empty((0, n_rows))
    names = replicate_names(table, options)
    weights, start = np.empty((len(names), n_rows)), 0
    for rows in table.batches(names):
        for replicate, name in enumerate(names):
            weights[replicate, start : start + len(rows)] = finite(rows, name)
        start += len(rows)
    return names, weights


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


def _present(n_rows: int, *wanted: Any) -> Array:
    present = np.ones(n_rows, dtype=bool)
    for values in wanted:
        present &= ~pd.isna(values)
    return present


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


def _lost_notes(
    ids: pd.Categorical, used: Array, inside: Array, kind: str, years: pd.Categorical | None
) -> list[Finding]:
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
    """The rows that have a place in the design, with those of the estimate marked; and the warnings."""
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
    lines = {}
    for name in line_columns:
        lines[name] = line = finite(rows, name)
        rows.refuse(line <= 0, name, "poverty lines that are not positive", "Correct them, or mark them as missing.")
    is_member = membership(rows, options.subpopulation) if options.subpopulation else np.ones(len(rows))
    replicate_names, replicates = replicate_weights(table, options, len(rows))

    place = {name: ids[name] for name in (options.years, options.design, options.cluster) if name}
    weighting = auxiliaries | {options.weights or "<weights>": weights}
    weighting |= dict(zip(replicate_names, replicates, strict=True))
    of_design = place | weighting | {options.subpopulation or "<subpopulation>": is_member}
    missing, inside = MissingValues(table.name, options.na_rm), is_member != 0
    of_estimate: dict[str, Any] = ids | levels | lines | {y: values}
    # Outside the subpopulation, a row needs only what the design needs.
    gaps = {name: np.where(pd.isna(column) & inside, np.nan, np.float32(0)) for name, column in of_estimate.items()}
    complete = missing.complete(rows, gaps | of_design)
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
    # By the last key first. Rows that tie in all of them are interchangeable.
    keys: list[Any] = [*ties, *ids.values(), weights, values]
    kept = placed[np.lexsort([(key.codes if isinstance(key, pd.Categorical) else key)[placed] for key in keys])]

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
        female=is_female(ids[gender], used, gender, female)[kept] if gender else None,
        lines={name: column[kept] for name, column in lines.items()},
        auxiliaries={name: column[kept] for name, column in auxiliaries.items()},
        fpc=not_negative(rows, options.fpc, "population sizes")[kept] if options.fpc else None,
        replicate_weights=_by_domain(replicates, kept, domain) if replicate_names else None,
        rows_dropped=missing.rows,
    )
    for grouped in (sample.domain, *sample.levels.values()):
        notes += doubtful_id_notes(grouped.labels, table.name)
    return sample, notes
