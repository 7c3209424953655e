"""The wording of what a user must know about an area-level fit and its MSEs."""

from collections.abc import Sequence

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.model import Limit
from saepipe.indicators.catalogue import CATALOGUE

IMPLAUSIBLE = 20  # times the direct variance
NOTABLE_LEAN = 0.05  # of the direct estimates' mean size
SIGNIFICANT_LEAN = 2.5  # standard errors

_LIMITS = {
    Limit.NO_DOMAIN_EFFECTS: (
        "The variance of the domain effects ended on its bound, 0. The estimates then ignore each domain's own "
        "sample, and their MSEs are unreliable.{remedy}"
    ),
    Limit.INTERVAL: (
        "The variance of the domain effects ended on a bound of its interval, at {sigma2_u:.6g}. Widen the interval."
    ),
    Limit.SPATIAL_CORRELATION: (
        "The spatial correlation ended on its bound, {rho:.3f}, so the MSEs are unreliable. Try a model without it."
    ),
    Limit.SWAMPED_COVARIATES: (
        "The errors in ci are as large as the covariates' own variation, so part of the regression was dropped. "
        "Check ci."
    ),
    Limit.PRETEST: (
        "The pretest found no domain effects (p = {pretest_p:.2g}), so the estimates are the regression's and ignore "
        "each domain's own sample. Their MSEs are too small if there are effects that the test has missed."
    ),
    Limit.SEPARATION: (
        "The fit ended on a bound: some category or range of a covariate has only shares of 0, or only of 1, or nearly "
        "all shares are such. Estimates and MSEs are unreliable there. Merge categories, or use fewer terms."
    ),
    Limit.NO_LASTING_EFFECTS: (
        "The variance of the lasting domain effects ended on its bound, 0. Whatever the years of a domain share is "
        "put down to their correlation over time."
    ),
    Limit.NO_TIME_EFFECTS: (
        "The variance of the effects by year ended on its bound, 0. A domain then changes only as its covariates do, "
        "and the intervals of the changes are too narrow."
    ),
    Limit.TIME_CORRELATION: (
        "The correlation over time ended on its bound, {rho_time:.3f}, so the MSEs are unreliable. "
        "Try temporal 'independent'."
    ),
    Limit.NO_EFFECTS_OF_A_RESPONSE: (
        "The variance of the domain effects ended on its bound, 0, for {without_effects}. Those estimates are the "
        "regression's, and their MSEs are unreliable."
    ),
    Limit.DEPENDENT_RESPONSES: (
        "The correlations of the domain effects ended on their bound: one response's effects follow exactly from the "
        "others'. The MSEs may then be too small. More domains, or fewer responses, would help."
    ),
}


def of_fit(
    fit: AreaFit, limits: list[Limit], statistics: dict[str, float], maxit: int, could_adjust: bool
) -> list[str]:
    """`could_adjust` says whether the model has a method that keeps the variance from 0."""
    vanished = [
        name.removeprefix("sigma2_u_") for name, value in statistics.items() if "sigma2_u_" in name and not value
    ]
    facts = statistics | {
        "remedy": " Method 'amrl' keeps it positive." if could_adjust else "",
        "without_effects": listing(vanished),
    }
    unsettled = f"The fit has not converged within maxit = {maxit} iterations. Raise maxit, or simplify the model."
    return ([] if fit.converged else [unsettled]) + [_LIMITS[limit].format_map(facts) for limit in limits]


def _is_no_mean(response: str) -> bool:
    """Only its name can tell; with several lines it has a suffix."""
    kinds = [kind for name, kind in CATALOGUE.items() if f"{response}_".startswith(f"{name}_")]
    return any(kind.is_total or not kind.additive for kind in kinds)


def of_groups(responses: list[str], changing: Sequence[str], mse_method: str | None) -> list[str]:
    notes = [
        f"For the levels and overall, {name} is the population-weighted mean of the domains' values. That is not the "
        f"{name} of the group as a whole."
        for name in responses
        if _is_no_mean(name)
    ]
    if changing:
        notes.append(
            f"{listing(changing)} did not have the same domains in all years, which is part of their changes. Give "
            "every domain a row with covariates in every year."
        )
    if mse_method == "pseudo":
        notes.append("mse_type 'pseudo' gives no MSE for the overall mean. mse_type 'boot' does.")
    return notes


def lean(name: str, direct: Array, estimate: Array, is_expected: bool) -> list[str]:
    """The mean of all direct estimates is unbiased. The model's is not, where weights depend on the estimates."""
    known = ~np.isnan(direct)
    differences = (estimate - direct)[known]
    direct_mean, shift = direct[known].mean(), differences.mean()
    are_shares = direct[known].min() >= 0 and direct[known].max() <= 1
    room = min(direct_mean, 1 - direct_mean) if are_shares else np.abs(direct[known]).mean()
    significant = is_expected or abs(shift) > SIGNIFICANT_LEAN * differences.std() / np.sqrt(known.sum())
    if not (significant and abs(shift) > NOTABLE_LEAN * room):
        return []
    remedy = (
        "Try family 'binomial', or no transformation with smooth_variances."
        if are_shares
        else "Try another transformation, or benchmark the estimates."
    )
    return [
        f"The estimates of {name} lean {'high' if shift > 0 else 'low'}: their mean is {direct_mean + shift:.3g} "
        f"where that of the direct estimates is {direct_mean:.3g}. A transformation can cause that, and so "
        f"can variances, or a choice of domains, that depend on the estimates themselves. {remedy}"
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
