"""The survey of a unit-level model, as checked arrays sorted by domain and cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks.designs import missing_codes, repeated_households
from saepipe.checks.finding import Finding
from saepipe.checks.units import DERIVED_RESPONSE, DOMAINS_EMPTIED
from saepipe.inputs.checks import MissingValues, finite, not_negative, weightless_note
from saepipe.inputs.design import ModelMatrix, orthonormal_basis, read_covariates, response_values
from saepipe.inputs.domains import in_natural_order
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.numerics.nested_error import NestedError
from saepipe.options.unit import SurveyModelOptions, UnitOptions


@dataclass
class Survey:
    y: Array
    design: ModelMatrix
    matrix: Array
    weights: Array | None
    domains: list[str]
    domain_column: str
    sizes: Array  # the rows of each domain
    cluster_sizes: Array | None  # a cluster is an id within a domain, so ids may restart in each
    cluster_ids: list[str]
    groups: dict[str, pd.Categorical]  # aggregate_to and the levels, as far as the survey has those columns
    row_numbers: Array
    rows_dropped: int
    notes: list[Finding]

    @property
    def response(self) -> str:
        return self.design.formula.response_name

    @cached_property
    def domain_codes(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def cluster_codes(self) -> Array | None:
        sizes = self.cluster_sizes
        return None if sizes is None else np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def regression(self) -> "Regression":
        return Regression.of(self.matrix, self.design.names, self.sizes)


@dataclass
class Regression:
    """A sample's covariates in an orthonormal basis, so that no fit depends on their sizes."""

    nested: NestedError
    to_terms: Array  # from coefficients of the basis to those of the terms
    names: list[str]

    @classmethod
    def of(cls, matrix: Array, names: list[str], sizes: Array) -> "Regression":
        basis, to_terms = orthonormal_basis(matrix, names, "sampled units")
        return cls(NestedError(np.ascontiguousarray(basis), sizes), to_terms, names)

    @property
    def has_constant(self) -> bool:
        basis = self.nested.basis
        return bool(np.abs(basis @ basis.sum(axis=0) - 1).max() < 1e-8)


def made_from(design: ModelMatrix) -> dict[str, list[int]]:
    """For each covariate, the columns of the matrix that it goes into."""
    found: dict[str, list[int]] = {name: [] for name in design.columns}
    for label, columns in design.term_columns.items():
        formula = design.formula
        names = (
            [label] if label in found else ModelFormula.parse(formula.with_terms([label]), formula.variables).covariates
        )
        for name in names:
            found[name] += columns
    return found


def taken_as_numbers(design: ModelMatrix) -> list[str]:
    """The covariates whose size counts. In C(x) or I(x > 5), a code for "missing" is only one more category."""
    names = []
    for name, columns in made_from(design).items():
        if isinstance(design.columns[name], pd.Categorical) or any(f"C({name}" in design.names[at] for at in columns):
            continue
        if name in design.names or not np.isin(design.matrix[:, columns], (0, 1)).all():
            names.append(name)
    return names


def parse_formula(
    options: SurveyModelOptions, survey: Table, population: Table, as_shares: Sequence[str] = ()
) -> ModelFormula:
    """A dot stands for the columns that both tables have and that play no other role.

    `as_shares` are the survey's columns that the population has under other names, one for each category.
    """
    roles = [*survey.columns_behind(options.role_columns), *population.columns_behind(options.role_columns)]
    available = {folded(name) for name in (*population.columns, *as_shares)} - {folded(name) for name in roles}
    return ModelFormula.parse(options.fixed, survey.columns, [n for n in survey.columns if folded(n) in available])


def require_estimable(regression: Regression, y: Array, response: str) -> None:
    if not regression.nested.separates_variances:
        raise InputError(
            "The variances between and within domains cannot be told apart. The survey needs several domains, some "
            "with several units, and the formula must not hold the domain itself."
        )
    basis = regression.nested.basis
    residuals = y - basis @ (y @ basis)
    if np.ptp(y) == 0 or np.abs(residuals).max() <= 1e-9 * np.ptp(y):
        raise InputError(f"'{response}' is constant, or an exact function of the covariates. Check the formula.")


def _scale(options: SurveyModelOptions) -> str:
    """Where a model's scale comes from."""
    if hasattr(options, "transformation"):
        return "option"
    return "found" if isinstance(options, UnitOptions) else "plain"


def read_survey(table: Table, options: SurveyModelOptions, formula: ModelFormula) -> Survey:
    """The complete rows of positive weight, in an order that the file's own cannot affect."""
    group_columns = [name for name in options.group_columns if table.lookup(name)]
    id_columns = [name for name in (options.smp_domains, options.cluster) if name]
    rows = table.read([*formula.columns, *id_columns, options.weights, *group_columns])
    y = response_values(formula, rows)
    covariates = read_covariates(formula, rows)
    ids = {name: rows.ids(name) for name in id_columns}
    weights = not_negative(rows, options.weights, "weights") if options.weights else np.ones(len(rows))

    missing = MissingValues(table.name, options.na_rm)
    needed = {formula.response_name: y, **ids, options.weights or "<weights>": weights, **covariates}
    complete = missing.complete(rows, needed)
    notes = missing.settle() + weightless_note(int((weights[complete] == 0).sum()), missing.kept, table.name)
    keep = complete & (weights > 0)
    every_domain = ids[options.smp_domains].dropna().unique()
    rows, y, weights = rows.subset(keep), y[keep], weights[keep]
    ids = {name: in_natural_order(values[keep]) for name, values in ids.items()}
    domains = ids[options.smp_domains]
    if lost := sorted(set(every_domain) - set(domains.categories)):
        notes.append(DOMAINS_EMPTIED(table=table.name, domains=lost, is_census=False))
    if formula.response_name not in formula.variables and not np.isin(y, (0, 1)).all():
        notes.append(DERIVED_RESPONSE(response=formula.response_name, scale=_scale(options)))
    design = ModelMatrix(formula, rows, {name: values[keep] for name, values in covariates.items()})
    design.require_row_wise()
    responses = [name for name in formula.used_in(formula.response).values() if rows.holds_numbers(name)]
    for name in dict.fromkeys([*responses, *taken_as_numbers(design)]):
        notes += missing_codes(finite(rows, name), name)
    if not options.cluster:
        # Households as clusters are no remedy here: they would leave no variance within the clusters.
        notes += repeated_households(y, domains.codes, weights, formula.response_name, has_cluster_option=False)

    # A canonical order, so that the file's row order cannot show in the draws.
    order = np.lexsort([*design.matrix.T, weights, y, *(ids[name].codes for name in reversed(id_columns))])
    cluster_sizes, cluster_ids = None, []
    if options.cluster:
        clusters = ids[options.cluster][order]
        opens = (np.diff(domains.codes[order], prepend=-1) != 0) | (np.diff(clusters.codes, prepend=-1) != 0)
        cluster_sizes = np.diff(np.flatnonzero(opens), append=len(y))
        cluster_ids = list(clusters[np.cumsum(cluster_sizes) - 1])
    groups = {name: rows.ids(name)[order] for name in group_columns}
    return Survey(
        y=y[order],
        design=design,
        matrix=np.ascontiguousarray(design.matrix[order]),
        weights=weights[order] if options.weights else None,
        domains=list(domains.categories),
        domain_column=options.smp_domains,
        sizes=np.bincount(domains.codes),
        cluster_sizes=cluster_sizes,
        cluster_ids=cluster_ids,
        groups=groups,
        row_numbers=rows.frame.index.to_numpy()[order] + 1,
        rows_dropped=missing.rows,
        notes=table.notes + notes,
    )
