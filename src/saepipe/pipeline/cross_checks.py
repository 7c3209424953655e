"""Whether an analysis's keys suit its estimator, its indicators, and the analyses that they name."""

from collections.abc import Mapping

from saepipe._errors import InputError, suggestion
from saepipe.indicators.catalogue import GROUPS
from saepipe.options.assess import Benchmark
from saepipe.options.base import checked_choice
from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.config import Analysis, TopLevel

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
