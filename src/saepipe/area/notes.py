"""The wording of what a user must know about an area-level fit and its MSEs."""

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.area.areas import AreaFit
from saepipe.area.model import Limit

IMPLAUSIBLE = 20  # times the direct variance
NOTABLE_LEAN = 0.05  # of the direct estimates' mean
SIGNIFICANT_LEAN = 2.5  # standard errors

_LIMITS = {
    Limit.NO_DOMAIN_EFFECTS: (
        "The variance of the domain effects ended on its bound, 0. The estimates then ignore each domain's own "
        "sample, and their MSEs are unreliable.{remedy}"
    ),
    Limit.INTERVAL: (
        "The variance of the domain effects ended on a bound of its interval, at {fit.sigma2:.6g}. Widen the interval."
    ),
    Limit.SPATIAL_CORRELATION: (
        "The spatial correlation ended on its bound, {fit.rho:.3f}, so the MSEs are unreliable. Try a model without it."
    ),
    Limit.SWAMPED_COVARIATES: (
        "The errors in ci are as large as the covariates' own variation, so part of the regression was dropped. "
        "Check ci."
    ),
}


def of_fit(fit: AreaFit, limits: list[Limit], maxit: int, could_adjust: bool) -> list[str]:
    """`could_adjust` says whether the model has a method that keeps the variance from 0."""
    remedy = " Method 'amrl' keeps it positive." if could_adjust else ""
    unsettled = f"The fit has not converged within maxit = {maxit} iterations. Raise maxit, or simplify the model."
    return ([] if fit.converged else [unsettled]) + [_LIMITS[limit].format(fit=fit, remedy=remedy) for limit in limits]


def lean(name: str, direct: Array, estimate: Array, is_expected: bool) -> list[str]:
    """The mean of all direct estimates is unbiased. The model's is not, where weights depend on the estimates."""
    known = ~np.isnan(direct)
    differences = (estimate - direct)[known]
    direct_mean, shift = direct[known].mean(), differences.mean()
    are_shares = direct[known].min() >= 0 and direct[known].max() <= 1
    room = min(direct_mean, 1 - direct_mean) if are_shares else abs(direct_mean)
    significant = is_expected or abs(shift) > SIGNIFICANT_LEAN * differences.std() / np.sqrt(known.sum())
    if not (significant and abs(shift) > NOTABLE_LEAN * room):
        return []
    remedy = "Try family 'binomial'." if are_shares else "Try another transformation, smooth_variances or benchmarking."
    return [
        f"The estimates of {name} lean {'high' if shift > 0 else 'low'}: their mean is {direct_mean + shift:.3g} "
        f"where that of the direct estimates is {direct_mean:.3g}. This is a bias if the variances, or the domains "
        f"left out, depend on the estimates themselves. {remedy}"
    ]


def implausible_mse(ids: Array, mse: Array, direct_variances: Array) -> list[str]:
    if not len(names := ids[mse > IMPLAUSIBLE * direct_variances]):
        return []
    return [
        f"The MSE is over {IMPLAUSIBLE} times the direct variance in {listing(names)}, so its approximation has "
        "failed there. Use a bootstrap mse_type, or a simpler model."
    ]


def failed_replicates(failed: int, planned: int) -> list[str]:
    if not failed:
        return []
    return [f"{failed:,} of {planned:,} replicates did not converge and were left out. Raise maxit."]


def dropped_correction(names: Array) -> list[str]:
    if not len(names):
        return []
    return [
        f"The MSE's bias correction was dropped in {counted(len(names), 'domain')}, where it would leave no positive "
        f"value: {listing(names)}."
    ]
