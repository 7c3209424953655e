"""Evaluating terms with formulaic: first on the sample, and then with what they learnt there on any other rows."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.terms.expressions import spellings, with_typed_operands
from saepipe.inputs.terms.functions import FUNCTIONS
from saepipe.inputs.terms.size import require_room

Columns = Mapping[str, Any]


def is_python(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.PYTHON


def _typed(factor: Factor) -> Factor:
    return Factor(with_typed_operands(factor.expr), eval_method="python") if is_python(factor) else factor


def _width(values: Any) -> int:
    """The columns that a factor's values make, at most."""
    declared = getattr(values, "__formulaic_metadata__", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return len(values)
    if np.ndim(values) != 1:
        return math.prod(np.shape(values)[1:])
    column = pd.Series(values)
    is_categorical = column.dtype.kind not in "biuf" or (declared and declared.kind is Factor.Kind.CATEGORICAL)
    return column.nunique() if is_categorical else 1


class Evaluation:
    """Some terms of a formula, with `matrix` their value on the rows that define them."""

    def __init__(self, formula: ModelFormula, terms: Any, columns: Columns, n_rows: int) -> None:
        self.formula, self.aliases = formula, formula.used_in(terms)
        self.written = str(terms)
        typed = {term: Term([_typed(factor) for factor in term.factors]) for term in terms}
        spec = ModelSpec(formula=SimpleFormula(typed.values(), _ordering="none"), na_action="ignore", output="numpy")
        frame = self._frame(columns, n_rows)
        with self._explained():
            self._require_room(typed, frame)
            evaluated = spec.get_model_matrix(frame, context=FUNCTIONS)
            self.matrix = np.asarray(evaluated, dtype=np.float64)
        self.spec: Any = evaluated.model_spec
        self.term_columns = {term: list(self.spec.term_indices[typed[term]]) for term in terms}
        self.names = list(self.spec.column_names)
        for term, positions in self.term_columns.items():
            for written, run in zip(term.factors, typed[term].factors, strict=True):
                for position in positions:
                    self.names[position] = self.names[position].replace(run.expr, written.expr)

    def _frame(self, columns: Columns, n_rows: int) -> pd.DataFrame:
        aliased = {alias: columns[name] for alias, name in self.aliases.items()}
        return pd.DataFrame(aliased, pd.RangeIndex(n_rows), copy=False)

    @contextmanager
    def _explained(self, where: str = "") -> Iterator[None]:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                yield
        except InputError:
            raise
        except Exception as error:  # a formula can call any function
            cause = error.__cause__ or error
            reason = str(cause) if isinstance(cause, InputError) else f"{str(cause).rstrip('.')}. Check its terms."
            reason = self.formula.named(reason) + spellings(self.written)
            raise InputError(f"The formula cannot be evaluated{where}: {reason}") from error

    def _require_room(self, typed: Mapping[Term, Term], frame: pd.DataFrame) -> None:
        """Count the columns before any category is spread into its dummies."""
        names = {**TRANSFORMS, **FUNCTIONS, **dict(frame.items())}
        factors = {factor.expr for term in typed.values() for factor in term.factors}
        widths = {factor: _width(stateful_eval(factor, names, None, None, None)) for factor in factors}
        sizes = {term: math.prod(widths[factor.expr] for factor in run.factors) for term, run in typed.items()}
        widest = max(sizes, key=sizes.__getitem__)
        remedy = "Merge its categories, or leave it out: an id cannot be a covariate."
        require_room(sizes[widest], len(frame), f"The term {self.formula.named(widest)}", remedy)
        require_room(sum(sizes.values()), len(frame), "The formula", "Use fewer terms or categories.")

    def matrix_for(self, columns: Columns, n_rows: int, table_name: str) -> Array:
        with self._explained(f" in {table_name}"):
            matrix = self.spec.get_model_matrix(self._frame(columns, n_rows), context=FUNCTIONS)
            return np.asarray(matrix, dtype=np.float64)
