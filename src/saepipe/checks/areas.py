"""What is doubtful in a table of areas, and in an area-level model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.designs import missing_codes
from saepipe.checks.finding import Check, Finding
from saepipe.indicators.catalogue import CATALOGUE

IMPLAUSIBLE = 20  # times the direct variance
NOTABLE_LEAN = 0.05  # of the direct estimates' mean size
SIGNIFICANT_LEAN = 2.5  # standard errors
AGREEING = (0.7, 1.5)  # an interval's width over that of a normal error with the same MSE
FEWEST_TO_JUDGE = 6  # areas, or degrees of freedom
FAR = 10  # a gap over the range of the other values
APART = 10  # a suspect variance over the largest other one
# The scatter of direct estimates over their variances, which is at least 1 but for chance.
LEAST_SCATTER, SMALL, TINY = 0.45, 200, 1000
_ERROR_WORDS = {"se", "sd", "ee", "std", "stderr", "stddev", "stdev", "sterr", "moe", "margin", "cv", "rse", "error"}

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
COLLINEAR_CANDIDATES = Check(
    "collinear-candidates",
    "caution",
    "`step` left out terms that the terms before them determine",
    "step left out {{ terms | listing }}: constant, or collinear with earlier terms, in the sampled areas. "
    "To keep one of these instead, put it earlier in the formula.",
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


BEYOND_DIRECT_RANGE = Check(
    "beyond-direct-range",
    "caution",
    "Estimates are negative, or above 1 or 100, though no direct estimate is",
    "The estimate of {{ indicator }} is {% if limit %}above {{ limit }}{% else %}negative{% endif %} in "
    "{{ domains | counted('domain') }}, though no direct estimate is: {{ domains | named }}. A linear model knows no "
    "range. For a rate, use family 'binomial' or transformation 'arcsin', on shares from 0 to 1."
    "{% if not limit %} For an amount, use transformation 'log'.{% endif %}",
)
_DISAGREE = "The CV and the interval of {{ indicator }} disagree in {{ domains | counted('domain') }}"
CV_AGAINST_INTERVAL = Check(
    "fh-cv-against-interval",
    "caution",
    "A bootstrap CV and the interval of a share tell of different precisions",
    _DISAGREE + ": {{ domains | named }}. The bootstrap MSE is an average over other samples, and the interval is for "
    "this one. mse_type 'analytical' gives the MSE that goes with the interval.",
)
LOPSIDED_INTERVALS = Check(
    "fh-lopsided-intervals",
    "note",
    "Intervals are lopsided, or end at a limit of the range, so their width is not what the CV suggests",
    _DISAGREE + ", where the interval is lopsided, or ends at a limit of the range: {{ domains | named }}.",
)


def beyond_direct_range(name: str, ids: Array, direct: Array, estimate: Array) -> list[Finding]:
    """For a response of no known range. Its direct estimates suggest an amount, a percentage or a share."""
    if np.nanmin(direct) < 0:
        return []
    outside = {0: estimate < -1e-9 * np.nanmax(direct)}
    if top := next((top for top in (1, 100) if np.nanmax(direct) <= top), None):
        outside[top] = estimate > top * (1 + 1e-9)
    return [BEYOND_DIRECT_RANGE(indicator=name, limit=end, domains=ids[at]) for end, at in outside.items() if at.any()]


def cv_against_interval(name: str, ids: Array, rows: pd.DataFrame, is_bootstrap: bool) -> list[Finding]:
    """`is_bootstrap`: whether the MSEs are a bootstrap's, beside intervals of another origin."""
    widths, normal = (rows["ci_upper"] - rows["ci_lower"]).to_numpy(), 3.92 * np.sqrt(rows["mse"].to_numpy())
    apart = (widths < AGREEING[0] * normal) | (widths > AGREEING[1] * normal)
    check = CV_AGAINST_INTERVAL if is_bootstrap else LOPSIDED_INTERVALS
    return [check(indicator=name, domains=ids[apart])] if apart.any() else []


# Values that are not what their column should hold

