"""What is doubtful in a table of areas, and in an area-level model."""

from collections.abc import Sequence

import numpy as np

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding
from saepipe.indicators.catalogue import CATALOGUE

IMPLAUSIBLE = 20  # times the direct variance
NOTABLE_LEAN = 0.05  # of the direct estimates' mean size
SIGNIFICANT_LEAN = 2.5  # standard errors

_RESPONSE = "{% if response is defined %}{{ response }}: {% endif %}"  # a model of several responses says which
_FOR_SHARES = "For shares, family 'binomial' with eff_smpsize takes 0 and 1 as data."

# The rows and the years

AREAS_WITHOUT_COVARIATES = Check(
    "areas-without-covariates",
    "caution",
    "Rows of a table by year lack a covariate, and get no estimate",
    "{{ domains | counted('row') }} had no value for {{ columns | listing }}, and neither took part in the fit nor "
    "got an estimate: {{ domains | named }}.",
)
YEARS_NOT_NUMBERS = Check(
    "years-not-numbers",
    "caution",
    "The periods are texts, and were taken as evenly spaced",
    "The years are not numbers, so they were taken as evenly spaced, in the order {{ years | listing }}. "
    "If that is wrong, give them as numbers.",
)
YEARS_UNEVEN = Check(
    "years-uneven",
    "caution",
    "The gaps between the periods differ so much that they may be codes",
    "The gaps between the years run from {{ shortest | figure('g') }} to {{ longest | figure('g') }}, and were taken "
    "as lengths of time. If they are codes such as 202412 for a month or 2024.4 for a quarter, number the periods "
    "instead.",
)
TOO_FEW_YEARS = Check(
    "too-few-years",
    "caution",
    "There are too few years for a correlation over time, and the model has none",
    "No domain has direct estimates in more than two years, too few to tell a correlation over time from a "
    "lasting effect. The model was fitted with temporal 'independent'.",
)

# The direct variances

MISSING_VARIANCES = Check(
    "missing-variances",
    "caution",
    "Direct estimates without a variance were left out of the fit",
    _RESPONSE + "The direct variance is missing in {{ domains | counted('domain') }}, treated as unsampled: "
    "{{ domains | named(30) }}. smooth_variances would keep them in the fit.",
)
ZERO_VARIANCES = Check(
    "zero-variances",
    "caution",
    "Direct estimates with a variance of 0, or nearly, were left out of the fit",
    _RESPONSE + "The direct variance is 0{% if nearly %}, or negligible against the other domains',{% endif %} in "
    "{{ domains | counted('domain') }}, treated as unsampled: {{ domains | named(30) }}. If these samples had no "
    "case, or only cases, leaving them out biases all estimates. smooth_variances would keep them in the fit. "
    + _FOR_SHARES,
)
VARIANCES_SMOOTHED = Check(
    "variances-smoothed",
    "note",
    "The direct variances were replaced by a function of the sample size",
    _RESPONSE + "The direct variances were replaced by a smooth function of the sample size, proportional to "
    "n^{{ power | figure('.2f') }}.",
)
_SHRUNK = (
    "The direct variances were shrunk towards a function of the sample size, proportional to "
    "n^{{ power | figure('.2f') }}{% if bound == 'upper' %}. Its weight ended on its upper bound: they differ from it "
    "only by chance, so it all but replaces them.{% elif bound == 'lower' %}. Its weight ended on its lower bound: it "
    "explains them badly. Check vardir and vardir_df.{% else %}, which counts as much as "
    "{{ degrees | figure('.3g') }} degrees of freedom.{% endif %}"
    "{% if not converged %} Its fit has not converged.{% endif %}"
)
VARIANCES_SHRUNK = Check(
    "variances-shrunk", "note", "The direct variances were shrunk towards a function of the sample size", _SHRUNK
)
VARIANCES_SHRUNK_BADLY = Check(
    "variances-shrunk-badly", "caution", "The function that the variances were shrunk towards fits them badly", _SHRUNK
)
LOGIT_AT_AN_END = Check(
    "logit-of-0-or-1",
    "caution",
    "Shares of 0 or 1 get almost no weight on the logit scale",
    "The share is 0 or 1 in {{ domains | counted('domain') }}: {{ domains | named }}. The logit gives them almost no "
    "weight, which biases all estimates: too high for a rare share. " + _FOR_SHARES,
)
MISSING_COVARIANCES = Check(
    "missing-covariances",
    "caution",
    "A missing covariance of two direct estimates was taken as 0",
    "The covariance of {{ first }} and {{ second }} is missing in {{ domains | counted('domain') }}, and was taken "
    "as 0: {{ domains | named }}.",
)
SINGULAR_COVARIANCES = Check(
    "singular-covariances",
    "caution",
    "The sampling errors of several responses are perfectly correlated",
    "The responses' sampling errors are perfectly correlated in {{ domains | counted('domain') }}, as in a sample of "
    "few clusters: {{ domains | named }}. Their correlations were lowered a little, but the MSEs there may be too "
    "small.{% if not pooled %} smooth_variances would pool them.{% endif %}",
)

