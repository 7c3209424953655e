"""What is doubtful in a unit-level model's fit and in its predictions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding

HEAVY_TAILS = 6  # in kurtosis; about where the validation finds poverty rates off by a tenth
UNEQUAL_SPREAD = 0.005  # for each of two tests
INFLUENTIAL = 1.0  # Cook's distance at which β leaves about its 50% confidence region
FIFTHS_RATIOS = ("Quintile_Share", "S80_S20", "qsr")

RESIDUALS_NOT_NORMAL = Check(
    "ebp-residuals",
    "caution",
    "The EBP's residuals have unequal spread or heavy tails",
    "{% if p_values %}The residuals' spread differs {% for by, p in p_values.items() %}"
    "{% if by == 'domain' %}between domains{% else %}with the fitted value{% endif %} "
    "(p {% if p %}= {{ p | figure('.3f') }}{% else %}< 0.001{% endif %}){% if not loop.last %} and {% endif %}"
    "{% endfor %}, but the model takes it to be the same everywhere. The intervals of inequality and poverty are "
    "therefore too short. {% endif %}"
    "{% if kurtosis %}The residuals have heavy tails (kurtosis {{ kurtosis | figure('.1f') }}, against 3 for a "
    "normal). That biases poverty rates, and MSEs of inequality need boot_type 'wild'. Check for outliers, and compare "
    "with direct estimates{% if p_values %}. Use flex, which lets the spread differ and{% else %}; flex{% endif %} "
    "keeps the residuals' own shape.{% else %}Use flex, which lets the spread differ.{% endif %}",
)
EBLUP_SPREAD = Check(
    "eblup-unequal-spread",
    "caution",
    "The EBLUP's residuals spread more in some domains than in others",
    "The residuals' spread differs between domains, but the model takes it to be the same everywhere. The MSEs "
    "are right on average, and too small where values vary most.",
)
EBLUP_SHARES = Check(
    "eblup-shares-out-of-range",
    "caution",
    "The EBLUP of a share is outside 0 to 1",
    "Some shares are outside 0 to 1. With family 'binomial', ebp and fh keep them inside.",
)
NO_DOMAIN_VARIANCE = Check(
    "unit-domain-variance-zero",
    "caution",
    "A unit-level model finds no variance between domains",
    "The variance of the domain effects is estimated as 0. The estimates then rest on the covariates alone, "
    "and their MSEs are likely too small.",
)
INFLUENTIAL_SAMPLES = Check(
    "influential-samples",
    "caution",
    "A unit-level model's coefficients hang on the sample of one domain",
    "The coefficients would change much without the sample of {{ domains | named }} (Cook's distance over "
    "{{ limit | figure('g') }}). Check the records there.",
)
VALUES_SHIFTED = Check(
    "response-shifted",
    "caution",
    "All values were shifted before the transformation, as some are not positive",
    "{{ count | figure }} sampled values are zero or negative, so all were shifted by up to "
    "{{ shift | figure(',.6g') }} before the transformation. Check the residuals; 'log.shift' may fit better.",
)
LAMBDA_ON_BOUND = Check(
    "lambda-on-bound",
    "caution",
    "The transformation's parameter ended on a bound of its interval",
    "The transformation parameter lambda ended on a bound of its interval, {{ low | figure('g') }} to "
    "{{ high | figure('g') }}. Widen the interval, or try another transformation.",
)
SEPARATED_UNITS = Check(
    "units-separated",
    "caution",
    "A group has no case, or only cases, in the survey, so its coefficient is infinite",
    "Some sampled units are predicted as certain, so a coefficient has no finite estimate"
    "{% if terms %} ({{ terms | listing }}){% endif %}. Such a group has no case, or only cases, in the survey. "
    "Merge it with another, or drop the term.",
)
FAR_PREDICTIONS = Check(
    "census-predictions-far",
    "caution",
    "Some census units have predictions far beyond any in the survey",
    "In {{ domains | named }}, some census units have predictions far beyond any in the survey, and can dominate "
    "the mean and inequality. Look for outliers or missing-value codes among their covariates.",
)
DRAWS_CAPPED = Check(
    "draws-capped",
    "caution",
    "A negative lambda gave draws so large that they were capped",
    "With a negative lambda, {{ share | figure('.2g') }} of the draws were capped at {{ factor }} times the survey's "
    "largest value. Means and inequality depend on that cap; consider transformation 'log' or 'dual'.",
)
UNDEFINED_DRAWS = Check(
    "undefined-in-draws",
    "caution",
    "An indicator had no value in some of the EBP's draws",
    "{{ indicators | listing(quote=False) }} was undefined in some draws ({{ count | figure }} values in all), which "
    "were left out of the average.",
)
UNDEFINED_REPLICATES = Check(
    "undefined-in-unit-replicates",
    "caution",
    "An indicator had no value in some of a unit-level model's replicates",
    "{{ indicators | listing(quote=False) }} was undefined in some replicates, which were left out of its MSE. "
    "The table 'replicates' counts those that were used.",
)
NEGATIVE_FIFTH = Check(
    "bottom-fifth-not-positive",
    "caution",
    "The bottom fifth's predicted income can be 0 or less, so a ratio to it means nothing",
    "The bottom fifth's income can be 0 or less in {{ domains | named }}, so {{ indicators | listing(quote=False) }} "
    "is meaningless there. Use the Gini coefficient"
    "{% if transforms %}, or a transformation that keeps incomes positive{% endif %}.",
    merges=("indicators",),
)
MEAN_NEAR_ZERO = Check(
    "mean-near-zero",
    "caution",
    "A domain's predicted mean can be near 0, so its Gini coefficient means nothing",
    "The mean can be near 0 in {{ domains | named }}, so {{ indicators | listing(quote=False) }} is meaningless there. "
    "Use quantiles, or set losses to 0.",
    merges=("indicators",),
)
QUADRATURE_FORCED = Check(
    "quadrature-forced",
    "caution",
    "The quadrature engine was forced on small domains",
    "The quadrature engine was forced on {{ count | counted('domain') }} of under {{ size | figure }} units, where "
    "quantiles and inequality can be off by over 1%. engine 'auto' simulates those.",
)


def residuals_not_normal(statistics: Mapping[str, float]) -> list[Finding]:
    """For an estimator that rests on normal errors of one spread."""
    tests = {by: statistics[f"spread_{by}_p"] for by in ("domain", "fitted")}
    failed = {by: 0 if p < 0.001 else round(p, 3) for by, p in tests.items() if p < UNEQUAL_SPREAD}
    kurtosis = round(statistics["residual_kurtosis"], 1) if statistics["residual_kurtosis"] > HEAVY_TAILS else None
    return [RESIDUALS_NOT_NORMAL(p_values=failed, kurtosis=kurtosis)] if failed or kurtosis else []


def no_domain_variance(statistics: Mapping[str, float]) -> list[Finding]:
    return [] if statistics["sigma2_u"] > 0 else [NO_DOMAIN_VARIANCE()]


def influential_samples(influence: pd.DataFrame) -> list[Finding]:
    domains = influence["domain"][influence["distance"] > INFLUENTIAL]
    return [INFLUENTIAL_SAMPLES(domains=domains, limit=INFLUENTIAL)] if len(domains) else []


def eblup_doubts(statistics: Mapping[str, float], y: Array, estimates: Array, has_mse: bool) -> list[Finding]:
    findings = []
    if has_mse and statistics["spread_domain_p"] < UNEQUAL_SPREAD:
        findings.append(EBLUP_SPREAD())
    if np.isin(y, (0, 1)).all() and ((estimates < 0) | (estimates > 1)).any():
        findings.append(EBLUP_SHARES())
    return findings
