"""Design matrices: built on the sample, and then in the same columns for any other rows."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.transforms import C

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.inputs.checks import finite
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.rows import Rows

MAX_CATEGORIES = 200
_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "log1p": np.log1p, "factor": C}
Columns = Mapping[str, Any]


def _declared_categorical(formula: ModelFormula) -> set[str]:
    aliases = re.findall(r"\b(?:C|factor)\((_v\d+_)[,)]", str(formula.terms))
    return set(formula.used_in(" ".join(aliases)).values())


def read_covariates(formula: ModelFormula, rows: Rows) -> dict[str, Any]:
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
        columns[name] = values
    return columns


def _evaluate(spec: ModelSpec, formula: ModelFormula, columns: Columns, n_rows: int) -> Any:
    aliased = {alias: columns[name] for alias, name in formula.used_in(spec.formula).items()}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return spec.get_model_matrix(pd.DataFrame(aliased, pd.RangeIndex(n_rows), copy=False), context=_FUNCTIONS)
    except Exception as error:  # a formula can call any function
        raise InputError(f"The formula cannot be evaluated: {formula.named(error)} Check its terms.") from error


def _spec(part: Any) -> ModelSpec:
    return ModelSpec(formula=part, na_action="ignore", output="numpy")


def response_values(formula: ModelFormula, rows: Rows) -> Array:
    """The response, with NaN where it is missing."""
    columns = {name: finite(rows, name) for name in formula.used_in(formula.response).values()}
    if formula.response_name in columns:
        return columns[formula.response_name]
    values = np.asarray(_evaluate(_spec(formula.response), formula, columns, len(rows)), dtype=float)[:, 0]
    undefined = ~np.isfinite(values) & ~np.isnan(list(columns.values())).any(axis=0)
    if undefined.any():
        raise InputError(f"{formula.response_name} is not finite at {rows.places(undefined)}. Change the response.")
    return values


class Design:
    """The model's columns, as the complete rows of the sample define them."""

    def __init__(self, formula: ModelFormula, rows: Rows, columns: Columns) -> None:
        self.formula, self.source_name = formula, rows.table.name
        self.columns = {
            name: values.remove_unused_categories() if isinstance(values, pd.Categorical) else values
            for name, values in columns.items()
        }
        constant = [n for n, v in self.columns.items() if isinstance(v, pd.Categorical) and len(v.categories) < 2]
        if constant:
            raise InputError(f"{listing(constant)} is constant in {rows.table.name}. Remove it from the formula.")
        evaluated = None if self._is_plain() else _evaluate(_spec(formula.terms), formula, self.columns, len(rows))
        self.spec = None if evaluated is None else evaluated.model_spec
        names = self.spec.column_names if self.spec else ["Intercept" if str(t) == "1" else t for t in formula.terms]
        self.names = [re.sub(r"(\[(?:T\.)?-?\d+)\.0\]", r"\1]", formula.named(n)) for n in names]
        self.matrix = self.matrix_for(rows, self.columns) if evaluated is None else self._checked(evaluated, rows)

    def _is_plain(self) -> bool:
        """Whether every term is a numeric column or the intercept, which need no evaluation."""
        numeric = not any(isinstance(values, pd.Categorical) for values in self.columns.values())
        return numeric and all(re.fullmatch(r"1|_v\d+_", str(term)) for term in self.formula.terms)

    def _checked(self, matrix: Any, rows: Rows) -> Array:
        values = np.asarray(matrix, dtype=np.float64)
        if not (defined := np.isfinite(values)).all():
            term = self.names[int(np.argmin(defined.all(axis=0)))]
            places = rows.places(~np.all(defined, axis=1))
            raise InputError(f"The term {term} is not finite in {rows.table.name} at {places}. Change the term.")
        return values

    def read_alike(self, rows: Rows) -> dict[str, Any]:
        """The covariates of another table, in the types and levels of the sample's."""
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
                rows.table.note(
                    f"Column '{name}' has codes like 01 in {rows.table.name}, but enters the model as a number. "
                    f"Write C({name}) for a category."
                )
        return columns

    def matrix_for(self, rows: Rows, columns: Columns) -> Array:
        if self.spec:
            return self._checked(_evaluate(self.spec, self.formula, columns, len(rows)), rows)
        plain = [
            np.ones(len(rows)) if str(term) == "1" else columns[self.formula.named(term)] for term in self.formula.terms
        ]
        return np.array(plain).T

    def require_row_wise(self) -> None:
        """Refuse terms such as I(x - x.mean()), which would mean something else in each batch of a census."""
        if not self.spec or not any(re.sub(r"_v\d+_|[:1]", "", str(term)) for term in self.formula.terms):
            return
        some = slice(0, len(self.matrix) // 3 + 1)
        expected = self.matrix[some]
        again = _evaluate(self.spec, self.formula, {n: v[some] for n, v in self.columns.items()}, len(expected))
        differs = ~np.isclose(again, expected, rtol=1e-8, atol=1e-10 * np.abs(expected).max(axis=0)).all(axis=0)
        if differs.any():
            raise InputError(
                f"The term {self.names[int(differs.argmax())]} depends on other rows, so it would differ between the "
                "survey and the census. Use center() or scale(), or add it as a column to both tables."
            )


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
    if not lengths.all():
        raise InputError(
            f"The terms {listing(np.array(names)[lengths == 0])} are 0 in all {unit}. Remove or merge them."
        )
    basis, triangle = np.linalg.qr(matrix / lengths)
    if (dependent := np.abs(np.diag(triangle)) < 1e-9).any():
        at = int(dependent.argmax())
        partners = np.array(names[:at])[np.abs(np.linalg.solve(triangle[:at, :at], triangle[:at, at])) > 1e-6]
        fault = "constant" if list(partners) == ["Intercept"] else f"collinear with {listing(partners)}"
        raise InputError(f"The term '{names[at]}' is {fault} in the {unit}. Remove it from the formula.")
    return basis, np.linalg.inv(triangle) / lengths[:, None]
