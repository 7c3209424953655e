"""The response on the scale on which terms are selected."""

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.transformations import WITH_PARAMETER, Transformation, search_interval

UNITS_PER_COLUMN = 10


def transformed_response(
    y: Array, columns: Array, name: str, interval: tuple[float, float] | None, shift: float | None
) -> Array:
    """λ is that of least squares on the standardised candidates, or on the most telling of them if they are many."""
    from scipy.optimize import minimize_scalar

    if np.ptp(y) == 0:
        return y
    if name not in WITH_PARAMETER:
        return Transformation.apply(name, np.nan, y, rescale=True, shift=shift)[1]
    if (limit := len(y) // UNITS_PER_COLUMN) < columns.shape[1]:
        ranks = np.searchsorted(np.sort(y), y)
        columns = columns[:, np.argsort(-np.abs((ranks - ranks.mean()) @ columns), kind="stable")[:limit]]
    inverse = np.linalg.pinv(columns.T @ columns, rcond=1e-10, hermitian=True)

    def deviance(parameter: float) -> float:
        _, values, log_slope = Transformation.apply(name, parameter, y, rescale=True, shift=shift)
        centred = values - values.mean()
        with_columns = centred @ columns
        squares = max(centred @ centred - with_columns @ inverse @ with_columns, 1e-12 * (centred @ centred))
        return float(np.log(squares) - 2 * log_slope)

    bounds = search_interval(name, y, interval)
    best = minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-3})
    return Transformation.apply(name, float(best.x), y, rescale=True, shift=shift)[1]
