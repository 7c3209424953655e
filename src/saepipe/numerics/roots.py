"""Many bracketed roots at once, by the Illinois method. SciPy's version costs more than a whole fit."""

from collections.abc import Callable

import numpy as np

from saepipe._arrays import Array


def falling_roots(
    function: Callable[[Array], Array], low: Array, high: Array, tol: float, maxit: int
) -> tuple[Array, Array]:
    """Where a function that is positive at `low` and not at `high` is 0, and whether each search converged."""
    at_low, at_high = function(low), function(high)
    root, done = high.copy(), low >= high
    last_side = np.zeros(len(low), dtype=int)
    for _ in range(maxit):
        if done.all():
            break
        fraction = np.divide(at_low, at_low - at_high, out=np.full(len(low), 0.5), where=at_low > at_high)
        guess = low + np.clip(fraction, 0, 1) * (high - low)
        value = function(guess)
        root = np.where(done, root, guess)
        side = np.where(value > 0, 1, -1)
        stale = np.where(side == last_side, 0.5, 1.0)  # an end that stays twice counts half
        low, at_low = np.where(side > 0, guess, low), np.where(side > 0, value, at_low * stale)
        high, at_high = np.where(side > 0, high, guess), np.where(side > 0, at_high * stale, value)
        done = done | (high - low <= max(tol, 1e-14) * high) | (value == 0)
        last_side = side
    return root, done