# Where the fit ended

FH_NOT_CONVERGED = Check(
    "fh-not-converged",
    "serious",
    "The fit of an area-level model has not converged",
    "The fit has not converged within maxit = {{ maxit }} iterations. Raise maxit, or simplify the model.",
)
NO_DOMAIN_EFFECTS = Check(
    "fh-no-domain-effects",
    "caution",
    "The variance of the domain effects is 0, so the estimates are the regression's",
    "The variance of the domain effects ended on its bound, 0. The estimates then ignore each domain's own sample, "
    "and their MSEs are unreliable.{% if could_adjust %} Method 'amrl' keeps it positive.{% endif %}",
)
VARIANCE_AT_INTERVAL = Check(
    "fh-variance-at-interval",
    "caution",
    "The variance of the domain effects ended on a limit that `interval` sets",
    "The variance of the domain effects ended on a bound of its interval, at {{ variance | figure('.6g') }}. "
    "Widen the interval.",
)
SPATIAL_CORRELATION_AT_BOUND = Check(
    "spatial-correlation-at-bound",
    "caution",
    "The spatial correlation ended on its bound",
    "The spatial correlation ended on its bound, {{ rho | figure('.3f') }}, so the MSEs are unreliable. "
    "Try a model without it.",
)
SWAMPED_COVARIATES = Check(
    "swamped-covariates",
    "caution",
    "The covariates' measurement errors are as large as their variation",
    "The errors in ci are as large as the covariates' own variation, so part of the regression was dropped. Check ci.",
)
PRETEST_FOUND_NO_EFFECTS = Check(
    "pretest-found-no-effects",
    "caution",
    "The pretest found no domain effects, so the estimates are the regression's",
    "The pretest found no domain effects (p = {{ p | figure('.2g') }}), so the estimates are the regression's and "
    "ignore each domain's own sample. Their MSEs are too small if there are effects that the test has missed.",
)
SEPARATED_SHARES = Check(
    "fh-separation",
    "caution",
    "Some category or range of a covariate has only shares of 0, or only of 1",
    "The fit ended on a bound: some category or range of a covariate has only shares of 0, or only of 1, or nearly "
    "all shares are such. Estimates and MSEs are unreliable there. Merge categories, or use fewer terms.",
)
NO_LASTING_EFFECTS = Check(
    "no-lasting-effects",
    "caution",
    "The variance of the domain effects that last over the years is 0",
    "The variance of the lasting domain effects ended on its bound, 0. Whatever the years of a domain share is "
    "put down to their correlation over time.",
)
NO_TIME_EFFECTS = Check(
    "no-effects-by-year",
    "caution",
    "The variance of the effects by year is 0, so changes look too certain",
    "The variance of the effects by year ended on its bound, 0. A domain then changes only as its covariates do, "
    "and the intervals of the changes are too narrow.",
)
TIME_CORRELATION_AT_BOUND = Check(
    "time-correlation-at-bound",
    "caution",
    "The correlation over time ended on its bound",
    "The correlation over time ended on its bound, {{ rho | figure('.3f') }}, so the MSEs are unreliable. "
    "Try temporal 'independent'.",
)
NO_EFFECTS_OF_A_RESPONSE = Check(
    "no-effects-of-a-response",
    "caution",
    "The variance of the domain effects is 0 for some of the responses",
    "The variance of the domain effects ended on its bound, 0, for {{ responses | listing }}. Those estimates are "
    "the regression's, and their MSEs are unreliable.",
)
DEPENDENT_RESPONSES = Check(
    "dependent-responses",
    "caution",
    "One response's domain effects follow exactly from the others'",
    "The correlations of the domain effects ended on their bound: one response's effects follow exactly from the "
    "others'. The MSEs may then be too small. More domains, or fewer responses, would help.",
)

# The selection of terms

TERM_NOT_TRIED = Check(
    "term-not-tried",
    "caution",
    "`step` could not fit the model with a term",
    "The term {{ term }} could not be tried: {{ error }}",
)
SELECTED_BY_ML = Check(
    "selected-by-ml",
    "note",
    "`step` compared the models by maximum likelihood",
    "The terms were selected by ML, and the final model was then fitted by '{{ method }}'.",
)

