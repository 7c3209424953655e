"""A survey as checked arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.inputs.checks import MissingValues, finite, not_negative, weightless_note
from saepipe.inputs.domains import doubtful_id_notes, in_natural_order
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.survey import DesignOptions
from saepipe.survey.calibration import read_auxiliaries


@dataclass
class Grouping:
    """A column of labels. Where the user named none, all rows are one group without a label."""

    codes: Array
    labels: list[str]


@dataclass
class Sample:
    """Rows ascend in y, whatever their order in the file."""

    y: Array
    weights: Array
    domain: Grouping
    year: Grouping
    stratum: Grouping
    cluster: Grouping
    female: Array | None
    auxiliaries: dict[str, Any]
    rows_dropped: int


def _is_female(gender: pd.Categorical, column: str, label: str | None) -> Array:
    levels = list(gender.categories)
    if len(levels) != 2:
        raise InputError(f"Column '{column}' must have two categories, women and men, but has {listing(levels)}.")
    matches = [level for level in levels if folded(level) == folded(label or "female")]
    if len(matches) != 1:
        raise InputError(
            f"Column '{column}' has no category '{label or 'female'}'. Set female to one of {listing(levels)}."
        )
    return np.asarray(gender == matches[0])


def read_sample(
    table: Table, options: DesignOptions, y: str, domains: str | None, years: str | None, gender: str | None
) -> tuple[Sample, list[str]]:
    labelled = [name for name in (domains, years, options.design, options.cluster, gender) if name]
    rows = table.read([y, options.weights, *labelled, *(options.x_calib or [])])
    values = finite(rows, y)
    weights = not_negative(rows, options.weights, "weights") if options.weights else np.ones(len(rows))
    ids = {name: rows.ids(name) if name == domains else rows.categories(name) for name in labelled}
    auxiliaries = read_auxiliaries(rows, options.x_calib or [])
    missing = MissingValues(table.name, options.na_rm)
    complete = missing.complete(rows, auxiliaries | ids | {y: values, options.weights or "<weights>": weights})
    notes = (
        table.notes + missing.settle() + weightless_note(int((weights[complete] == 0).sum()), missing.kept, table.name)
    )
    kept = np.flatnonzero(complete & (weights > 0))
    ids = {name: in_natural_order(column[kept]) for name, column in ids.items()}
    order = np.lexsort([*(column.codes for column in ids.values()), weights[kept], values[kept]])
    kept = kept[order]

    def grouping(name: str | None) -> Grouping:
        if name is None:
            return Grouping(np.zeros(len(kept), dtype=np.int64), [])
        return Grouping(ids[name].codes[order].astype(np.int64), list(ids[name].categories))

    sample = Sample(
        values[kept],
        weights[kept],
        domain=grouping(domains),
        year=grouping(years),
        stratum=grouping(options.design),
        cluster=grouping(options.cluster),
        female=_is_female(ids[gender], gender, getattr(options, "female", None))[order] if gender else None,
        auxiliaries={name: column[kept] for name, column in auxiliaries.items()},
        rows_dropped=missing.rows,
    )
    return sample, notes + doubtful_id_notes(sample.domain.labels, table.name)
