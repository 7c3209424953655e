"""A population's means of the design columns by domain, for judging candidate terms before a census is stored."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks.unit_covariates import CensusColumns
from saepipe.inputs.checks import finite
from saepipe.inputs.design import ModelMatrix
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import Table
from saepipe.options.unit import UnitOptions

TOLERATED_GAPS = 0.05  # under na_rm, the share of rows that one candidate may cost
OwnDesign = Callable[[str], ModelMatrix]  # from a term's label to the survey's design with that term alone


class UnusableTerms(InputError):
    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__(" ".join(dict.fromkeys(reasons.values())))
        self.reasons = reasons


@dataclass
class DomainMeans:
    domains: list[str]
    versions: list[CensusColumns]  # by households, and by pop_weights if there are any


def too_many_gaps(count: int, n_rows: int, na_rm: bool) -> bool:
    return count > (TOLERATED_GAPS * n_rows if na_rm else 0)


def _matrix(design: ModelMatrix, rows: Rows, gaps: Counter[str]) -> tuple[Array, Array]:
    """Of the complete rows, and which those are."""
    columns, complete = design.read_alike(rows), np.ones(len(rows), dtype=bool)
    for name, values in columns.items():
        missing = np.asarray(pd.isna(values))
        gaps[name] += int(missing.sum())
        complete &= ~missing
    if not complete.all():
        rows, columns = rows.subset(complete), {name: values[complete] for name, values in columns.items()}
    return (design.matrix_for(rows, columns) if len(rows) else np.empty((0, len(design.names)))), complete


def _failures(design: ModelMatrix, own_design: OwnDesign, trial: Callable[[ModelMatrix], object]) -> dict[str, str]:
    reasons = {}
    for label in design.term_columns:
        try:
            trial(own_design(label))
        except InputError as error:
            reasons[label] = str(error)
    return reasons


class _DomainSums:
    """Weighted sums of the design columns by domain, batch by batch. The last column is the sum of the weights."""

    def __init__(self) -> None:
        self.table = pd.DataFrame()
        self.squares: Array | float = 0.0

    def add(self, matrix: Array, ids: pd.Categorical, weights: Array) -> None:
        """A row without a domain must have weight 0."""
        places = np.maximum(ids.codes, 0), np.arange(len(ids))
        members = csr_array((weights, places), shape=(len(ids.categories), len(ids)))
        part = pd.DataFrame(np.column_stack([members @ matrix, members.sum(axis=1)]), index=ids.categories)
        self.table = part.add(self.table, fill_value=0) if len(self.table) else part
        self.squares += np.einsum("ij,ij,i->j", matrix, matrix, weights)

    def columns(self, present: pd.Series, centre: Array) -> CensusColumns:
        sums = self.table[present].to_numpy(dtype=float)
        total, unknown = sums[:, -1].sum(), np.full(len(centre), np.nan)
        mean = sums[:, :-1].sum(axis=0) / total
        sds = np.sqrt(np.maximum(self.squares / total - mean**2, 0))
        return CensusColumns(centre + sums[:, :-1] / sums[:, -1:], centre + mean, sds, unknown, unknown)


def census_means(options: UnitOptions, table: Table, design: ModelMatrix, own_design: OwnDesign) -> DomainMeans:
    """In one pass over the census. Raises `UnusableTerms` for the terms that it cannot supply."""
    if not all(map(table.lookup, design.columns)):
        raise UnusableTerms(_failures(design, own_design, lambda own: [table.find(name) for name in own.columns]))
    centre = design.matrix.mean(axis=0)
    by_households, by_pop_weights = _DomainSums(), _DomainSums()
    gaps, n_rows = Counter[str](), 0
    for rows in table.batches([*design.columns, options.pop_domains, options.pop_weights], max_rows=design.batch_rows):
        n_rows += len(rows)
        try:
            matrix, complete = _matrix(design, rows, gaps)
        except InputError:  # put down to the terms that cause it
            if reasons := _failures(design, own_design, partial(_matrix, rows=rows, gaps=Counter())):
                raise UnusableTerms(reasons) from None
            raise
        matrix = matrix - centre
        ids = rows.ids(options.pop_domains)[complete]
        has_domain = (ids.codes >= 0).astype(float)
        by_households.add(matrix, ids, has_domain)
        if options.pop_weights:
            by_pop_weights.add(matrix, ids, has_domain * np.nan_to_num(finite(rows, options.pop_weights))[complete])

    if patchy := [name for name, count in gaps.items() if too_many_gaps(count, n_rows, options.na_rm)]:
        uses = [(label, name) for label in design.term_columns for name in own_design(label).columns if name in patchy]
        raise UnusableTerms({label: f"Column '{name}' has missing values in {table.name}." for label, name in uses})
    versions = [by_households, by_pop_weights] if options.pop_weights else [by_households]
    present = versions[-1].table.iloc[:, -1] > 0
    return DomainMeans(list(present.index[present]), [version.columns(present, centre) for version in versions])
