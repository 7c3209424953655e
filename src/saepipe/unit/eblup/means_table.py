"""A table of domains' covariate means, in the columns of a survey's design."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.finding import Finding
from saepipe.checks.units import CATEGORIES_NOT_IN_SURVEY
from saepipe.inputs.checks import distinct_ids, finite
from saepipe.inputs.design import ModelMatrix
from saepipe.inputs.domains import in_natural_order, natural_order
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.unit import EblupOptions
from saepipe.unit.population.domain_means import UnusableTerms

ROUNDED_SHARES = 0.005  # how far rounding may keep a column's shares from adding up to 1, on average
_CATEGORY = re.compile(
    r"(?:(?:C|factor)\((?P<declared>[^,()]+)[^()]*\)|(?P<plain>[^\[\]():]+))\[(?:T\.)?(?P<level>[^\[\]]*)\]"
)


@dataclass
class MeansTable:
    """In the natural order of the domains."""

    domains: list[str]
    means: Array
    sizes: Array | None
    groups: dict[str, pd.Categorical]


def _spellings(name: str) -> list[str]:
    """A category's share may be named as `aggregate` names it."""
    category = _CATEGORY.fullmatch(name)
    return [name, f"{category['declared'] or category['plain']}_{category['level']}"] if category else [name]


def columns_as_shares(survey: Table, table: Table) -> list[str]:
    """The survey's categorical columns of which the table has shares."""
    known = [folded(column) for column in table.columns]
    stems = [name for name in survey.columns if any(column.startswith(f"{folded(name)}_") for column in known)]
    if not stems:
        return []
    rows = survey.read(stems)
    labels = {name: rows.categories(name).categories for name in stems if not rows.holds_numbers(name)}
    return [name for name, levels in labels.items() if any(table.lookup(f"{name}_{level}") for level in levels)]


def unsampled_category_notes(table: Table, design: ModelMatrix) -> list[Finding]:
    """A category that the survey lacks has no coefficient, so its share counts as the first category's."""
    notes = []
    for name, values in design.columns.items():
        shares = [f"{name}_{level}" for level in values.categories] if isinstance(values, pd.Categorical) else []
        if not shares or not all(map(table.lookup, shares)):
            continue
        rows = table.read(shares)
        if (rest := 1 - np.mean(sum(finite(rows, column) for column in shares))) > ROUNDED_SHARES:
            percent, first = round(100 * rest, 1), values.categories[0]
            notes.append(CATEGORIES_NOT_IN_SURVEY(table=table.name, percent=percent, column=name, first=first))
    return notes


def _numbers(rows: Rows, column: str) -> Array:
    values = finite(rows, column)
    rows.refuse(np.isnan(values), column, "missing values", "Give one for every domain.")
    return values


def _column_means(table: Table, rows: Rows, name: str) -> Array:
    """The mean of a product or of a log is not that of the means, so every column of the design needs its own."""
    if not (column := next(filter(table.lookup, _spellings(name)), None)):
        raise InputError(
            f"{table.name} has no column {listing(reversed(_spellings(name)), quote=True).replace(', ', ' or ')} with "
            f"the domains' means of {name}. Add it; aggregate() makes such a table from records."
        )
    values = _numbers(rows, column)
    if _CATEGORY.fullmatch(name):
        rows.refuse((values < 0) | (values > 1), column, "shares outside 0 to 1", "Divide percentages by 100.")
    return values


def read_means(table: Table, options: EblupOptions, design: ModelMatrix) -> MeansTable:
    present = [column for name in design.names for column in _spellings(name) if table.lookup(column)]
    rows = table.read([options.pop_domains, options.pop_size, *(options.levels or []), *present])
    ids = distinct_ids(rows, options.pop_domains)
    order, means, faults = natural_order(ids), np.ones((len(rows), len(design.names))), {}
    for label, columns in design.term_columns.items():
        try:
            means[:, columns] = np.transpose([_column_means(table, rows, design.names[at]) for at in columns])
        except InputError as error:
            faults[label] = str(error)
    if faults:
        raise UnusableTerms(faults)
    sizes = None
    if options.pop_size:
        sizes = _numbers(rows, options.pop_size)
        rows.refuse(sizes <= 0, options.pop_size, "sizes of 0 or less", "Correct them, or remove those domains.")
    groups = {name: rows.ids(name) for name in options.levels or []}
    for name, labels in groups.items():
        rows.refuse(pd.isna(labels), name, "missing values", "Give one for every domain.")
    return MeansTable(
        domains=list(ids[order]),
        means=means[order],
        sizes=None if sizes is None else sizes[order],
        groups={name: in_natural_order(labels[order]) for name, labels in groups.items()},
    )
