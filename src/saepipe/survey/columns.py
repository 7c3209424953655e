"""Reading a survey's columns that have a special role."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.inputs.checks import finite
from saepipe.inputs.domains import natural_order
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.survey import DesignOptions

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


def poverty_lines(rows: Rows, name: str) -> Array:
    lines = finite(rows, name)
    rows.refuse(lines <= 0, name, "poverty lines that are not positive", "Correct them, or mark them as missing.")
    return lines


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
