"""The built-in indicators: name, definition, range and meaning."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from saepipe._arrays import Array
from saepipe.indicators.distributions import Distributions, Level

SHARE, PERCENT, NOT_NEGATIVE, ANY = (0.0, 1.0), (0.0, 100.0), (0.0, inf), (-inf, inf)


@dataclass(frozen=True)
class Indicator:
    compute: Callable[[Distributions, Level], Array]
    meaning: str
    group: str
    unit: str = "income"  # or "share" (0 to 1), "percent", "count" or "number"
    bounds: tuple[float, float] = ANY
    additive: bool = False  # a mean over units, so that domains add up to regions
    is_total: bool = False  # a sum over units, which needs weights that count the population

    @property
    def uses_line(self) -> bool:
        return self.group == "poverty"


def _positive(line: Level) -> Array:
    return np.where(np.greater(line, 0), line, np.nan)


def _poverty_gap(of: Distributions, line: Level) -> Array:
    share, amount = of.below(line)
    return np.maximum(share - amount / _positive(line), 0.0)


def _poverty_severity(of: Distributions, line: Level) -> Array:
    return of.expect(lambda y, z: np.maximum(1 - y / z, 0.0) ** 2, _positive(line))


def _gini(of: Distributions, _: Level) -> Array:
    return np.maximum(of.half_mean_difference(), 0.0) / of.mean


def _quintile_share(of: Distributions, _: Level) -> Array:
    """The mean of the top fifth over that of the bottom fifth. S80/S20 takes their totals."""
    bottom_share, bottom, top_share, top = of.fifths
    return (top / top_share) / (bottom / bottom_share)


def _s80_s20(of: Distributions, _: Level) -> Array:
    _, bottom, top_share, top = of.fifths
    return np.where(top_share > 0, top / bottom, np.nan)


def _theil(of: Distributions, _: Level) -> Array:
    return of.expect(lambda y, mean: np.where(y == 0, 0.0, y / mean * np.log(y / mean)), of.mean)


def _median_gap(of: Distributions, line: Level) -> Array:
    poor = of.share_below(line)
    return np.where(poor > 0, 100 * (1 - of.quantile(poor / 2) / _positive(line)), np.nan)


def _quantile(p: float, meaning: str) -> Indicator:
    return Indicator(lambda of, _: of.reported_quantile(p), meaning, "quantiles")


CATALOGUE = {
    "Mean": Indicator(lambda of, _: of.mean, "mean", "mean", additive=True),
    "Head_Count": Indicator(lambda of, line: of.share_below(line), "poverty rate", "poverty", "share", SHARE, True),
    "Poverty_Gap": Indicator(_poverty_gap, "poverty gap", "poverty", "share", SHARE, True),
    "Gini": Indicator(_gini, "Gini coefficient", "inequality", "number", SHARE),
    "Quintile_Share": Indicator(_quintile_share, "quintile share ratio", "inequality", "number", NOT_NEGATIVE),
    "Quantile_10": _quantile(0.1, "10th percentile"),
    "Quantile_25": _quantile(0.25, "25th percentile"),
    "Median": _quantile(0.5, "median"),
    "Quantile_75": _quantile(0.75, "75th percentile"),
    "Quantile_90": _quantile(0.9, "90th percentile"),
    "S80_S20": Indicator(_s80_s20, "S80/S20 ratio", "inequality", "number", NOT_NEGATIVE),
    "Poverty_Severity": Indicator(_poverty_severity, "poverty severity", "poverty", "share", SHARE, True),
    "Theil": Indicator(_theil, "Theil index", "inequality", "number", NOT_NEGATIVE),
    "arpr": Indicator(
        lambda of, line: 100 * of.share_below(line), "at-risk-of-poverty rate", "poverty", "percent", PERCENT, True
    ),
    "arpt": Indicator(lambda of, line: line + 0 * of.mean, "at-risk-of-poverty threshold", "poverty"),
    "rmpg": Indicator(_median_gap, "relative median at-risk-of-poverty gap", "poverty", "percent", PERCENT),
    "qsr": Indicator(_s80_s20, "S80/S20 ratio", "inequality", "number", NOT_NEGATIVE),
    "gini": Indicator(lambda of, line: 100 * _gini(of, line), "Gini coefficient", "inequality", "percent", PERCENT),
    "Total": Indicator(lambda of, _: of.size * of.mean, "total", "mean", is_total=True),
    "Number_Poor": Indicator(
        lambda of, line: of.size * of.share_below(line),
        "number of poor",
        "poverty",
        "count",
        NOT_NEGATIVE,
        is_total=True,
    ),
}
DEFAULT = tuple(CATALOGUE)[:10]
GROUPS = ("poverty", "inequality", "quantiles", "custom")
ALIASES = {"fgt0": "Head_Count", "fgt1": "Poverty_Gap", "fgt2": "Poverty_Severity"}
# Eurostat's indicators take their line from the national median, which is re-estimated in every replicate.
RELATIVE_LINE = ("arpr", "arpt", "rmpg")


def family_of(label: str, settings: Mapping[str, Any]) -> str:
    """The indicator behind a result's label, which may end in the name of a line or a share of the median."""
    lines, shares = settings.get("threshold"), settings.get("p")
    names = list(lines) if isinstance(lines, dict) else []
    names += [f"{100 * share:g}" for share in shares] if isinstance(shares, list) else []
    known = {*(name for name in CATALOGUE if CATALOGUE[name].uses_line), *(settings.get("custom_indicator") or ())}
    stems = (label.removesuffix(f"_{name}") for name in names if label.endswith(f"_{name}"))
    return next((stem for stem in stems if stem in known), label)


def evaluate(names: Sequence[str], of: Distributions, line: Level) -> Array:
    """The named indicators as (rows, segments, indicators); NaN where one is undefined."""
    with np.errstate(all="ignore"):
        values = np.stack(np.broadcast_arrays(*(CATALOGUE[name].compute(of, line) for name in names)), axis=-1)
    return np.where(np.isfinite(values), values, np.nan)