VAST_VARIANCES = Check(
    "vast-variances",
    "serious",
    "A few variances are too large to be real, as a code for 'missing' is, or its square",
    "The variance '{{ column }}' is far above all others in {{ domains | counted('domain') }}: {{ domains | named }}. "
    "That looks like a code for 'missing', perhaps squared. {% if is_smoothed %}Smoothing spreads it to all domains."
    "{% else %}The model then ignores the direct estimate.{% endif %} Empty those cells, or list the code under "
    "na_values.",
)
FAR_COVARIATE = Check(
    "area-covariate-far",
    "caution",
    "A covariate of a few areas lies far from that of all others",
    "'{{ column }}' lies far beyond its values in the other sampled domains in {{ domains | counted('domain') }}: "
    "{{ domains | named }}. The regression extrapolates to such a domain, or is bent by it. If that is a code for "
    "'missing', give the true value or remove the area; if it is real, try the covariate's log.",
)
FAR_DIRECT = Check(
    "direct-estimate-far",
    "caution",
    "A few direct estimates lie far from all others",
    "'{{ column }}' lies far beyond its other values in {{ domains | counted('domain') }}: {{ domains | named }}. "
    "That distorts the fit for all domains. If it is a code for 'missing', list it under na_values; if it is real, "
    "try method 'reblupbc' or transformation 'log'.",
)
_NO_VARIANCES = (
    "vardir takes variances: the square of a standard error, of a 90% margin of error over 1.645 (1.96 for 95%), "
    "or of a CV times the estimate."
)
NOT_SQUARED = Check(
    "vardir-not-variances",
    "serious",
    "vardir seems to hold standard errors, margins of error or CVs",
    "'{{ column }}' seems to hold standard errors, margins of error or CVs: {% if evidence == 'records' %}it is far "
    "too large for the variances of shares from samples of these sizes{% else %}{% if evidence == 'name' %}its name "
    "says so{% else %}it is far too small for the variances of {{ response }}{% endif %}, and its square fits the "
    "scatter of the direct estimates{% endif %}. " + _NO_VARIANCES,
)
VARIANCES_TOO_LARGE = Check(
    "variances-too-large",
    "serious",
    "The direct estimates scatter far less than their variances say",
    "'{{ column }}' is too large for the variances of {{ response }}, which scatters around the regression far less "
    "than sampling alone would make it. Check that it is in the estimates' unit, squared. " + _NO_VARIANCES,
)
VARIANCES_TINY = Check(
    "variances-tiny",
    "caution",
    "The variances are so small that the model leaves the direct estimates as they are",
    "'{{ column }}' is so small against the scatter of {{ response }} that the model leaves the direct estimates as "
    "they are. Check that it is in their unit, squared: the variance of a percentage is 10,000 times a share's.",
)
_TRANSFORM = (
    "Write '{{ source }} ~ …' and use the option transformation, which converts the variances and brings the "
    "estimates back, or give the variances of {{ response }}."
)
VARIANCES_UNTRANSFORMED = Check(
    "variances-untransformed",
    "serious",
    "The formula transforms the response, but the variances fit the untransformed one",
    "The response is {{ response }}, but '{{ column }}' seems to hold the variances of {{ source }}, and a formula "
    "does not transform them. " + _TRANSFORM,
)
TRANSFORMED_RESPONSE = Check(
    "transformed-response",
    "caution",
    "The formula transforms the response, and the variances may be those of the untransformed one",
    "The response is {{ response }}, and '{{ column }}' was taken as its variances, on that scale. They may be those "
    "of {{ source }}. If so, the estimates are wrong. " + _TRANSFORM,
)


