"""The look of all figures, and the care that users' text needs."""

import base64
import io
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from saepipe._errors import InputError, suggestion
from saepipe.options.base import as_list, checked_choice

COLOURS = ("#0072b2", "#d55e00")  # blue and vermilion, which stay apart under all common colour blindnesses
INK, FAINT = "#333b44", "#e3e7eb"
DPI = 130
_LABEL_KEYS = ("title", "x_lab", "y_lab")


class Plot(Figure):
    """A figure that shows itself in a notebook, without pyplot's global state."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=DPI)
        return buffer.getvalue()


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def file_stems(names: Sequence[str]) -> list[str]:
    """Distinct file names that no text can turn into a path."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:80] or "figure"
        stems.append(f"{stem}_{len(stems) + 1}" if stem.casefold() in map(str.casefold, stems) else stem)
    return stems


class Figures(dict[str, Figure]):
    """Figures by name."""

    def save(self, folder: str | os.PathLike[str], formats: Sequence[str] = ("png",)) -> list[Path]:
        """Write every figure into the folder, in each format."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = []
        for stem, figure in zip(file_stems(list(self)), self.values(), strict=True):
            for ending in as_list(formats):
                paths.append(Path(folder) / f"{stem}.{ending}")
                figure.savefig(paths[-1], dpi=DPI)
        return paths

    def _repr_html_(self) -> str:
        image = Markup('<img alt="{}" src="{}" style="max-width:100%">')
        return "".join(image.format(name, data_url(Plot._repr_png_(figure))) for name, figure in self.items())  # type: ignore[arg-type]


def literal(text: object, width: int | None = None) -> str:
    """Text that matplotlib cannot take for mathematics."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", str(text))
    return (textwrap.fill(visible, width) if width else visible).replace("$", r"\$")


def tick_text(unit: str) -> Callable[[float, Any], str]:
    factor, sign = (100 if unit == "share" else 1), "%" * (unit in ("share", "percent"))
    return lambda value, _: f"{float(f'{value * factor:.10g}'):,.12g}{sign}"


def in_unit(axis: Any, unit: str) -> None:
    axis.set_major_formatter(FuncFormatter(tick_text(unit)))


def point_size(count: int) -> float:
    return max(3.0, min(22.0, 1500 / max(count, 1) ** 0.8))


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

    def axes(self, name: str, title: str, x: str, y: str) -> tuple[Plot, Axes]:
        self.names.append(name)
        texts = dict(zip(_LABEL_KEYS, (title, x, y), strict=True))
        if isinstance(self.label, Mapping):
            if unknown := set(self.label.get(name, {})) - set(_LABEL_KEYS):
                raise InputError(f"label: '{min(unknown)}' is not known. {suggestion(min(unknown), _LABEL_KEYS)}")
            texts |= self.label.get(name, {})
        elif self.label != "orig":
            texts |= dict.fromkeys(_LABEL_KEYS if self.label == "blank" else ["title"], "")
        figure = Plot(figsize=(5.6, 4.0))
        axes = figure.add_subplot()
        axes.set_title(literal(texts["title"], 56), loc="left", fontsize=10.5, fontweight="bold", color=INK)
        axes.set_xlabel(literal(texts["x_lab"]), color=INK, fontsize=9.5)
        axes.set_ylabel(literal(texts["y_lab"]), color=INK, fontsize=9.5)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#9aa3ad")
        axes.tick_params(colors=INK, labelsize=8.5)
        axes.grid(color=FAINT, linewidth=0.7)
        axes.set_axisbelow(True)
        return figure, axes

    def finished(self, figures: Mapping[str, Figure]) -> Figures:
        if isinstance(self.label, Mapping) and (unknown := set(self.label) - set(self.names)):
            raise InputError(
                f"label: there is no plot '{min(unknown)}'. {suggestion(min(unknown), dict.fromkeys(self.names))}"
            )
        for figure in figures.values():
            figure.tight_layout()
        return Figures(figures)
