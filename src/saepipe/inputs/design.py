"""Design matrices: built on the sample, and then in the same columns for any other rows."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.prepared import CODES_AS_NUMBER, SPLINE_EXTRAPOLATED, units_as_categories
from saepipe.inputs.checks import finite
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.numbers import resembles_number
from saepipe.inputs.parsing import FEW_CATEGORIES
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import BATCH_ROWS
from saepipe.inputs.terms.evaluation import Columns, Evaluation, is_python
from saepipe.inputs.terms.expressions import cubic_spline_arguments, is_row_wise
from saepipe.inputs.terms.size import BATCH_CELLS

MAX_CATEGORIES = 200
_NOTHING_NEW = 1e-9  # the length of what a column of length 1 adds to those before it
_HANDLES_MISSING = re.compile(r"fillna|nan_to_num|is_?n(a|ull)|notn(a|ull)|isfinite")


class RedundantTermsError(InputError):
    """Terms that add nothing to the others. The model can be fitted without its `columns`."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = list(columns)


def _declared_categorical(formula: ModelFormula) -> set[str]:
    aliases = re.findall(r"\b(?:C|factor)\((_v\d+_)[,)]", str(formula.terms))
    return set(formula.used_in(" ".join(aliases)).values())


def read_covariates(formula: ModelFormula, rows: Rows) -> dict[str, Any]:
    """Each covariate as numbers or as categories. Text with too many values is refused unless it is written C(x)."""
    columns: dict[str, Any] = {}
    declared = _declared_categorical(formula)
    for name in formula.covariates:
        values: Any = finite(rows, name) if rows.holds_numbers(name) else rows.categories(name)
        n_levels = len(values.unique()) if isinstance(values, pd.Categorical) else 0
        if name not in declared and (n_levels > MAX_CATEGORIES or n_levels > max(20, 0.75 * len(rows))):
            raise InputError(
                f"Column '{name}' of {rows.table.name} is text with {n_levels:,} different values, such as "
                f"{listing(values.dropna().unique()[:3])}. If these are numbers, remove units and signs from them. "
                f"If they are categories, write C({name}) in the formula."
            )
        if name not in declared and n_levels > FEW_CATEGORIES and all(map(resembles_number, values.categories)):
            for finding in units_as_categories(values.categories, name, rows.table.name):
                rows.table.note(finding)
        columns[name] = values
    return columns


def response_values(formula: ModelFormula, rows: Rows) -> Array:
    """The response, with NaN where it is missing."""
    names, expression = list(formula.used_in(formula.response).values()), str(formula.response)
    if formula.response_name in names:
        return finite(rows, formula.response_name)
    has_words = re.search("['\"]", expression)  # as in I(status == 'poor')
    columns = {n: rows.categories(n) if has_words and not rows.holds_numbers(n) else finite(rows, n) for n in names}
    values = Evaluation(formula, formula.response, columns, len(rows)).matrix[:, 0]
    missing = np.logical_or.reduce([pd.isna(column) for column in columns.values()])
    if (undefined := ~np.isfinite(values) & ~missing).any():
        raise InputError(f"{formula.response_name} is not finite at {rows.places(undefined)}. Change the response.")
    # A comparison with a missing value is false to numpy, but is not known.
    return values if _HANDLES_MISSING.search(expression) else np.where(missing, np.nan, values)


