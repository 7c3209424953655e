"""Residual diagnostics, and summaries of residuals that are enough to plot them but hold no unit records."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from saepipe._arrays import Array

PLOT_POINTS = 200
POOLED = 5  # records behind a published point, and those left out at each end
SHAPIRO_LIMIT = 5000  # beyond this, the test's p-value is not valid


def _standardised(values: Array) -> Array | None:
    centred = values - values.mean()
    spread = np.sqrt(np.mean(centred**2))
    return centred / spread if len(values) > 2 and spread > 1e-12 * np.abs(values).max() else None


def shape_statistics(prefix: str, values: Array) -> dict[str, float]:
    """Skewness, kurtosis (3 for a normal) and the Shapiro–Wilk test; NaN for constant values."""
    from scipy.stats import shapiro

    found = [np.nan] * 4
    if (z := _standardised(values)) is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            w, p = shapiro(z)
        found = [np.mean(z * z * z), np.mean((z * z) ** 2), w, p if len(z) <= SHAPIRO_LIMIT else np.nan]
    names = ("skewness", "kurtosis", "shapiro_w", "shapiro_p")
    return {f"{prefix}_{name}": float(value) for name, value in zip(names, found, strict=True)}


def pooled(values: Array) -> Array:
    """Each value replaced by the mean of its run of neighbours in size, so that a plot shows no single record."""
    ascending = np.sort(values)
    starts = np.arange(max(len(values) // POOLED, 1)) * POOLED
    sizes = np.diff(starts, append=len(values))
    return np.repeat(np.add.reduceat(ascending, starts) / sizes, sizes)


def shape_curves(**parts: Array) -> pd.DataFrame:
    """Points of the Q-Q plot and the kernel density of each set of standardised values."""
    columns: dict[str, list[Array]] = {"curve": [], "x": [], "y": []}
    for part, values in parts.items():
        if (z := _standardised(values)) is None:
            continue
        z, n = np.sort(z), len(z)
        # Even steps on the normal scale keep the tails, where the plot matters, at full detail.
        steps = ndtr(np.linspace(1, -1, PLOT_POINTS) * ndtri(0.5 / n))
        ranks = np.arange(n) if n <= PLOT_POINTS else np.unique((steps * n).astype(int))
        bandwidth = 0.9 * min(1, (z[3 * n // 4] - z[n // 4]) / 1.34 or 1) * n**-0.2  # Silverman's rule
        edges = np.linspace(np.clip(z[0] - 1, -8, -4), np.clip(z[-1] + 1, 4, 8), PLOT_POINTS + 1)
        step = edges[1] - edges[0]
        kernel = np.exp(-0.5 * (np.arange(-40, 41) * step / bandwidth) ** 2)
        density = np.convolve(np.diff(np.searchsorted(z, edges)) / (n * step), kernel / kernel.sum(), mode="same")
        columns["curve"].append(np.repeat([f"{part}_qq", f"{part}_density"], [len(ranks), PLOT_POINTS]))
        columns["x"] += [ndtri((ranks + 0.5) / n), edges[1:] - step / 2]
        columns["y"] += [z[ranks], density]
    return pd.DataFrame({key: np.concatenate(pieces or [np.empty(0)]) for key, pieces in columns.items()})


def largest_by_position(rows: Array, distances: Array) -> pd.DataFrame:
    """Cook's distances as a plot shows them: the largest of each run of rows, and the three largest of all."""
    order = np.argsort(rows)
    runs = np.array_split(order, min(PLOT_POINTS, max(1, len(order) // 2)))
    kept = np.union1d([run[distances[run].argmax()] for run in runs], np.argsort(distances)[-3:])
    return pd.DataFrame({"row": rows[kept], "distance": distances[kept]}).sort_values("row", ignore_index=True)
