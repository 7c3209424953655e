"""Small area estimation: poverty, income and inequality for every district, with honest uncertainty.

The names in `__all__` are the public interface. The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from saepipe._errors import InputError, SaepipeWarning
from saepipe._version import __version__

# Loaded on first use: every pipeline job is a new process, and most need only a few of these.
_HOMES = {
    "prepare.aggregate": ["aggregate"],
    "area.api": ["fh", "mfh"],
    "prepare.combine": ["combine_data"],
    "assess.comparison": ["compare"],
    "area.spatial.autocorrelation": ["spatialcor_tests"],
    "assess.benchmarking": ["benchmark"],
    "area.selection": ["step"],
    "assess.cross_validation": ["cross_validate"],
    "demo.country": ["demo_data"],
    "inputs.neighbours": ["neighbours"],
    "inputs.table": ["read_table"],
    "pipeline.plan": ["snakefile"],
    "prepare.query": ["prepare_table"],
    "report.figures.comparison": ["compare_plot"],
    "report.figures.ranking": ["rank_plot"],
    "report.maps.api": ["map_plot", "write_geopackage"],
    "report.analyst.page": ["Report"],
    "report.sheets.api": ["write_csv", "write_excel", "write_ods"],
    "results.result": ["Result", "load"],
    "survey.api": ["direct"],
    "survey.calibration": ["calibrate"],
    "survey.helpers": ["eq_inc", "eq_ss", "weighted_mean", "weighted_median", "weighted_quantile"],
    "survey.laeken": ["arpr", "arpt", "gini", "gpg", "qsr", "rmpg"],
    "survey.pareto": ["ParetoTail", "pareto_qplot", "pareto_tail"],
    "unit.eblup.api": ["eblup"],
    "unit.ebp.api": ["ebp"],
    "unit.flex.api": ["flex"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

if TYPE_CHECKING:
    from saepipe.area.api import fh, mfh
    from saepipe.area.selection import step
    from saepipe.area.spatial.autocorrelation import spatialcor_tests
    from saepipe.assess.benchmarking import benchmark
    from saepipe.assess.comparison import compare
    from saepipe.assess.cross_validation import cross_validate
    from saepipe.demo.country import demo_data
    from saepipe.inputs.neighbours import neighbours
    from saepipe.inputs.table import read_table
    from saepipe.pipeline.plan import snakefile
    from saepipe.prepare.aggregate import aggregate
    from saepipe.prepare.combine import combine_data
    from saepipe.prepare.query import prepare_table
    from saepipe.report.analyst.page import Report
    from saepipe.report.figures.comparison import compare_plot
    from saepipe.report.figures.ranking import rank_plot
    from saepipe.report.maps.api import map_plot, write_geopackage
    from saepipe.report.sheets.api import write_csv, write_excel, write_ods
    from saepipe.results.result import Result, load
    from saepipe.survey.api import direct
    from saepipe.survey.calibration import calibrate
    from saepipe.survey.helpers import eq_inc, eq_ss, weighted_mean, weighted_median, weighted_quantile
    from saepipe.survey.laeken import arpr, arpt, gini, gpg, qsr, rmpg
    from saepipe.survey.pareto import ParetoTail, pareto_qplot, pareto_tail
    from saepipe.unit.eblup.api import eblup
    from saepipe.unit.ebp.api import ebp
    from saepipe.unit.flex.api import flex

__all__ = [
    "InputError",
    "ParetoTail",
    "Report",
    "Result",
    "SaepipeWarning",
    "__version__",
    "aggregate",
    "arpr",
    "arpt",
    "benchmark",
    "calibrate",
    "combine_data",
    "compare",
    "compare_plot",
    "cross_validate",
    "demo_data",
    "direct",
    "eblup",
    "ebp",
    "eq_inc",
    "eq_ss",
    "fh",
    "flex",
    "gini",
    "gpg",
    "load",
    "map_plot",
    "mfh",
    "neighbours",
    "pareto_qplot",
    "pareto_tail",
    "prepare_table",
    "qsr",
    "rank_plot",
    "read_table",
    "rmpg",
    "snakefile",
    "spatialcor_tests",
    "step",
    "weighted_mean",
    "weighted_median",
    "weighted_quantile",
    "write_csv",
    "write_excel",
    "write_geopackage",
    "write_ods",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'saepipe' has no attribute '{name}'")
    globals()[name] = value = getattr(import_module(f"saepipe.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
