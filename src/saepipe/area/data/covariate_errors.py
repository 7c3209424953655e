"""`ci`: the errors of covariates that are themselves estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs.checks import finite, not_negative
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table


def _errors_from_columns(ci: Mapping[Any, str], table: Table, names: list[str]) -> Array:
    rows = table.read(ci.values())
    errors, folded_names = np.zeros((len(rows), len(names), len(names))), [folded(name) for name in names]
    for key, column in ci.items():
        terms = [key] if key in names else list(key) if isinstance(key, tuple) else str(key).split(",")
        if len(terms) > 2 or (unknown := [term for term in terms if folded(term) not in folded_names]):
            fault = key if len(terms) > 2 else unknown[0]
            raise InputError(f"ci: '{fault}' is not a term of the model, or a pair of them. {suggestion(fault, names)}")
        first, second = (folded_names.index(folded(term)) for term in (terms[0], terms[-1]))
        values = not_negative(rows, column, "variances") if first == second else finite(rows, column)
        rows.refuse(
            np.isnan(values), column, "missing values", "Give a value for every area, 0 where there is no error."
        )
        errors[:, first, second] = errors[:, second, first] = values
    return errors


def read_errors(ci: Any, table: Table, ids: Array, names: list[str]) -> Array:
    """The covariance matrix of each area's covariates."""
    try:
        errors = _errors_from_columns(ci, table, names) if isinstance(ci, Mapping) else np.asarray(ci, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        errors = np.empty(0)
    if errors.shape != (shape := (len(ids), len(names), len(names))) or not np.isfinite(errors).all():
        raise InputError(
            f"ci must map covariates to columns, or be a finite array of shape {shape} for {listing(names)}."
        )
    sds = np.sqrt(np.abs(np.einsum("dii->di", errors))) + 1e-150
    correlations = errors / sds[:, :, None] / sds[:, None, :]
    skewed = np.abs(correlations - correlations.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-6
    if (invalid := skewed | (np.linalg.eigvalsh(correlations)[:, 0] < -1e-6)).any():
        raise InputError(
            f"ci is no covariance matrix in {listing(ids[invalid])}. Check its covariances against its variances."
        )
    return errors
