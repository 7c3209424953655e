"""The figures of a report, and how to read each."""

from saepipe.report.comparison import compared, ranked
from saepipe.report.diagnostics import diagnostic_plots
from saepipe.report.series import direct_counterpart, headline_indicators, series_of
from saepipe.report.style import Figures, Style
from saepipe.results.result import Result, chosen_indicators

# By the start of a figure's name: its section, and the line below it.
READINGS = {
    "ranked": ("ranking", "Where two intervals overlap widely, the order of those domains is not established."),
    "scatter": (
        "comparison",
        "The points should scatter about the identity line. "
        "A somewhat flatter regression line is natural, as the model removes noise; a shifted one suggests bias.",
    ),
    "line": (
        "comparison",
        "Towards the right the direct estimates are precise, and the model should follow them closely.",
    ),
    "box_cv": ("comparison", "The lower the model's box, the more precision it has gained."),
    "ordered_cv": (
        "comparison",
        "Each domain's two CVs. The gain should be largest on the right, where the survey is weakest.",
    ),
    "qq_residual": (
        "diagnostics",
        "If the errors are normal, as the model assumes, the points follow the line. Bent ends mean heavy tails.",
    ),
    "qq_effect": (
        "diagnostics",
        "The same for the domain effects. A point far from the line is a domain that the model fits badly.",
    ),
    "density_residual": (
        "diagnostics",
        "The shaded shape should resemble the normal curve. A lopsided one calls for another transformation.",
    ),
    "density_effect": (
        "diagnostics",
        "With few domains this shape is rough; only a clear skew or a second peak matters.",
    ),
    "cooks": (
        "diagnostics",
        "How much one record moves the model. The three largest are labelled by row: "
        "check them if they stand far above the rest.",
    ),
    "profile": (
        "diagnostics",
        "The transformation is chosen at the peak: λ near 0 is a logarithm. "
        "A peak at the edge means the search was too narrow.",
    ),
    "pareto": (
        "diagnostics",
        "A Pareto tail is a straight line here. Values above the cutoff were treated as outliers.",
    ),
}


def reading_of(name: str) -> tuple[str, str] | None:
    return next((reading for start, reading in READINGS.items() if name.startswith(start)), None)


def standard_figures(result: Result, direct: Result | None, indicators: list[str] | None) -> Figures:
    style, figures = Style(), Figures()
    for name in chosen_indicators(result, indicators or headline_indicators(result)):
        series = series_of(result, name)[0]
        if len(series.rows) > 1 and series.rows["estimate"].notna().any():
            figures[f"ranked_{series.key}"] = ranked(style, series)
        if counterpart := direct_counterpart(series, result, direct):
            figures |= compared(style, series, counterpart, ["cv"])
    return Figures(style.finished(figures) | (diagnostic_plots(result) if "shapes" in result.tables else {}))
