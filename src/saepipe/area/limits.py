"""The findings about where an area-level fit has ended."""

import numpy as np

from saepipe.area.core.areas import AreaFit
from saepipe.area.core.model import Limit
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding


def limit_findings(
    fit: AreaFit, limits: list[Limit], statistics: dict[str, float], maxit: int, could_adjust: bool
) -> list[Finding]:
    """`could_adjust` says whether the model has a method that keeps the variance from 0."""
    variance, rho, rho_time, p = (statistics.get(name, np.nan) for name in ("sigma2_u", "rho", "rho_time", "pretest_p"))
    vanished = [
        name.removeprefix("sigma2_u_") for name, value in statistics.items() if "sigma2_u_" in name and not value
    ]
    findings = {
        Limit.NO_DOMAIN_EFFECTS: checks.NO_DOMAIN_EFFECTS(could_adjust=could_adjust),
        Limit.INTERVAL: checks.VARIANCE_AT_INTERVAL(variance=checks.rounded(variance, 6)),
        Limit.SPATIAL_CORRELATION: checks.SPATIAL_CORRELATION_AT_BOUND(rho=round(rho, 3)),
        Limit.SWAMPED_COVARIATES: checks.SWAMPED_COVARIATES(),
        Limit.PRETEST: checks.PRETEST_FOUND_NO_EFFECTS(p=checks.rounded(p, 2)),
        Limit.SEPARATION: checks.SEPARATED_SHARES(),
        Limit.NO_LASTING_EFFECTS: checks.NO_LASTING_EFFECTS(),
        Limit.NO_TIME_EFFECTS: checks.NO_TIME_EFFECTS(),
        Limit.TIME_CORRELATION: checks.TIME_CORRELATION_AT_BOUND(rho=round(rho_time, 3)),
        Limit.NO_EFFECTS_OF_A_RESPONSE: checks.NO_EFFECTS_OF_A_RESPONSE(responses=vanished),
        Limit.DEPENDENT_RESPONSES: checks.DEPENDENT_RESPONSES(),
    }
    return ([] if fit.converged else [checks.FH_NOT_CONVERGED(maxit=maxit)]) + [findings[limit] for limit in limits]
