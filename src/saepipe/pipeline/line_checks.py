"""Poverty lines that the config alone shows to differ between a model and the analysis that it is benchmarked to."""

from collections.abc import Mapping

from saepipe._errors import InputError
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.assess import OTHER_LINE
from saepipe.options.base import IndicatorOptions
from saepipe.pipeline.config import Analysis


def _given_lines(analysis: Analysis) -> dict[str, float]:
    """By label, the lines of the indicators that add up, where they are numbers."""
    options = analysis.options
    if not isinstance(options, IndicatorOptions):
        return {}
    lines = {}
    for measure in options.measures:
        if measure.is_custom or measure.line is None:
            continue
        indicator, line = CATALOGUE.get(measure.indicator), options.lines[measure.line]
        if indicator and (indicator.additive or indicator.is_total) and isinstance(line, int | float):
            lines[measure.label] = line
    return lines


def check_lines(name: str, analyses: Mapping[str, Analysis]) -> None:
    analysis = analyses[name]
    if not analysis.benchmark or (other := analysis.benchmark_analysis) not in analyses:
        return
    chosen, their_lines = analysis.benchmark.indicator or ["all"], _given_lines(analyses[str(other)])
    for label, ours in _given_lines(analysis).items():
        theirs = their_lines.get(label, ours)
        if (label in chosen or "all" in chosen) and abs(ours - theirs) > OTHER_LINE * abs(ours):
            raise InputError(
                f"analyses.{name}.threshold: {label} is taken at a line of {ours:,.6g}, but at {theirs:,.6g} in "
                f"'{other}', to which it is benchmarked. Give both the same threshold."
            )
