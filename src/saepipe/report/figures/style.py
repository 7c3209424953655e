"""The look of all figures, and the care that users' text needs."""

import io
import os
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import offset_copy

from saepipe._errors import InputError, suggestion
from saepipe.checks.finding import Finding
from saepipe.options.base import as_list, checked_choice
from saepipe.report.escaping import data_url, file_stems
from saepipe.report.figures.fonts import families_for
from saepipe.report.scales import tick_text

COLOURS = ("#0072b2", "#d55e00")  # blue and vermilion, which stay apart under all common colour blindnesses
INK, FAINT = "#333b44", "#e3e7eb"
DPI = 130
SIZE = (5.6, 4.0)  # inches
TICK_POINTS = 8.5
NAMED_UP_TO = 30  # domains whose names fit on an axis
_LABEL_KEYS = ("title", "x_lab", "y_lab")
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},  # a third of the default's time, for files a little larger
    "svg": {"metadata": {"Date": None}},
}


class Plot(Figure):
    """A figure that shows itself in a notebook, without pyplot's global state."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.notes: list[Finding] = []

    def fonts_for(self, *texts: str) -> list[str]:
        """The font families for users' text. What they cannot draw is added to `notes`."""
        families, notes = families_for("".join(texts))
        self.notes += notes
        return families

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            if self.notes:  # which say it once, and with the remedy
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return png_of(self)


def png_of(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI, **_SAVING["png"])
    return buffer.getvalue()


class Figures(dict[str, Figure]):
    """Figures by name."""

    def save(self, folder: str | os.PathLike[str], formats: Sequence[str] = ("png",)) -> list[Path]:
        """Write every figure into the folder, in each format."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = []
        # Text stays text in an SVG file, which is quicker to write and can be edited.
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "saepipe"}):
            for stem, figure in zip(file_stems(list(self)), self.values(), strict=True):
                for ending in as_list(formats):
                    paths.append(Path(folder) / f"{stem}.{ending}")
                    figure.savefig(paths[-1], dpi=DPI, **_SAVING.get(ending, {}))
        return paths

    def _repr_html_(self) -> str:
        image = Markup('<img alt="{}" src="{}" style="max-width:100%">')
        return "".join(image.format(name, data_url(png_of(figure))) for name, figure in self.items())


def font_notes(figures: Mapping[str, Figure]) -> list[Finding]:
    return list(dict.fromkeys(note for figure in figures.values() for note in getattr(figure, "notes", ())))


def literal(text: object, width: int | None = None) -> str:
    """Text that matplotlib cannot take for mathematics."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", str(text))
    return (textwrap.fill(visible, width) if width else visible).replace("$", r"\$")


def in_unit(axis: Axis, unit: str) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, unit)))


def point_size(count: int) -> float:
    return max(3.0, min(22.0, 1500 / max(count, 1) ** 0.8))


def name_ticks(figure: Plot, axis: Axis, positions: Iterable[float], names: Iterable[str], **look: Any) -> None:
    labels = [literal(name if len(name) <= 26 else f"{name[:16]}…{name[-9:]}") for name in names]
    axis.set_ticks(list(positions), labels, fontfamily=figure.fonts_for(*labels), **look)


def _widest_label(axis: Axis) -> float:
    """In inches, from the number of characters."""
    low, high = sorted(axis.get_view_interval())
    labels = axis.get_major_formatter().format_ticks([at for at in axis.get_majorticklocs() if low <= at <= high])
    ems = [sum(1.0 if unicodedata.east_asian_width(letter) in "WF" else 0.62 for letter in text) for text in labels]
    return max(ems, default=0) * TICK_POINTS / 72


def _lay_out(figure: Figure) -> None:
    """Margins by arithmetic. Matplotlib's own layout draws the figure twice more to measure it."""
    axes, (width, height) = figure.axes[0], figure.get_size_inches()
    beside = _widest_label(axes.yaxis) + 0.15
    slanted = axes.xaxis.get_major_ticks(1)[0].label1.get_rotation() > 0
    below = 0.71 * _widest_label(axes.xaxis) + 0.2 if slanted else 0.28
    title = axes.get_title("left")
    left = max(beside + (0.26 if axes.get_ylabel() else 0.05), 0.8 * below * slanted)
    bottom = below + (0.26 if axes.get_xlabel() else 0.05)
    top = 0.16 + 0.19 * len(title.splitlines())
    figure.subplots_adjust(left=left / width, right=1 - 0.3 / width, bottom=bottom / height, top=1 - top / height)
    axes.yaxis.set_label_coords(0, 0.5, offset_copy(axes.transAxes, figure, x=-beside))
    axes.xaxis.set_label_coords(0.5, 0, offset_copy(axes.transAxes, figure, y=-below))
    # Beside long names, the title starts at the figure's edge.
    for text in axes.get_children():
        if left > 1 and title and getattr(text, "get_text", str)() == title:
            text.set(x=(0.15 - left) / (width - left - 0.3))


class Style:
    """The papers' options `label` and `color`."""

    def __init__(self, label: Any = "orig", color: Sequence[str] | None = None) -> None:
        self.label = (
            label if isinstance(label, Mapping) else checked_choice("label", label, ("orig", "no_title", "blank"))
        )
        colours = as_list(color or COLOURS)
        if not 1 <= len(colours) <= 2 or not all(map(is_color_like, colours)):
            raise InputError(f"color: {color!r} is not one or two colours, such as ['#0072b2', 'darkred'].")
        self.first, self.second = [*colours, COLOURS[1]][:2]
        self.names: list[str] = []

    def axes(self, name: str, title: str, x: str, y: str, height: float = SIZE[1]) -> tuple[Plot, Axes]:
        """An empty plot, with these labels unless the user has others for its `name`."""
        self.names.append(name)
        texts = dict(zip(_LABEL_KEYS, (title, x, y), strict=True))
        if isinstance(self.label, Mapping):
            if unknown := set(self.label.get(name, {})) - set(_LABEL_KEYS):
                raise InputError(f"label: '{min(unknown)}' is not known. {suggestion(min(unknown), _LABEL_KEYS)}")
            texts |= self.label.get(name, {})
        elif self.label != "orig":
            texts |= dict.fromkeys(_LABEL_KEYS if self.label == "blank" else ["title"], "")
        title, x, y = map(str, texts.values())
        figure = Plot(figsize=(SIZE[0], height), layout="none")
        look: dict[str, Any] = {"color": INK, "fontfamily": figure.fonts_for(title, x, y)}
        axes = figure.add_subplot()
        axes.set_title(literal(title, 50), loc="left", y=1, fontsize=10.5, fontweight="bold", **look)
        axes.set_xlabel(literal(x), fontsize=9.5, **look)
        axes.set_ylabel(literal(y), fontsize=9.5, **look)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#9aa3ad")
        axes.tick_params(colors=INK, labelsize=TICK_POINTS, grid_color=FAINT, grid_linewidth=0.7, gridOn=True)
        axes.locator_params(nbins=6)
        axes.set_axisbelow(True)
        return figure, axes

    def finished(self, figures: Mapping[str, Figure]) -> Figures:
        if isinstance(self.label, Mapping) and (unknown := set(self.label) - set(self.names)):
            raise InputError(
                f"label: there is no plot '{min(unknown)}'. {suggestion(min(unknown), dict.fromkeys(self.names))}"
            )
        for figure in figures.values():
            _lay_out(figure)
        return Figures(figures)