# Groups of domains

MEAN_OF_DOMAINS = Check(
    "mean-of-domains",
    "caution",
    "A group's value is the mean of its domains', though the indicator is no mean",
    "For the levels and overall, {{ indicator }} is the population-weighted mean of the domains' values. That is not "
    "the {{ indicator }} of the group as a whole.",
)
CHANGING_GROUPS = Check(
    "changing-groups",
    "caution",
    "Groups do not have the same domains in all years",
    "{{ domains | named }} did not have the same domains in all years, which is part of their changes. Give every "
    "domain a row with covariates in every year.",
)
NO_OVERALL_MSE = Check(
    "no-overall-mse",
    "note",
    "The MSE method gives none for the overall mean",
    "mse_type 'pseudo' gives no MSE for the overall mean. mse_type 'boot' does.",
)


def _is_no_mean(response: str) -> bool:
    """Only its name can tell; with several lines it has a suffix."""
    kinds = [kind for name, kind in CATALOGUE.items() if f"{response}_".startswith(f"{name}_")]
    return any(kind.is_total or not kind.additive for kind in kinds)


def of_groups(responses: list[str], changing: Sequence[str], mse_method: str | None) -> list[Finding]:
    findings = [MEAN_OF_DOMAINS(indicator=name) for name in responses if _is_no_mean(name)]
    findings += [CHANGING_GROUPS(domains=changing)] if changing else []
    return findings + ([NO_OVERALL_MSE()] if mse_method == "pseudo" else [])


# The estimates and their MSEs

ESTIMATES_LEAN = Check(
    "estimates-lean",
    "caution",
    "The model's estimates are higher or lower on average than the direct ones",
    "The estimates of {{ indicator }} lean {% if is_high %}high{% else %}low{% endif %}: their mean is "
    "{{ model | figure('.3g') }} where that of the direct estimates is {{ direct | figure('.3g') }}. A transformation "
    "can cause that, and so can variances, or a choice of domains, that depend on the estimates themselves. "
    "{% if are_shares %}Try family 'binomial', or no transformation with smooth_variances."
    "{% else %}Try another transformation, or benchmark the estimates.{% endif %}",
)
IMPLAUSIBLE_MSE = Check(
    "implausible-mse",
    "caution",
    "An MSE is many times the direct variance, so its approximation has failed",
    "The MSE is over {{ times }} times the direct variance in {{ domains | named }}, so its approximation has failed "
    "there. Use a bootstrap mse_type, or a simpler model.",
)
FH_REPLICATES_FAILED = Check(
    "fh-replicates-failed",
    "caution",
    "Replicates of an area-level model did not converge, and were left out",
    "{{ failed | figure }} of {{ planned | figure }} replicates did not converge and were left out. Raise maxit.",
)
MSE_CORRECTION_DROPPED = Check(
    "mse-correction-dropped",
    "caution",
    "The bias correction of some MSEs would have left no positive value",
    "The MSE's bias correction was dropped in {{ domains | counted('domain') }}, where it would leave no positive "
    "value: {{ domains | named }}.",
)


def rounded(value: float, digits: int) -> float:
    """To significant digits, since a field may hold no more than its text shows."""
    return float(f"{value:.{digits}g}")


def lean(name: str, direct: Array, estimate: Array, is_expected: bool) -> list[Finding]:
    """The mean of all direct estimates is unbiased. The model's is not, where weights depend on the estimates."""
    known = ~np.isnan(direct)
    differences = (estimate - direct)[known]
    direct_mean, shift = direct[known].mean(), differences.mean()
    are_shares = direct[known].min() >= 0 and direct[known].max() <= 1
    room = min(direct_mean, 1 - direct_mean) if are_shares else np.abs(direct[known]).mean()
    significant = is_expected or abs(shift) > SIGNIFICANT_LEAN * differences.std() / np.sqrt(known.sum())
    if not (significant and abs(shift) > NOTABLE_LEAN * room):
        return []
    means = {"model": rounded(direct_mean + shift, 3), "direct": rounded(direct_mean, 3)}
    return [ESTIMATES_LEAN(indicator=name, is_high=shift > 0, are_shares=are_shares, **means)]


def implausible_mse(ids: Array, mse: Array, direct_variances: Array) -> list[Finding]:
    names = ids[mse > IMPLAUSIBLE * direct_variances]
    return [IMPLAUSIBLE_MSE(times=IMPLAUSIBLE, domains=names)] if len(names) else []