def _far(values: Array, usual: Array) -> Array:
    """Beyond a gap that is many times the range of the `usual` rows on its near side, which are most of them."""
    far = np.zeros(len(values), dtype=bool)
    for signed in (values, -values):
        own = np.sort(signed[usual])
        if len(own) < FEWEST_TO_JUDGE:
            break
        start, tops = own[len(own) // 4], own[3 * len(own) // 4 :]
        ordered = np.sort(signed)
        following = np.append(ordered, -np.inf)[np.searchsorted(ordered, tops, side="right")]
        # A column that is mostly constant has no range to go by.
        is_gap = (following - tops > FAR * (tops - start)) & (tops[0] > start)
        if is_gap.any():
            far |= signed > tops[is_gap][0]
        elif tops[0] > start:
            far |= signed - tops[-1] > FAR * (tops[-1] - start)
    return far


def odd_covariate(column: str, ids: Array, values: Array, sampled: Array, is_linear: bool) -> list[Finding]:
    """`is_linear`: whether it enters the model as it is."""
    if codes := missing_codes(values, column):
        return codes
    far = _far(values, sampled)
    return [FAR_COVARIATE(column=column, domains=ids[far])] if is_linear and far.any() else []


def odd_estimates(column: str, ids: Array, values: Array, is_linear: bool) -> list[Finding]:
    if codes := missing_codes(values, column):
        return codes
    known = ~np.isnan(values)
    far = _far(values[known], known[known])
    return [FAR_DIRECT(column=column, domains=ids[known][far])] if is_linear and far.any() else []


def _is_code(values: Array) -> Array:
    """Whether they are all nines but for the last digit, as in 999, 9998 and 99.9, within rounding."""
    below = 10 ** np.ceil(np.log10(values)) - values
    steps = [np.abs(below - step) < 1e-4 * min(step, 1) + 1e-12 * values for step in (0.01, 0.1, 1, 2, 3)]
    return (values > 90) & np.any(steps, axis=0)


def odd_variances(column: str, ids: Array, y: Array, variances: Array, is_smoothed: bool) -> list[Finding]:
    """Of the rows with an estimate. A real standard error is hardly larger than the range of all estimates."""
    known = ~np.isnan(y) & (variances > 0)
    if known.sum() < FEWEST_TO_JUDGE:
        return []
    ids, y, variances = ids[known], y[known], variances[known]
    errors = np.sqrt(variances)
    suspect = (errors > 2 * np.ptp(y)) | _is_code(variances)
    for factor in (1, 1.645, 1.96):
        suspect |= _is_code(factor * errors)
    vast = suspect & (variances > APART * variances[~suspect].max(initial=0))
    if suspect.mean() > 0.75 or not vast.any():
        return missing_codes(variances, column)
    return [VAST_VARIANCES(column=column, domains=ids[vast], is_smoothed=is_smoothed)]


@dataclass
class _Scatter:
    """Of direct estimates around a regression. Over their true variances it is 1, or more by the domain effects."""

    y: Array
    x: Array

    def _residuals(self, weights: Array) -> Array:
        x, y = self.x * weights[:, None], self.y * weights
        lengths = np.linalg.norm(x, axis=0)
        x = x / np.where(lengths > 0, lengths, 1)
        return y - x @ np.linalg.lstsq(x, y)[0]

    @property
    def degrees(self) -> int:
        return len(self.y) - self.x.shape[1]

    def over(self, variances: Array) -> float:
        """By the median, which neither outliers nor a few tiny variances move."""
        squares = self._residuals(np.ones(len(self.y))) ** 2 * len(self.y) / self.degrees
        return float(np.median(squares / np.maximum(variances, 1e-150))) / 0.455  # the median of χ²₁

    def rules_out(self, variances: Array) -> bool:
        """Whether they are too large even if there were no domain effects."""
        from scipy.special import chdtr

        floored = np.maximum(variances, 1e-6 * np.median(variances) + 1e-150)
        squares = float((self._residuals(floored**-0.5) ** 2).sum())
        return squares < LEAST_SCATTER * self.degrees and chdtr(self.degrees, squares) < 1e-3

    def fits(self, variances: Array, most: float = 50) -> bool:
        return self.over(variances) < most and not self.rules_out(variances)


def _is_named_as_error(column: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", column)
    lower = {word.lower() for word in words}
    says_squared = any(word.startswith(("var", "sq")) or word in ("2", "mse", "v") for word in lower)
    return bool(lower & _ERROR_WORDS) and not says_squared


def errors_of_shares(column: str, y: Array, variances: Array, records: Array) -> list[Finding]:
    """A share's variance is p(1 − p)/n times a design effect. Only the square of a standard error comes near that."""
    inner = (y > 0) & (y < 1) & (variances > 0) & (records > 1)
    if inner.sum() < FEWEST_TO_JUDGE or np.nanmin(y) < 0 or np.nanmax(y) > 1:
        return []
    simple = (y * (1 - y) / np.where(inner, records, 1))[inner]
    # Nearly all, since variances from a few clusters can be that large in many domains.
    if np.quantile(variances[inner] ** 2 / simple, 0.2) < 0.4 or np.median(variances[inner] / simple) < 5:
        return []
    return [NOT_SQUARED(column=column, evidence="records")]


def scale_of_variances(
    column: str, response: str, y: Array, x: Array, variances: Array, source: tuple[str, Array] | None, is_log: bool
) -> list[Finding]:
    """Whether the variances, as given, can be those of the estimates.

    `source` is the name and the values of the column that the formula makes the response of, if it does so.
    `is_log` says that the model is one of the logs.
    """
    known = ~np.isnan(y) & (variances > 0) & ((y > 0) | (not is_log))
    y, variances, names = y[known], variances[known], {"column": column, "response": response}
    scatter, slopes = _Scatter(np.log(y) if is_log else y, x[known]), 1 / y**2 if is_log else 1.0
    can_judge = scatter.degrees >= FEWEST_TO_JUDGE
    is_too_large = can_judge and scatter.rules_out(slopes * variances)
    ratio = scatter.over(slopes * variances) if can_judge else 1.0
    if source and (stretch := _stretch(source[1][known], y)) is not None:
        converted = slopes * variances * stretch
        if not can_judge or scatter.fits(converted, most=TINY):
            is_told_apart = is_too_large or (ratio > 8 and scatter.fits(converted, most=ratio / 4))
            says_transformed = re.search(r"log|(?<![a-z])ln|sqrt|asin|arcsin", column.lower())
            if is_too_large or not says_transformed:
                return [(VARIANCES_UNTRANSFORMED if is_told_apart else TRANSFORMED_RESPONSE)(source=source[0], **names)]
    if not can_judge:
        return []
    # As standard errors, 95% margins, CVs and CVs in percent.
    readings = [slopes * (variances * unit) ** 2 for unit in (1, 1 / 1.96, y, y / 100)]
    by_name = _is_named_as_error(column)
    if (by_name or ratio > SMALL) and any(scatter.fits(reading) for reading in readings[: 4 if ratio > 8 else 2]):
        return [NOT_SQUARED(evidence="name" if by_name else "scatter", **names)]
    if is_too_large:
        return [VARIANCES_TOO_LARGE(**names)]
    return [VARIANCES_TINY(**names)] if ratio > TINY else []


def _stretch(source: Array, y: Array) -> Array | None:
    """The square of the slope of y by its source, which converts a variance. None if that changes little."""
    distinct, first, place = np.unique(source, return_index=True, return_inverse=True)
    if len(distinct) < 3 or np.isnan(distinct).any():
        return None
    squares = np.gradient(y[first], distinct)[place] ** 2
    return squares if (np.abs(squares - 1) > 0.2).mean() > 0.25 else None
