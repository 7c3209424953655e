"""Cross-validation: whole domains are left out, predicted as unsampled, and held against their direct estimates."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, counted, listing, raise_warnings
from saepipe._resampling import Purpose, complete, reproducible, stream
from saepipe.assess import engines
from saepipe.assess.holdout import AreaHoldout, Holdout, UnitHoldout
from saepipe.assess.layers import respelt
from saepipe.assess.scores import scores
from saepipe.checks.assessments import score_findings
from saepipe.inputs.domains import natural_order
from saepipe.inputs.table import open_table
from saepipe.options.assess import CrossValidation
from saepipe.options.base import EstimatorOptions, as_list
from saepipe.options.estimators import ESTIMATORS, Estimator
from saepipe.results.result import Result

HOLDOUTS: dict[str, type[Holdout]] = {"unit": UnitHoldout, "area": AreaHoldout}


def fold_domains(ids: Iterable[str], folds: int, fold: int, seed: int) -> list[str]:
    """The same for every estimator that has the same sampled domains and seed."""
    domains = np.array(list(set(ids)), dtype=object)
    if len(domains) < folds:
        raise InputError(
            f"There are {folds} folds but only {counted(len(domains), 'sampled domain')}. Use fewer folds."
        )
    shuffled = stream(seed, Purpose.FOLDS).permutation(domains[natural_order(domains)])
    return list(shuffled[fold::folds])


def check_folds(row: Estimator, options: EstimatorOptions, tables: Mapping[str, Any], folds: int) -> None:
    """Raise what would keep any fold from starting."""
    fold_domains(HOLDOUTS[row.approach](tables[row.tables[0]], options).ids.dropna(), folds, fold=0, seed=0)


def _predicted(
    row: Estimator, options: Any, tables: Mapping[str, Any], holdout: Holdout, domains: list[str]
) -> tuple[Result, list[str]]:
    """The model without the domains, and which of them it could do without."""
    changes = holdout.changes | ({"mse": True} if "mse" in type(options).model_fields else {})

    def fit(left_out: list[str]) -> Result:
        survey = holdout.without(holdout.ids.isin(left_out).to_numpy())
        fitted = engines.fit(row, options.model_copy(update=changes), {**tables, row.tables[0]: survey})
        return complete(fitted, options.cpus)

    try:
        return fit(domains), domains
    except InputError:
        roles = [name for key in options.COLUMNS[row.tables[0]] for name in as_list(getattr(options, key, None))]
        needed = holdout.indispensable(holdout.ids.isin(domains).to_numpy(), roles)
        if not needed:
            raise
    domains = [domain for domain in domains if domain not in needed]
    return fit(domains), domains


def fold_rows(
    row: Estimator, options: EstimatorOptions, tables: Mapping[str, Any], folds: int, fold: int
) -> pd.DataFrame:
    """The predictions and direct estimates of one fold, counted from 0."""
    with reproducible():
        holdout = HOLDOUTS[row.approach](tables[row.tables[0]], options)
        domains = fold_domains(holdout.ids.dropna(), folds, fold, holdout.options.seed)
        try:
            result, domains = _predicted(row, options, tables, holdout, domains)
        except InputError as error:
            engines.outline(row, options, tables)  # a fault of the whole data is told as such
            raise InputError(
                f"Without the domains {listing(domains, 5)} of fold {fold + 1}, the model fails: {error} "
                "More folds leave more domains in each fit."
            ) from error
        if not domains:
            return pd.DataFrame()
        direct = holdout.direct(holdout.ids.isin(domains).to_numpy())
    predicted = result.estimates[result.estimates["estimator"] == row.label].rename(columns={"estimate": "model"})
    keys = [key for key in ("domain", "year", "indicator") if key in predicted]
    rows = predicted[[*keys, "model", "mse"]].merge(respelt(direct, predicted, []), on=keys)
    if (per_head := rows.pop("per_head")).any():
        population = result.tables["domains"].set_index("domain")["population"]
        size = rows["domain"].map(population).where(per_head, 1.0)
        rows = rows.assign(direct=rows["direct"] * size, variance=rows["variance"] * size**2)
    return rows.dropna(subset=["model", "direct"]).assign(fold=fold)


def _holds_arrays(value: Any) -> bool:
    """Whether an argument is in a form that a config cannot have, and that the estimator checks by itself."""
    if isinstance(value, Mapping):
        return any(isinstance(key, tuple) for key in value)
    return isinstance(value, np.ndarray) and value.ndim > 1


def cross_validate(estimator: Callable[..., Result], folds: int = 5, **arguments: Any) -> pd.DataFrame:
    """How well a model predicts domains that it has not seen, to choose between models without knowing the truth.

    Parameters
    ----------
    estimator : the function of any model, such as `flex`, `ebp` or `fh`.
    folds : the sampled domains are dealt into so many folds by the model's `seed`, and each is left out in turn.
    arguments : those of the estimator, by name. MSEs are always estimated.

    Returns
    -------
    A row for each indicator. ``squared_error`` is the mean of (model − direct)² − the direct variance, with the
    standard error ``squared_error_se``, and ``error`` its root. ``bias`` is the mean of model − direct, ``distance``
    its root mean square, and ``coverage`` the share of domains within 1.96 √(MSE + direct variance).

    Notes
    -----
    The poverty line is that of the whole survey in every fold. Terms are selected anew in each.
    """
    name = estimator if isinstance(estimator, str) else getattr(estimator, "__name__", None)
    models = [row.name for row in ESTIMATORS.values() if row.is_model]
    ours = isinstance(estimator, str) or getattr(estimator, "__module__", "").startswith("saepipe.")
    if name not in models or not ours:
        raise InputError(f"cross_validate takes a model's function itself, one of {listing(models, quote=False)}.")
    row, folds = ESTIMATORS[name], CrossValidation.checked({"folds": folds}).folds
    if absent := [key for key in row.tables if key not in arguments]:
        raise InputError(f"{listing(absent)} is required. Give the arguments of {row.name}() by name.")
    tables: dict[str, Any] = {key: open_table(arguments.pop(key), key) for key in row.tables}
    tables |= {key: given for key in row.optional_tables if (given := arguments.pop(key, None)) is not None}
    known = row.options.model_fields
    arrays = {key: value for key, value in arguments.items() if key in known and _holds_arrays(value)}
    arrays = {key: value for key, value in arrays.items() if not known[key].is_required()}
    checked = row.options.checked({key: value for key, value in arguments.items() if key not in arrays})
    options = checked.model_copy(update=arrays)
    options.check_tables(tables)
    table = scores(fold_rows(row, options, tables, folds, fold) for fold in range(folds))
    raise_warnings(score_findings(table))
    return table.set_axis(list(table["indicator"]))
