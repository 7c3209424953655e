"""Whether an analysis's keys suit its estimator, its indicators, and the analyses that they name."""

from collections.abc import Mapping

from saepipe._errors import InputError, suggestion
from saepipe.indicators.catalogue import CATALOGUE, GROUPS
from saepipe.options.assess import OTHER_LINE, Benchmark
from saepipe.options.base import IndicatorOptions, checked_choice
from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.config.model import Analysis, TopLevel

_MODELS = [name for name, row in ESTIMATORS.items() if row.is_model]
_FOR_MODELS = {
    "benchmark": "benchmarked",
    "compare_with": "compared with direct estimates",
    "cross_validate": "cross-validated",
}


def _check_targets(where: str, benchmark: Benchmark, targets: Analysis) -> None:
    if benchmark.region and not (targets.options.has_domains or targets.levels_named):
        raise InputError(
            f"{where}.region: '{benchmark.analysis}' has no estimates by region. Give it levels: [{benchmark.region}]."
        )
    for indicator in (benchmark.indicator or []) if targets.options.labels else []:
        checked_choice(f"{where}.indicator", indicator, (*targets.options.labels, "all", *GROUPS))


def _check_indicators(where: str, analysis: Analysis, given: Mapping[str, object]) -> None:
    """Only its own lists. Those at the top serve all analyses."""
    chosen = {
        "report_indicators": analysis.report_indicators if "report_indicators" in given else None,
        "maps.indicators": analysis.maps.indicators if analysis.maps and "maps" in given else None,
    }
    for key, names in chosen.items():
        for indicator in names or []:
            checked_choice(f"{where}.{key}", indicator, (*analysis.options.labels, "all", *GROUPS))


def cross_check(name: str, analyses: Mapping[str, Analysis], top: TopLevel) -> None:
    """`analyses` are the sound ones, and `top` has all as they were written."""
    where, analysis = f"analyses.{name}", analyses[name]
    for key, done in _FOR_MODELS.items():
        if getattr(analysis, key) and not analysis.row.is_model:
            raise InputError(f"{where}.{key}: only a model can be {done}. Leave it out.")
    direct = [
        other
        for other, values in top.analyses.items()
        if isinstance(values, Mapping) and str(values.get("estimator")).lower() not in _MODELS
    ]
    named = {"compare_with": analysis.compare_with, "benchmark.benchmark": analysis.benchmark_analysis}
    for key, other in named.items():
        if other and other not in direct:
            raise InputError(f"{where}.{key}: '{other}' is no design-based analysis. {suggestion(other, direct)}")
    if analysis.benchmark and (targets := analyses.get(analysis.benchmark_analysis or "")):
        _check_targets(f"{where}.benchmark", analysis.benchmark, targets)
    if analysis.options.labels:
        _check_indicators(where, analysis, top.analyses[name])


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
    """Refuse poverty lines that the config alone shows to differ between a model and its benchmark."""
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
