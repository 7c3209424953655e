"""Newton's method in a box, for a deviance of a few parameters that are scaled to vary by about 1."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from saepipe._arrays import Array

DIFFERENCE_STEP = 1e-3

Deviance = Callable[[Array], float]
Derivatives = Callable[[Array, float], tuple[Array, Array]]  # from a point and its value to gradient and Hessian


@dataclass
class Minimum:
    point: Array
    value: float
    converged: bool


def by_differences(deviance: Deviance) -> Derivatives:
    """Exact derivatives of a spatial model need traces of inverses; differences need only factorisations."""

    def derivatives(point: Array, value: float) -> tuple[Array, Array]:
        steps = DIFFERENCE_STEP * np.eye(len(point))
        up = np.array([deviance(point + step) for step in steps])
        down = np.array([deviance(point - step) for step in steps])
        curvature = np.diag(up + down - 2 * value)
        for j, k in combinations(range(len(point)), 2):
            curvature[j, k] = curvature[k, j] = deviance(point + steps[j] + steps[k]) - (up[j] + up[k]) + value
        return (up - down) / (2 * DIFFERENCE_STEP), curvature / DIFFERENCE_STEP**2

    return derivatives


def minimise(
    deviance: Deviance,
    derivatives: Derivatives,
    start: Array,
    *,
    low: Array,
    high: Array,
    tol: float,
    maxit: int,
    least_gain: float = 1e-10,
    longest_step: float = 1.5,
    slack: Deviance = lambda point: 0.0,
) -> Minimum:
    """It ends when the point is within `tol`, unless that is 0, or when a step promises under `least_gain`.

    `slack` is how far a step may seem to go uphill, where the deviance is itself an approximation.
    """
    point, value = start, deviance(start)
    for _ in range(maxit):
        gradient, curvature = derivatives(point, value)
        held = ((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0))
        free = ~held & (low < high)
        # Absolute eigenvalues make the step go downhill even where the deviance is not convex.
        sizes, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        step = np.zeros(len(point))
        step[free] = -axes @ ((gradient[free] @ axes) / np.maximum(np.abs(sizes), 1e-6))
        length = np.abs(step).max()
        # Convergence is quadratic: after a step this short, the error is about its square.
        if (tol and length < max(np.sqrt(tol), 1e-5)) or -gradient @ step < least_gain:
            return Minimum(np.clip(point + step * (length < 0.01), low, high), value, converged=True)
        step /= max(1, length / longest_step)
        for _ in range(12):
            trial = np.clip(point + step, low, high)
            if (trial_value := deviance(trial)) < value + slack(point):
                break
            step /= 3
        else:
            return Minimum(point, value, converged=bool(np.abs(gradient[free]).max() < 1e-3))
        point, value = trial, trial_value
    return Minimum(point, value, converged=False)
