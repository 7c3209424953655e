"""Weighted quantiles of a single array, and the poverty line that comes from them."""

from collections.abc import Sequence

import numpy as np

from saepipe._arrays import Array
from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.indicators.distributions import Weighted
from saepipe.numerics.segments import Segments

POVERTY_SHARE_OF_MEDIAN = 0.6


def quantiles(y: Array, weights: Array | None, p: Array | float) -> Array:
    order = np.argsort(y, kind="stable")
    # Scaled so that equal weights are exactly 1, and their running sum meets p exactly.
    scaled = np.ones(len(y)) if weights is None else weights[order] / weights.max()
    sample = Weighted(y[order][None], scaled[None], Segments(np.array([len(y)])))
    return sample.quantile(np.reshape(p, (-1, 1)))[:, 0]


def default_threshold(y: Array, weights: Array | None) -> float:
    return POVERTY_SHARE_OF_MEDIAN * float(quantiles(y, weights, 0.5)[0])


def stray_line_notes(line: float, y: Array, names: Sequence[str]) -> list[Finding]:
    """A line that no value reaches, or that all pass, is usually in another unit than the values."""
    if y.min() < line <= y.max() or not any(name in CATALOGUE and CATALOGUE[name].group == "poverty" for name in names):
        return []
    side, who = ("below", "no one") if line <= y.min() else ("above", "everyone")
    return [
        f"The poverty line, {line:,.6g}, is outside the survey's values: {side} all of them, whose median is about "
        f"{float(f'{np.median(y):.1g}'):,.10g}. So {who} in it is poor. Check that threshold is in the same unit."
    ]
