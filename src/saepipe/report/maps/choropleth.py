"""Drawing one map."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.patches import Patch
from matplotlib.path import Path

from saepipe._arrays import Array
from saepipe.report.escaping import printable
from saepipe.report.figures.style import INK, Plot, literal
from saepipe.report.maps.atlas import Atlas
from saepipe.report.scales import MEASURES, NO_VALUE_FILL, PLAIN_FROM, STEPS, ColourScale, blank_label
from saepipe.report.series import Series, caption

LABELLED_UP_TO = 30  # areas whose names fit on a map
_WIDTH, _ABOVE, _BELOW = 7.0, 0.75, 0.85  # inches
_BORDER, _HATCH = "#5b6570", "#7d8791"


@dataclass
class Drawing:
    """What all maps of one atlas share."""

    atlas: Atlas

    @cached_property
    def paths(self) -> list[Path]:
        outlines = self.atlas.outlines
        codes = np.full(len(outlines.points), Path.LINETO, dtype=Path.code_type)
        codes[outlines.ring_starts[:-1]] = Path.MOVETO
        codes[outlines.ring_starts[1:] - 1] = Path.CLOSEPOLY
        spans = pairwise(outlines.ring_starts[outlines.domain_starts].tolist())
        return [Path(outlines.points[start:end], codes[start:end]) for start, end in spans]

    @cached_property
    def captions(self) -> list[str]:
        codes, names = self.atlas.polygons.index.tolist(), self.atlas.domain_names
        return codes if names is None else list(map(caption, codes, names))


class _Areas(PathCollection):
    """Domains on a map. In an SVG file each is a short path with its caption, a sixth the size of matplotlib's."""

    def __init__(self, drawing: Drawing, chosen: Array, fills: Sequence[str] | None, **look: Any) -> None:
        self._drawing, self._chosen, self._fills = drawing, np.flatnonzero(chosen).tolist(), fills
        paths = [drawing.paths[at] for at in self._chosen]
        # Hatching is slow, so the blank domains are one path.
        super().__init__(paths if fills is not None else [Path.make_compound_path(*paths)], **look)

    def draw(self, renderer: Any) -> None:
        svg = getattr(renderer, "writer", None)
        if svg is None or not self.get_visible():
            return super().draw(renderer)
        outlines = self._drawing.atlas.outlines
        (left, top), (right, _) = self.get_transform().transform([(0, outlines.extent[1]), (1, 0)])
        unit, fills = right - left, self._fills
        if fills is None:
            fills, stripe = ["url(#blank)"] * len(self._chosen), f"{3 / unit:.0f}"
            svg.start("pattern", id="blank", width=stripe, height=stripe, **_STRIPES)
            svg.element("rect", width="4", height="4", fill=NO_VALUE_FILL)
            svg.element("rect", width="1", height="4", fill=_HATCH)
            svg.end("pattern")
        look = {"stroke": _BORDER, "stroke-width": f"{np.ravel(self.get_linewidth())[0] / unit:.3g}"}
        svg.start("g", look, transform=f"translate({left:.3f} {renderer.height - top:.3f}) scale({unit:.8f})")
        for at, fill in zip(self._chosen, fills, strict=True):
            svg.start("path", d=outlines.svg_paths[at], fill=fill)
            svg.element("title", printable(self._drawing.captions[at]))
            svg.end("path", indent=False)
        svg.end("g")


_STRIPES = {"viewBox": "0 0 4 4", "patternUnits": "userSpaceOnUse", "patternTransform": "rotate(45)"}