class ModelMatrix:
    """The model's columns, as the complete rows of the sample define them."""

    def __init__(self, formula: ModelFormula, rows: Rows, columns: Columns) -> None:
        self.formula, self.source_name = formula, rows.table.name
        self.columns = {
            name: values.remove_unused_categories() if isinstance(values, pd.Categorical) else values
            for name, values in columns.items()
        }
        constant = [n for n, v in self.columns.items() if isinstance(v, pd.Categorical) and len(v.categories) < 2]
        if constant:
            message = (
                f"{listing(constant, len(constant))} is constant in {rows.table.name}. Remove it from the formula."
            )
            raise RedundantTermsError(message, constant)
        # Numeric columns and the intercept need no evaluation.
        numeric = not any(isinstance(values, pd.Categorical) for values in self.columns.values())
        is_plain = numeric and all(re.fullmatch(r"1|_v\d+_", str(term)) for term in formula.terms)
        self._evaluation = None if is_plain else Evaluation(formula, formula.terms, self.columns, len(rows))
        if self._evaluation:
            names, self._positions = self._evaluation.names, self._evaluation.term_columns
        else:
            names = ["Intercept" if str(term) == "1" else term for term in formula.terms]
            self._positions = {term: [position] for position, term in enumerate(formula.terms)}
        self.names = [re.sub(r"(\[(?:T\.)?-?\d+)\.0\]", r"\1]", formula.named(name)) for name in names]
        self.matrix = self._checked(self._evaluation.matrix if self._evaluation else self._plain(rows, columns), rows)

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The matrix's columns for each term but the intercept, by the term as it is written in a formula."""
        return {self.formula.named(term, quote=True): at for term, at in self._positions.items() if str(term) != "1"}

    @property
    def batch_rows(self) -> int:
        """How many rows of a census to take at a time, so that a wide model needs no more memory than a narrow one."""
        return min(BATCH_ROWS, BATCH_CELLS // len(self.names))

    def _plain(self, rows: Rows, columns: Columns) -> Array:
        terms = self.formula.terms
        return np.array([np.ones(len(rows)) if str(t) == "1" else columns[self.formula.named(t)] for t in terms]).T

    def _checked(self, values: Array, rows: Rows) -> Array:
        if not (defined := np.isfinite(values)).all():
            term = self.names[int(np.argmin(defined.all(axis=0)))]
            places = rows.places(~np.all(defined, axis=1))
            raise InputError(f"The term {term} is not finite in {rows.table.name} at {places}. Change the term.")
        return values

    def read_alike(self, rows: Rows) -> dict[str, Any]:
        """The covariates of another table, in the types and levels of the sample's."""
        self.require_row_wise()
        columns, declared = {}, _declared_categorical(self.formula)
        for name, own in self.columns.items():
            if isinstance(own, pd.Categorical):
                columns[name] = rows.known_categories(name, own.categories, self.source_name)
                continue
            columns[name] = values = finite(rows, name)
            if name in declared:
                unknown = ~np.isin(values, own) & ~np.isnan(values)
                rows.refuse(unknown, name, f"a category that {self.source_name} lacks", "Merge it with another.")
            elif rows.has_padded_codes(name):
                rows.table.note(CODES_AS_NUMBER(column=name, table=rows.table.name))
        for name in self.formula.used_in(cubic_spline_arguments(str(self.formula.terms))).values():
            own, values = self.columns[name], columns[name]
            if ((values < own.min()) | (values > own.max())).any():
                rows.table.note(SPLINE_EXTRAPOLATED(column=name, table=rows.table.name, survey=self.source_name))
        return columns

    def matrix_for(self, rows: Rows, columns: Columns) -> Array:
        """The design matrix of other rows, in the columns that the sample defined."""
        if not self._evaluation:
            return self._plain(rows, columns)
        return self._checked(self._evaluation.matrix_for(columns, len(rows), rows.table.name), rows)

    def require_row_wise(self) -> None:
        """Refuse terms such as I(x - x.mean()), which would mean something else in each batch of a census."""
        if term := self._term_across_rows:
            raise InputError(
                f"The term {self.formula.named(term)} depends on other rows, so it would differ between the survey "
                "and the census. Use center(), scale(), qcut() or a fixed number, or add it as a column to both tables."
            )

    @cached_property
    def _term_across_rows(self) -> Any:
        for term in self.formula.terms:
            verdicts = [is_row_wise(factor.expr) for factor in term.factors if is_python(factor)]
            if False in verdicts or (None in verdicts and self._changes_with_other_rows(term)):
                return term
        return None

    def _changes_with_other_rows(self, term: Any) -> bool:
        """A trial, for functions that are not known by name: some rows alone, and a part of them in reverse."""
        own = self.matrix[:, self._positions[term]]
        if not self._evaluation or not own.size:
            return False
        extremes = np.unique([own[:, 0].argmin(), own[:, 0].argmax(), own[:, -1].argmax(), len(own) - 1])
        for some in (*extremes[:, None], np.arange(len(own) // 3, -1, -1)):
            columns = {name: values[some] for name, values in self.columns.items()}
            try:
                again = self._evaluation.matrix_for(columns, len(some), self.source_name)[:, self._positions[term]]
            except InputError:
                return True
            if not np.allclose(again, own[some], rtol=1e-8, atol=1e-10 * np.abs(own).max()):
                return True
        return False


def _dependencies(triangle: Array) -> dict[int, Array]:
    """Each column that earlier ones add up to, with those. QR's own diagonal is reliable only up to the first."""
    kept: list[int] = []
    basis, redundant = np.zeros_like(triangle), []
    for at, column in enumerate(triangle.T):
        span = basis[:, : len(kept)]
        for _ in range(2):  # once leaves too much rounding
            column = column - span @ (span.T @ column)
        if (length := np.linalg.norm(column)) < _NOTHING_NEW:
            redundant.append(at)
        else:
            basis[:, len(kept)] = column / length
            kept.append(at)
    shares = np.linalg.lstsq(triangle[:, kept], triangle[:, redundant], rcond=None)[0]
    return {at: np.array(kept, dtype=int)[np.abs(own) > 1e-6] for at, own in zip(redundant, shares.T, strict=True)}


def _redundancy(dependencies: dict[int, Array], names: list[str], unit: str) -> RedundantTermsError:
    partners = {names[at]: [names[other] for other in others] for at, others in dependencies.items()}
    if not any(partners.values()):
        message = f"The terms {listing(partners, len(partners))} are 0 in all {unit}. Remove or merge them."
        return RedundantTermsError(message, list(partners))
    faults = [
        f"'{name}' is " + ("0" if not own else "constant" if own == ["Intercept"] else f"collinear with {listing(own)}")
        for name, own in partners.items()
    ]
    if len(faults) == 1:
        message = f"The term {faults[0]} in the {unit}. Remove it from the formula."
    else:
        message = (
            f"{len(faults)} terms add nothing to the others in the {unit}: {'; '.join(faults[:30])}"
            f"{'; …' * (len(faults) > 30)}. Remove these from the formula: {listing(partners, len(partners))}."
        )
    if any("[" in name for name in partners):
        message += " For a single category, merge it with another, or remove one of the columns that overlap."
    return RedundantTermsError(message, list(partners))


def orthonormal_basis(matrix: Array, names: list[str], unit: str) -> tuple[Array, Array]:
    """Q and T with matrix @ T = Q orthonormal, so that fits do not care about the covariates' sizes.

    `unit` names the rows in the message if there are too few.
    """
    n_rows, n_columns = matrix.shape
    if n_rows <= n_columns:
        raise InputError(
            f"The model has {n_columns} terms ({listing(names)}) but there are only {n_rows} {unit}. Use fewer terms."
        )
    lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    basis, triangle = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1))
    if (np.abs(np.diag(triangle)) < _NOTHING_NEW).any():
        raise _redundancy(_dependencies(triangle), names, unit)
    return basis, np.linalg.inv(triangle) / lengths[:, None]
