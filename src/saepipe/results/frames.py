"""The tables of a result, assembled in one place for all estimators."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.indicators.catalogue import ANY, CATALOGUE, NOT_NEGATIVE, SHARE, family_of
from saepipe.options.estimators import ESTIMATORS

_OF_INCOMES = {row.label for row in ESTIMATORS.values() if row.approach != "area"}


def bounds_of(names: Sequence[str], custom: Collection[str] = ()) -> Array:
    """(indicators, 2): the lowest and the highest value that each can take."""
    return np.array([CATALOGUE[name].bounds if name in CATALOGUE and name not in custom else ANY for name in names])


def result_bounds(settings: Mapping[str, Any], name: str) -> Array:
    """The range of a model's indicator. Only its name tells that an untransformed response is a share."""
    by_scale = {"log": NOT_NEGATIVE, "arcsin": SHARE, "logit": SHARE}.get(settings.get("transformation", "no"))
    if settings.get("family") == "binomial" and name != "Total":
        return np.array([SHARE])
    if by_scale and "vardir" in settings:
        return np.array([by_scale])
    return bounds_of([family_of(name, settings)], settings.get("custom_indicator") or ())


def normal_interval(estimate: Array, mse: Array, alpha: float = 0.05) -> tuple[Array, Array]:
    half_width = NormalDist().inv_cdf(1 - alpha / 2) * np.sqrt(mse)
    return estimate - half_width, estimate + half_width


def estimates_frame(
    keys: Mapping[str, Any],
    indicators: Sequence[str],
    estimator: str,
    estimate: Array,
    mse: Array | None,
    n_sample: Array,
    *,
    in_sample: Array | None = None,
    bounds: Array | None = None,
    interval: tuple[Array, Array] | None = None,
) -> pd.DataFrame:
    """Long rows from (domains, indicators) arrays. `keys` are the columns that identify a domain."""
    n_domains, n_indicators = estimate.shape
    mse = np.full(estimate.shape, np.nan) if mse is None else np.where(np.isnan(estimate), np.nan, mse)
    lower, upper = interval or normal_interval(estimate, mse)
    if bounds is not None:
        nearest = np.clip(estimate, bounds[:, 0], bounds[:, 1])
        estimate = np.where(np.abs(estimate - nearest) < 1e-9, nearest, estimate)  # out by rounding only
        # Negative incomes can take a true value out of the usual range; the interval must then follow it.
        inside = (estimate == nearest) | (estimator not in _OF_INCOMES)
        lower, upper = (np.where(inside, np.clip(end, bounds[:, 0], bounds[:, 1]), end) for end in (lower, upper))
    with np.errstate(all="ignore"):
        cv = np.where(estimate != 0, np.sqrt(mse) / np.abs(estimate), np.nan)
    domain_of_row = np.tile(np.arange(n_domains), n_indicators)
    numbers = {"estimate": estimate, "mse": mse, "cv": cv, "ci_lower": lower, "ci_upper": upper}
    return pd.DataFrame(
        {name: pd.array(values, dtype="str").take(domain_of_row) for name, values in keys.items()}
        | {
            "indicator": pd.array(indicators, dtype="str").repeat(n_domains),
            "estimator": pd.array([estimator], dtype="str").repeat(estimate.size),
        }
        | {name: values.T.flatten() for name, values in numbers.items()}
        | {
            "n_sample": pd.array(n_sample, dtype="Int64").take(domain_of_row),
            "in_sample": (n_sample > 0 if in_sample is None else in_sample)[domain_of_row],
        },
        copy=False,
    )


@cache
def _no_rows(*keys: str) -> pd.DataFrame:
    return estimates_frame({key: [] for key in keys}, [], "direct", np.empty((0, 0)), None, np.empty(0, dtype=int))


def empty_estimates() -> pd.DataFrame:
    return _no_rows("domain").copy()


def empty_overall() -> pd.DataFrame:
    return _no_rows().copy()


def coefficients_frame(
    names: Sequence[str], beta: Array, covariance: Array, degrees: Array | None = None
) -> pd.DataFrame:
    """With normal p-values, unless degrees of freedom are given."""
    from scipy.special import ndtr, stdtr

    std_error = np.sqrt(np.diag(covariance))
    t_value = beta / np.where(std_error > 0, std_error, np.nan)
    p_value = 2 * (ndtr(-np.abs(t_value)) if degrees is None else stdtr(degrees, -np.abs(t_value)))
    columns = {"estimate": beta, "std_error": std_error, "t_value": t_value, "p_value": p_value}
    return pd.DataFrame(columns, index=pd.Index(names, name="term"))


def empty_coefficients() -> pd.DataFrame:
    columns = ["estimate", "std_error", "t_value", "p_value"]
    return pd.DataFrame(columns=columns, index=pd.Index([], name="term", dtype="str"), dtype=float)


def replicates_frame(estimates: pd.DataFrame, successes: Array) -> pd.DataFrame:
    """How many replicates stand behind each MSE, given (domains, indicators) counts."""
    return estimates.filter(["domain", "year", "indicator"]).assign(successful=successes.T.ravel())
