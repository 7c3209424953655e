"""The ticks and colours of scales. A report's page needs them too, so matplotlib is loaded only for users' colours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array
from saepipe.options.presentation import MapOptions
from saepipe.report.series import Series

STEPS = 128  # colours in a scale
NO_VALUE_FILL = "#d9d9d9"
PLAIN_FROM = 8000  # domains on a map, which are then too small for borders and hatching
# ColorBrewer's schemes, which are safe for colour-blind readers and in grey print: YlGnBu, YlOrBr, PuOr.
_BLUES = "ffffd9 edf8b1 c7e9b4 7fcdbb 41b6c4 1d91c0 225ea8 253494 081d58"
_BROWNS = "ffffe5 fff7bc fee391 fec44f fe9929 ec7014 cc4c02 993404 662506"
_DIVERGING = "542788 8073ac b2abd2 d8daeb f7f7f7 fee0b6 fdb863 e08214 b35806"


@dataclass(frozen=True)
class MappedColumn:
    """A column of a series that can be mapped."""

    name: str
    blank: str  # for domains without a value
    scheme: str
    unit: str | None  # None stands for the series' own
    fence: float  # where the scale ends, in interquartile ranges beyond the quartiles


MEASURES = {
    "estimate": MappedColumn("Estimate", "No estimate", _BLUES, None, 8),
    "mse": MappedColumn("Mean squared error", "No MSE", _BROWNS, "number", 4),
    "cv": MappedColumn("Coefficient of variation", "No CV", _BROWNS, "share", 3),
    "p_poorest_fifth": MappedColumn(
        "Probability of being among the poorest fifth", "No rank", _BROWNS, "share", np.inf
    ),
    "change": MappedColumn("Change since the year before", "No change estimated", _DIVERGING, None, 8),
}


def tick_text(value: float, unit: str) -> str:
    shown = value * (100 if unit == "share" else 1)
    return f"{float(f'{shown:.10g}') + 0.0:,.12g}" + "%" * (unit in ("share", "percent"))


def round_ticks(low: float, high: float, most: int = 6) -> list[float]:
    magnitude = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(size * magnitude for size in (1, 2, 2.5, 5, 10, 20) if (high - low) / (size * magnitude) < most)
    return [count * step for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


@dataclass(frozen=True)
class ColourScale:
    low: float
    high: float
    colours: Array  # STEPS rows of red, green and blue, from 0 to 1
    unit: str

    def steps(self, values: Array) -> Array:
        """The colour of each value, by its position. Values beyond the scale take that of its end."""
        share = np.nan_to_num((values - self.low) / (self.high - self.low))
        return np.clip(np.floor(share * STEPS), 0, STEPS - 1).astype(int)

    @property
    def codes(self) -> list[str]:
        return ["#" + bytes(colour).hex() for colour in np.round(255 * self.colours).astype(np.uint8)]

    @property
    def ticks(self) -> dict[float, str]:
        long_labels = len(tick_text(round_ticks(self.low, self.high)[-1], self.unit)) > 7
        return {at: tick_text(at, self.unit) for at in round_ticks(self.low, self.high, 4 if long_labels else 6)}


def _colours(measure: str, chosen: str | list[str] | None) -> Array:
    if chosen and measure != "change":
        from matplotlib import colormaps
        from matplotlib.colors import LinearSegmentedColormap

        palette = colormaps[chosen] if isinstance(chosen, str) else LinearSegmentedColormap.from_list("own", chosen)
        return np.asarray(palette(np.linspace(0, 1, STEPS)))[:, :3]
    stops = np.array([list(bytes.fromhex(code)) for code in MEASURES[measure].scheme.split()]) / 255
    positions = np.linspace(0.055, 0.945, STEPS)  # white is no colour
    return np.column_stack([np.interp(positions, np.linspace(0, 1, len(stops)), channel) for channel in stops.T])


def colour_scale(series: Series, measure: str, peers: Sequence[Series], options: MapOptions) -> ColourScale:
    """The user's limits if there are any; else the range of the series and, if shared, of its peers."""
    limits = options.scale_points or {}
    fixed = limits.get(series.indicator, {}).get(measure) or limits.get("all", {}).get(measure)
    sharing = [other for other in peers if other is not series and measure in other.rows] * options.shared_scale
    values = np.concatenate([other.values(measure) for other in (series, *sharing)])
    low, high = fixed or (0, 1)
    if not fixed and len(values := values[np.isfinite(values)]):
        # Short of far outliers, which would leave all other domains in one colour.
        first, third = np.quantile(values, [0.25, 0.75])
        room = MEASURES[measure].fence * (third - first) if third > first else np.inf
        low, high = max(values.min(), first - room), min(values.max(), third + room)
    if measure == "change":
        high = max(abs(low), abs(high))
        low = -high
    elif measure == "p_poorest_fifth":
        low, high = 0, 1
    margin = 0 if high - low > 1e-9 * abs(low) else 0.05 * (abs(low) or 1)
    unit = MEASURES[measure].unit or series.unit
    return ColourScale(float(low - margin), float(high + margin), _colours(measure, options.color), unit)


def blank_label(series: Series, measure: str) -> str:
    return MEASURES[measure].blank + ", or withheld" * bool(series.withheld.any())
