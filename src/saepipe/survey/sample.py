"""A survey as checked arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.designs import missing_codes, repeated_households
from saepipe.checks.finding import Finding
from saepipe.checks.variances import LOST_DOMAINS, LOST_YEARS
from saepipe.checks.weights import normalised_apart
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


def _lost(used: Array, inside: Array, **keys: pd.Categorical | None) -> Iterator[tuple[bool, pd.DataFrame]]:
    """The keys that the file has and the result lacks, by whether they have rows in the subpopulation."""
    if used.all():
        return
    given = {name: column for name, column in keys.items() if column is not None}
    found = pd.DataFrame(given | {"used": used, "inside": inside}).groupby(list(given), observed=True).any()
    for is_inside, part in found[~found["used"]].reset_index().groupby("inside"):
        yield bool(is_inside), part


def _lost_notes(
    groupings: list[tuple[str | None, pd.Categorical]], years: pd.Categorical | None, used: Array, inside: Array
) -> list[Finding]:
    """The domains stand under None, and each level under its name."""
    notes = [
        LOST_DOMAINS(level=level, domains=lost["id"], details=lost.get("year"), is_inside=is_inside)
        for level, ids in groupings
        for is_inside, lost in _lost(used, inside, id=ids, year=years)
    ]
    if years is not None:
        notes += [LOST_YEARS(years=lost["year"], is_inside=is_in) for is_in, lost in _lost(used, inside, year=years)]
    return notes


def _stacking_notes(
    weights: Array, groupings: dict[str, pd.Categorical], years: pd.Categorical | None
) -> list[Finding]:
    """Of all rows with a weight, as when they were normalised. No estimate spans two years."""
    codes = np.where(weights > 0, 0 if years is None else years.codes, -1)
    notes = []
    for year in np.flatnonzero(np.bincount(codes + 1)[1:]):
        rows = codes == year
        notes += normalised_apart(weights[rows], ((name, ids.codes[rows]) for name, ids in groupings.items()))
    return notes[:1]


def read_sample(
    table: Table,
    options: DesignOptions,
    y: str,
    domains: str | None = None,
    gender: str | None = None,
    female: str | None = None,
    line_columns: Sequence[str] = (),
) -> tuple[Sample, list[Finding]]:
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
    reported: list[tuple[str | None, pd.Categorical]] = [(None, ids[domains])] if domains else []
    notes += _lost_notes([*reported, *levels.items()], years, used, inside)
    for name, column in ({y: values} | lines).items():
        notes += missing_codes(column[sets_line], name)
    if options.var and not options.cluster and not options.replicate_weights:
        places = ids[domains].codes[used] if domains else np.zeros(used.sum())
        notes += repeated_households(values[used], places, weights[used], y)

    # A row that leaves the estimate keeps its place in the design, unless that place itself is unknown.
    placed = np.flatnonzero(_present(len(rows), *place.values()))
    file_weights, weights = weights, np.where(_present(len(rows), *weighting.values()), weights, 0.0)
    ids, levels = ({name: in_natural_order(column) for name, column in part.items()} for part in (ids, levels))
    if options.weights:
        parts = levels | {name: ids[name] for name in (domains, options.design) if name}
        notes += _stacking_notes(file_weights, parts, years)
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
