"""The survey of a unit-level model, as checked arrays sorted by domain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.inputs.checks import MissingValues, not_negative, weightless_note
from saepipe.inputs.design import Design, orthonormal_basis, read_covariates, response_values
from saepipe.inputs.domains import in_natural_order
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.unit import EbpOptions
from saepipe.unit.model import UnitSample
from saepipe.unit.nested_error import NestedError


@dataclass
class SurveyReading:
    sample: UnitSample
    y: Array
    design: Design
    matrix: Array
    to_terms: Array  # from coefficients of the orthonormal basis to those of the terms
    domains: list[str]
    targets: pd.Categorical | None  # each unit's value of aggregate_to, if the survey has that column
    row_numbers: Array
    rows_dropped: int
    notes: list[str]


def parse_formula(options: EbpOptions, survey: Table, census: Table) -> ModelFormula:
    """A dot stands for the columns that both tables have and that play no other role."""
    roles = (options.smp_domains, options.pop_domains, options.weights, options.pop_weights, options.aggregate_to)
    available = {folded(name) for name in census.columns} - {folded(name) for name in roles if name}
    return ModelFormula.parse(options.fixed, survey.columns, [n for n in survey.columns if folded(n) in available])


def _check_estimable(options: EbpOptions, design: NestedError, y: Array, response: str) -> None:
    if not design.separates_variances:
        raise InputError(
            "The variances between and within domains cannot be told apart. "
            "The survey needs several domains, some with "
            "several units, and the formula must not hold the domain itself."
        )
    residuals = y - design.basis @ (y @ design.basis)
    if np.ptp(y) == 0 or np.abs(residuals).max() <= 1e-9 * np.ptp(y):
        raise InputError(f"'{response}' is constant, or an exact function of the covariates. Check the formula.")
    if options.transformation == "log.shift" and options.interval and options.interval[0] + y.min() <= 0:
        raise InputError(
            f"interval: y + lambda must be positive, and y goes down to {y.min():g}. Start above {-y.min():g}."
        )


def read_survey(table: Table, options: EbpOptions, formula: ModelFormula) -> SurveyReading:
    target_column = options.aggregate_to if options.aggregate_to and table.lookup(options.aggregate_to) else None
    rows = table.read([*formula.columns, options.smp_domains, options.weights, target_column])
    y, covariates, domains = (
        response_values(formula, rows),
        read_covariates(formula, rows),
        rows.ids(options.smp_domains),
    )
    weights = not_negative(rows, options.weights, "weights") if options.weights else np.ones(len(rows))
    missing = MissingValues(table.name, options.na_rm)
    others = {formula.response_name: y, options.smp_domains: domains, options.weights or "<weights>": weights}
    keep = missing.complete(rows, others | covariates)
    notes = table.notes + missing.settle() + weightless_note(int((weights[keep] == 0).sum()), missing.kept, table.name)
    if formula.response_name not in formula.variables:
        notes.append(
            f"The indicators are those of {formula.response_name} itself. To model a log but estimate the original "
            "values, name the plain column and set transformation to 'log'."
        )
    keep &= weights > 0
    rows, y, weights, domains = rows.subset(keep), y[keep], weights[keep], in_natural_order(domains[keep])
    design = Design(formula, rows, {name: values[keep] for name, values in covariates.items()})
    design.require_row_wise()
    # A canonical order, so that the file's row order cannot show in the draws.
    order = np.lexsort([*design.matrix.T, weights, y, domains.codes])
    matrix = np.ascontiguousarray(design.matrix[order])
    basis, to_terms = orthonormal_basis(matrix, design.names, "sampled units")
    nested = NestedError(np.ascontiguousarray(basis), np.bincount(domains.codes))
    _check_estimable(options, nested, y[order], formula.response_name)
    has_constant = bool(np.abs(basis @ basis.sum(axis=0) - 1).max() < 1e-8)
    return SurveyReading(
        UnitSample(
            nested, weights[order] if options.weights else None, has_constant, options.transformation, options.interval
        ),
        y[order],
        design,
        matrix,
        to_terms,
        list(domains.categories),
        rows.ids(target_column)[order] if target_column else None,
        rows.frame.index.to_numpy()[order] + 1,
        missing.rows,
        notes,
    )