def _legend(figure: Plot, scale: ColourScale, values: Array, tall: float) -> None:
    """The colour bar, with a tip at each end that some values pass. `tall` is the figure's height in inches."""
    axes = figure.add_axes((0.08, 0.43 / tall, 0.6, 0.14 / tall), xlim=(scale.low, scale.high), ylim=(0, 1))
    # Each colour reaches to the end and is covered by the next, which leaves no seams.
    edges = np.linspace(scale.low, scale.high, STEPS + 1)[:-1]
    boxes: list[Any] = [[(edge, 0), (edge, 1), (scale.high, 1), (scale.high, 0)] for edge in edges]
    colours, point = list(scale.colours), 0.04 * (scale.high - scale.low)
    for beyond, end, tip, step in (
        (values < scale.low, scale.low, scale.low - point, 0),
        (values > scale.high, scale.high, scale.high + point, -1),
    ):
        if beyond.any():
            boxes.append([(end, 0), (end, 1), (tip, 0.5)])
            colours.append(scale.colours[step])
    axes.add_collection(PolyCollection(boxes, facecolors=colours, linewidths=0, clip_on=False), autolim=False)
    ticks = scale.ticks
    axes.vlines(list(ticks), -0.35, 0, color=INK, linewidth=0.7, clip_on=False)
    for at, text in ticks.items():
        axes.text(at, -0.6, text, ha="center", va="top", fontsize=9, color=INK)
    axes.set_axis_off()
    axes.set_title("", y=1)  # a fixed place spares matplotlib measuring the axes


def choropleth(drawing: Drawing, series: Series, measure: str, scale: ColourScale) -> Plot:
    atlas = drawing.atlas
    values = series.rows[measure].reindex(atlas.polygons.index).to_numpy(dtype=float, na_value=np.nan)
    width, height = atlas.outlines.extent
    tall = float(np.clip(_WIDTH * height / width, 2.0, 7.0)) + _ABOVE + _BELOW
    figure = Plot(figsize=(_WIDTH, tall), layout="none")
    axes = figure.add_axes((0.03, _BELOW / tall, 0.94, 1 - (_ABOVE + _BELOW) / tall), aspect="equal")
    axes.set(xlim=(-6, width + 6), ylim=(-6, height + 6))
    axes.set_axis_off()
    axes.set_title("", y=1)

    known, is_plain = np.isfinite(values), len(values) > PLAIN_FROM
    border = 0 if is_plain else float(np.clip(4 / np.sqrt(len(values)), 0.05, 0.5))
    steps = scale.steps(values[known])
    fills = np.array(scale.codes)[steps].tolist()
    look: dict[str, Any] = {"facecolors": scale.colours[steps], "edgecolors": _BORDER, "linewidths": border}
    axes.add_collection(_Areas(drawing, known, fills, **look), autolim=False)
    if not known.all():
        hatch = None if is_plain else "////"
        look = {"facecolor": NO_VALUE_FILL, "edgecolor": _HATCH, "hatch": hatch, "linewidth": border}
        grey = [NO_VALUE_FILL] * int((~known).sum()) if is_plain else None
        axes.add_collection(_Areas(drawing, ~known, grey, **look), autolim=False)
        key = Patch(label=blank_label(series, measure).replace(", ", ",\n"), **look)
        figure.legend(handles=[key], loc="center left", bbox_to_anchor=(0.74, 0.5 / tall), frameon=False, fontsize=9)
    if (atlas.level or atlas.is_dissolved or atlas.names) and len(values) <= LABELLED_UP_TO:
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "boxstyle": "round,pad=0.2"}
        families = figure.fonts_for(*drawing.captions)
        for (x, y), text in zip(atlas.outlines.centres, drawing.captions, strict=True):
            label = literal(text[:48], 16)
            axes.text(x, y, label, ha="center", va="center", fontsize=8, color=INK, bbox=box, family=families)

    title = literal(series.label[:90])
    look = {"fontsize": min(12, 720 / len(title)), "fontweight": "bold", "family": figure.fonts_for(title)}
    figure.text(0.03, 1 - 0.14 / tall, title, va="top", color=INK, **look)
    subtitle = series.change_name if measure == "change" else MEASURES[measure].name
    subtitle += " (squared units of the estimate)" * (measure == "mse")
    subtitle += series.stage * (measure in ("change", "p_poorest_fifth"))
    figure.text(0.03, 1 - 0.4 / tall, subtitle, va="top", fontsize=10, color=INK)
    _legend(figure, scale, values, tall)
    return figure
