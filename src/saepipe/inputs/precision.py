"""Numbers stored in single precision, as Stata stores them by default: 9.19 is then 9.1899996, and below 9.19."""

import numpy as np

from saepipe._arrays import Array, spans

_CHUNK = 1 << 15  # small enough for the processor's cache
_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # all that a double holds exactly
_SURE_DIGITS, _MOST_DIGITS = 6, 9  # a decimal of 6 digits survives single precision, and 9 tell any two singles apart


def as_singles(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(values).astype(np.float32)


def _shorten(values: Array) -> None:
    singles, sizes = as_singles(values), np.abs(values)
    pending = (singles == values) & np.isfinite(values) & ((sizes != np.floor(sizes)) | (sizes >= 2**24))
    extreme = pending & ((sizes < 1e-13) | (sizes > 1e22))
    values[extreme] = singles[extreme].astype(str).astype(float)
    at = np.flatnonzero(pending & ~extreme)
    exponents = np.floor(np.log10(sizes[at])).astype(int)
    for digits in range(_SURE_DIGITS, _MOST_DIGITS + 1):
        decimals = digits - 1 - exponents
        up, down = _POWERS[np.maximum(decimals, 0)], _POWERS[np.maximum(-decimals, 0)]
        rounded = np.rint(values[at] * up / down) * down / up
        fits = as_singles(rounded) == singles[at]
        values[at[fits]] = rounded[fits]
        at, exponents = at[~fits], exponents[~fits]


def shortest_decimals(values: Array) -> Array:
    """Each single as the shortest decimal that would be stored as it. A value that is no single stays."""
    doubles = np.array(values, dtype=np.float64)
    for some in spans(len(doubles), _CHUNK):
        _shorten(doubles[some])
    return doubles
