"""Each estimator's own functions, for its row in the table of estimators.

They are imported on first use: a job needs one estimator, and all of them take half a second.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from saepipe._resampling import Fitted
from saepipe.options.base import EstimatorOptions
from saepipe.options.estimators import Estimator, Outline


class _Engine(NamedTuple):
    fit: Callable[..., Fitted]
    outline: Callable[..., Outline]


def _engine(name: str) -> _Engine:
    match name:
        case "flex":
            from saepipe.unit.flex.fitting import fit_flex, outline_flex

            return _Engine(fit_flex, outline_flex)
        case "ebp":
            from saepipe.unit.ebp.fitting import fit_ebp, outline_ebp

            return _Engine(fit_ebp, outline_ebp)
        case "eblup":
            from saepipe.unit.eblup.fitting import fit_eblup, outline_eblup

            return _Engine(fit_eblup, outline_eblup)
        case "fh":
            from saepipe.area.api import fit_fh_analysis, outline_fh

            return _Engine(fit_fh_analysis, outline_fh)
        case "mfh":
            from saepipe.area.joint.fitting import fit_mfh, outline_mfh

            return _Engine(fit_mfh, outline_mfh)
    from saepipe.survey.fitting import fit_direct, fit_laeken, outline_direct, outline_laeken

    if name == "direct":
        return _Engine(fit_direct, outline_direct)
    return _Engine(partial(fit_laeken, name), partial(outline_laeken, name))


def fit(row: Estimator, options: EstimatorOptions, tables: Mapping[str, Any]) -> Fitted:
    return _engine(row.name).fit(options, **tables)


def outline(row: Estimator, options: EstimatorOptions, tables: Mapping[str, Any]) -> Outline:
    """Reads the data as the fit would, and raises the same errors."""
    return _engine(row.name).outline(options, **tables)
