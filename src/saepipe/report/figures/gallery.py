"""The figures that are published with an analysis."""

from matplotlib.figure import Figure

from saepipe.report.figures import ranking
from saepipe.report.figures.comparison import compared, levels_against_survey
from saepipe.report.figures.diagnostics import model_checks
from saepipe.report.figures.style import Figures, Style
from saepipe.report.meanings import headline_indicators
from saepipe.report.views import Names, at_level, leading
from saepipe.results.bare import chosen_indicators, main_estimator
from saepipe.results.result import Result


def standard_figures(
    result: Result, direct: Result | None, indicators: list[str] | None, names: Names | None = None
) -> Figures:
    style, figures = Style(), dict[str, Figure]()
    indicators = chosen_indicators(result, indicators or headline_indicators(result))
    every = at_level(result, direct, indicators, names=names)
    for series in leading(every):
        if len(series.rows) > 1 and series.has("estimate"):
            figures[f"ranked_{series.key}"] = ranking.ranked(style, series)
        if series.direct:
            figures |= compared(style, series, series.direct, ["cv"])
    unadjusted = leading([series for series in every if series.estimator == main_estimator(result)])
    for series in [series for series in unadjusted if series.has("rank")][:1]:
        figures[f"ranks_{series.key}"] = ranking.rank_intervals(style, series)
    for series in unadjusted:
        if series.has("change"):
            figures[f"changes_{series.key}"] = ranking.changes(style, series)
    figures |= levels_against_survey(style, result, direct, indicators)
    return style.finished(figures | model_checks(style, result, published=True))
