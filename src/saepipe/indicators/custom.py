"""Calls to the functions that users supply: custom indicators and thresholds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError


def _number_from(function: Callable[..., Any], role: str, y: Array, weights: Array | None, *line: Any) -> float:
    """The function's value on its own copies of the data; NaN where that is not finite."""
    y, weights = y.astype(np.float64), np.ones(len(y)) if weights is None else weights.astype(np.float64)
    try:
        with np.errstate(all="ignore"):
            value = float(np.asarray(function(y, weights, *line), dtype=float).item())
    except ZeroDivisionError:
        return np.nan
    except Exception as error:
        signature = "(y, weights, threshold)" if line else "(y, weights)"
        raise InputError(
            f"{role} failed with {type(error).__name__}: {error}. It must take {signature} and return one number."
        ) from error
    return value if np.isfinite(value) else np.nan


def custom_values(
    functions: Mapping[str, Callable[..., Any]], y: Array, weights: Array | None, line: Array | float
) -> list[float]:
    return [_number_from(f, f"The custom indicator '{name}'", y, weights, line) for name, f in functions.items()]


def threshold_value(function: Callable[..., Any], y: Array, weights: Array | None) -> float:
    value = _number_from(function, "The threshold function", y, weights)
    if np.isnan(value):
        raise InputError("The threshold function returned no finite number. Check it on the survey's values.")
    return value
