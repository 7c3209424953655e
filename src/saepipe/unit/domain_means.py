"""A population's means of the design columns by domain, for judging candidate terms before a census is stored."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.inputs.checks import finite
from saepipe.inputs.design import Design
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import Table
from saepipe.options.unit import UnitOptions

TOLERATED_GAPS = 0.05  # under na_rm, the share of rows that one candidate may cost
OwnDesign = Callable[[str], Design]  # from a term's label to the survey's design with that term alone


class UnusableTerms(InputError):
    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__(" ".join(dict.fromkeys(reasons.values())))
        self.reasons = reasons


@dataclass
class DomainMeans:
    domains: list[str]
    versions: list[Array]  # (domains, columns): by households, and by pop_weights if there are any
    means: Array
    sds: Array


def too_many_gaps(count: int, n_rows: int, na_rm: bool) -> bool:
    return count > (TOLERATED_GAPS * n_rows if na_rm else 0)


def _matrix(design: Design, rows: Rows, gaps: Counter[str]) -> tuple[Array, Array]:
    """Of the complete rows, and which those are."""
    columns, complete = design.read_alike(rows), np.ones(len(rows), dtype=bool)
    for name, values in columns.items():
        missing = np.asarray(pd.isna(values))
        gaps[name] += int(missing.sum())
        complete &= ~missing
    if not complete.all():
        rows, columns = rows.subset(complete), {name: values[complete] for name, values in columns.items()}
    return (design.matrix_for(rows, columns) if len(rows) else np.empty((0, len(design.names)))), complete


def _failures(design: Design, own_design: OwnDesign, trial: Callable[[Design], object]) -> dict[str, str]:
    reasons = {}
    for label in design.term_columns:
        try:
            trial(own_design(label))
        except InputError as error:
            reasons[label] = str(error)
    return reasons


def census_means(options: UnitOptions, table: Table, design: Design, own_design: OwnDesign) -> DomainMeans:
    from scipy.sparse import csr_array

    if not all(map(table.lookup, design.columns)):
        raise UnusableTerms(_failures(design, own_design, lambda own: [table.find(name) for name in own.columns]))
    centre, gaps, n_rows = design.matrix.mean(axis=0), Counter[str](), 0
    sums, squares = [pd.DataFrame()] * (1 + bool(options.pop_weights)), np.zeros(len(centre))
    for rows in table.batches([*design.columns, options.pop_domains, options.pop_weights], max_rows=design.batch_rows):
        try:
            matrix, complete = _matrix(design, rows, gaps)
        except InputError:
            if reasons := _failures(design, own_design, lambda own: _matrix(own, rows, Counter())):  # noqa: B023
                raise UnusableTerms(reasons) from None
            raise
        n_rows += len(rows)
        ids = rows.ids(options.pop_domains)[complete]
        known = ids.codes >= 0
        matrix = matrix - centre
        squares += np.einsum("ij,ij,i->j", matrix, matrix, known)
        weights = [
            known,
            *([known * np.nan_to_num(finite(rows, options.pop_weights))[complete]] if options.pop_weights else []),
        ]
        for version, weight in enumerate(weights):
            members = csr_array(
                (weight * 1.0, (ids.codes * known, np.arange(len(ids)))), (len(ids.categories), len(ids))
            )
            part = pd.DataFrame(np.column_stack([members @ matrix, members.sum(axis=1)]), ids.categories)
            sums[version] = part.add(sums[version], fill_value=0) if len(sums[version]) else part

    if patchy := [name for name, count in gaps.items() if too_many_gaps(count, n_rows, options.na_rm)]:
        uses = [(label, name) for label in design.term_columns for name in own_design(label).columns if name in patchy]
        raise UnusableTerms({label: f"Column '{name}' has missing values in {table.name}." for label, name in uses})
    present = sums[-1].iloc[:, -1] > 0
    totals = [version[present].to_numpy(dtype=float) for version in sums]
    mean = totals[0][:, :-1].sum(axis=0) / totals[0][:, -1].sum()
    return DomainMeans(
        domains=list(sums[0].index[present]),
        versions=[centre + total[:, :-1] / total[:, -1:] for total in totals],
        means=centre + mean,
        sds=np.sqrt(np.maximum(squares / totals[0][:, -1].sum() - mean**2, 0)),
    )
