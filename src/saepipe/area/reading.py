"""The table of areas, as checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, suggestion
from saepipe.area.sampling import Sample, settle_variances
from saepipe.inputs.checks import MissingValues, distinct_ids, finite, not_negative
from saepipe.inputs.design import Design, read_covariates, response_values
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.area import FhOptions
from saepipe.options.reading import ReadOptions


@dataclass
class AreaData:
    """In the table's row order."""

    ids: Array
    response: str
    sample: Sample
    design: Design
    notes: list[str]


def parse_formula(options: FhOptions, table: Table, text: str | None = None) -> ModelFormula:
    roles = (options.vardir, options.domains, options.eff_smpsize, options.smooth_variances)
    taken = {table.lookup(name) for name in roles if name}
    return ModelFormula.parse(text or options.fixed, table.columns, [n for n in table.columns if n not in taken])


def _check_range(rows: Rows, y: Array, name: str, transformation: str) -> None:
    faults = {
        "log": (y <= 0, "above 0"),
        **dict.fromkeys(("arcsin", "logit"), ((y < 0) | (y > 1), "shares from 0 to 1")),
    }
    at_fault, allowed = faults.get(transformation, (np.zeros(len(y), dtype=bool), ""))
    if at_fault.any():
        raise InputError(
            f"transformation '{transformation}' needs values {allowed}, but '{name}' in {rows.table.name} has "
            f"{rows.places(at_fault, y)}. Correct them (divide percentages by 100), or use another transformation."
        )


def _sample_sizes(rows: Rows, column: str | None, has_estimate: Array) -> Array:
    if column:
        sizes = finite(rows, column)
        rows.refuse(
            has_estimate & ~(sizes > 0), column, "no positive sample size", "Give one wherever there is an estimate."
        )
        return sizes
    # Only for the result's n_sample, so a column `n` that holds something else is no error.
    sizes = np.array(
        pd.to_numeric(rows.frame["n"], errors="coerce") if "n" in rows.frame else [np.nan] * len(rows), float
    )
    return np.where(np.isfinite(sizes), sizes, np.nan)


def read_areas(table: Table, options: FhOptions) -> AreaData:
    formula = parse_formula(options, table)
    size_column = options.smooth_variances or options.eff_smpsize
    rows = table.read(
        [*formula.columns, options.vardir, options.domains, size_column, "n" if "n" in table.columns else None]
    )
    ids = (
        distinct_ids(rows, options.domains)
        if options.domains
        else np.arange(1, len(rows) + 1).astype(str).astype(object)
    )
    y, variances = response_values(formula, rows), not_negative(rows, options.vardir, "variances")
    covariates = read_covariates(formula, rows)
    missing = MissingValues(table.name, na_rm=False, remedy="remove those areas, which cannot be predicted")
    missing.complete(rows, covariates)
    missing.settle()
    has_estimate = ~np.isnan(y)
    sample = Sample(y, variances, sizes=_sample_sizes(rows, size_column, has_estimate), sampled=has_estimate)
    if options.smooth_variances:
        _check_range(rows, y, formula.response_name, options.transformation)
    settle_variances(sample, ids, options)
    sampled = sample.sampled
    _check_range(rows, np.where(sampled, y, np.nan), formula.response_name, options.transformation)
    design = Design(formula, rows, covariates)
    for name, values in design.columns.items():
        if isinstance(values, pd.Categorical) and (unseen := set(values.categories) - set(values[sampled].unique())):
            raise InputError(
                f"Column '{name}' has the categories {listing(sorted(unseen))} only in unsampled areas. "
                "Merge them with others."
            )
    return AreaData(ids, formula.response_name, sample, design, table.notes + sample.notes)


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


def read_errors(ci: Any, table: Table, data: AreaData) -> Array:
    """The covariance matrix of each area's covariates."""
    names = data.design.names
    try:
        errors = _errors_from_columns(ci, table, names) if isinstance(ci, Mapping) else np.asarray(ci, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        errors = np.empty(0)
    if errors.shape != (shape := (len(data.ids), len(names), len(names))) or not np.isfinite(errors).all():
        raise InputError(
            f"ci must map covariates to columns, or be a finite array of shape {shape} for {listing(names)}."
        )
    sds = np.sqrt(np.abs(np.einsum("dii->di", errors))) + 1e-150
    correlations = errors / sds[:, :, None] / sds[:, None, :]
    skewed = np.abs(correlations - correlations.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-6
    if (invalid := skewed | (np.linalg.eigvalsh(correlations)[:, 0] < -1e-6)).any():
        raise InputError(
            f"ci is no covariance matrix in {listing(data.ids[invalid])}. Check its covariances against its variances."
        )
    return errors


def storable(table: Table, domains: str | None) -> pd.DataFrame:
    """The whole table in types that Parquet holds, so that `step` and `benchmark` also work on a loaded result."""
    as_given = not table.source.traits.untyped and table.options == ReadOptions()
    frame = (
        table.read(table.unique_columns).frame
        if as_given
        else table.to_frame(ids=[domains] if domains else [], strict=False)
    )
    for name, dtype in frame.dtypes.items():
        if dtype.name == "geometry":
            frame = frame.drop(columns=name)
        elif isinstance(dtype, pd.CategoricalDtype):
            frame = frame.assign(**{name: Rows(frame, table).categories(name)})
        elif isinstance(dtype, pd.SparseDtype):
            frame = frame.assign(**{name: frame[name].sparse.to_dense()})
        elif dtype.kind in "Oc" and not isinstance(dtype, pd.StringDtype):
            frame = frame.astype({name: "string"})
    return frame
