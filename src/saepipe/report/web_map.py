"""The map of a report, as SVG paths and the layers that colour them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from saepipe.options.presentation import MapOptions
from saepipe.report.atlas import MEASURE_NAMES, Atlas, colour_scale, measure_unit, no_value_label
from saepipe.report.series import Series
from saepipe.report.style import tick_text


def svg_paths(atlas: Atlas) -> list[str]:
    def ring_text(ring: Any) -> str:
        points = np.round(ring * [1, -1] + [0, atlas.extent[1]]).astype(int)
        steps = np.diff(points, axis=0)
        return "M{} {}l{}z".format(*points[0], " ".join(map(str, steps[steps.any(axis=1)].ravel())) or "0 0")

    return ["".join(map(ring_text, rings)) for rings in atlas.rings]


def _descriptions(atlas: Atlas, series: Series) -> list[str]:
    def lines(estimate: float, lower: float, upper: float, cv: float, sampled: Any) -> list[str]:
        if np.isnan(estimate):
            return ["No estimate"]
        interval = [] if np.isnan(lower) else [f"Interval: {series.text(lower)} to {series.text(upper)}"]
        precision = [] if np.isnan(cv) else [f"CV: {series.text(cv, 'cv')}"]
        return [f"Estimate: {series.text(estimate)}", *interval, *precision, *([] if sampled else ["Not sampled"])]

    rows = atlas.rows(series)[["estimate", "ci_lower", "ci_upper", "cv", "in_sample"]]
    return ["\n".join(lines(*row)) for row in rows.itertuples(index=False)]


def _layer(atlas: Atlas, series: Series, measure: str, peers: Sequence[Series], options: MapOptions) -> dict[str, Any]:
    scale, values = colour_scale(series, measure, peers, options), atlas.rows(series)[measure].to_numpy(dtype=float)
    low, high = scale.get_clim()
    ticks = [tick for tick in MaxNLocator(5).tick_values(low, high) if low <= tick <= high]
    text = tick_text(measure_unit(series, measure))
    return {
        "label": series.label + ("" if measure == "estimate" else f": {MEASURE_NAMES[measure].lower()}"),
        "fills": [
            to_hex(colour) if known else ""
            for colour, known in zip(scale.to_rgba(values), np.isfinite(values), strict=True)
        ],
        "gradient": ",".join(map(to_hex, scale.to_rgba(np.linspace(low, high, 11)))),
        "ticks": [[round(100 * (tick - low) / (high - low), 1), text(tick, None)] for tick in ticks],
        "beyond": bool((values < low).any() or (values > high).any()),
        "blank": no_value_label(measure) if np.isnan(values).any() else "",
    }


def map_layers(atlas: Atlas, groups: Sequence[Sequence[Series]], options: MapOptions) -> dict[str, Any]:
    """Each group holds the series of one indicator, which share their scales."""
    layers, descriptions = [], list[list[str]]()
    for group in groups:
        for series in group:
            measures = [measure for measure in ("estimate", "cv") if series.rows[measure].notna().any()]
            layers += [
                _layer(atlas, series, measure, group, options) | {"texts": len(descriptions)} for measure in measures
            ]
            descriptions.append(_descriptions(atlas, series))
    return {"names": list(atlas.polygons.index), "layers": layers, "texts": descriptions}
