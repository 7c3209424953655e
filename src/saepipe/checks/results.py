"""What a result's own numbers and its report show."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding

UNDEFINED_ESTIMATES = Check(
    "undefined-estimates",
    "note",
    "An indicator has no value in some domains, as a ratio to 0 has none",
    "{{ indicator }} is undefined in {{ domains | counted('domain') }}: {{ domains | named }}.",
)
OUT_OF_RANGE = Check(
    "out-of-range",
    "caution",
    "Estimates lie outside their indicator's range",
    "{{ indicator }} is outside its range of {{ low | figure('g') }} to {{ high | figure('g') }} in "
    "{{ domains | named }}. {% if cause == 'linear' %}"
    "In fh, family 'binomial' or transformation 'arcsin' keeps a share in range."
    "{% else %}The model predicts negative values there."
    "{% if cause == 'transformation' %} Try another transformation.{% endif %}{% endif %}",
)
WEAK_MODEL = Check(
    "weak-model",
    "caution",
    "The covariates explain little or nothing",
    "{% if cause == 'no_covariates' %}The model has no covariates{% elif cause == 'no_term' %}"
    "No term of the model is significant{% if r2 is not none %}, and its R² is {{ r2 | figure('.2f') }}{% endif %}"
    "{% else %}The covariates explain little: R² is {{ r2 | figure('.2f') }}{% endif %}. "
    "Estimates for domains with little or no sample are then close to the overall average, whatever the truth. "
    "Look for better covariates.",
)
MODEL_DIFFERS = Check(
    "model-differs-from-survey",
    "caution",
    "Brown's test finds the model further from the direct estimates than chance allows",
    "The model differs from the direct estimates by more than chance (Brown's test): {% for part in parts %}"
    "{% if part.scope == 'domains' %}over the domains{% elif part.scope == 'whole' %}for the whole population"
    "{% else %}by {{ part.level }}{% endif %} in {{ part.indicators | listing(3, quote=false) }}"
    "{{ '.' if loop.last else ';' }} {% endfor %}It may be biased, or its intervals too short.",
)
FEW_PUBLISHABLE = Check(
    "few-publishable",
    "caution",
    "Most estimates of the leading indicator are too imprecise to publish",
    "{{ title }}: {% if publishable %}only {{ publishable | figure }}{% else %}none{% endif %} of the "
    "{{ count | figure }} estimates are precise enough to publish.",
)
LEVEL_UNUSED = Check(
    "level-unused",
    "caution",
    "`shapes.levels` names a level that no analysis has",
    "No analysis has '{{ level }}' as its domains or among its levels."
    "{% if areas %} They have {{ areas | listing }}.{% endif %}",
)
# A report knows the places' names and the indicators' units, so it words `sample-contradicts-model` with them.
CONTRADICTION_IN_REPORT = (
    "The survey contradicts the model in {{ places | listing(5, quote=false) }}. At worst, “{{ meaning }}”"
    "{% if places | length > 1 %} in {{ places[0] }}{% endif %}{% if year %} in {{ year }}{% endif %} is {{ model }} "
    "against a direct {{ direct }}. Look for what the covariates miss there."
)
WEAK_R2 = 0.1


def weak_model(coefficients: pd.DataFrame, statistics: Mapping[str, float], significant: float) -> list[Finding]:
    if coefficients.empty:
        return []
    p = coefficients["p_value"][~coefficients.index.str.contains("Intercept")]
    known = (statistics.get(name, np.nan) for name in ("r2_marginal", "r2_fh", "r2_adjusted"))
    r2 = next((max(value, 0) for value in known if np.isfinite(value)), None)
    causes = {
        "no_covariates": p.empty,
        "no_term": p.notna().any() and not (p < significant).any(),
        "low_r2": r2 is not None and r2 < WEAK_R2,
    }
    return [WEAK_MODEL(cause=cause, r2=r2 and round(r2, 2)) for cause, applies in causes.items() if applies][:1]


def undefined_estimates(estimates: pd.DataFrame) -> list[Finding]:
    undefined = estimates[estimates["estimate"].isna()].groupby("indicator", sort=False)
    return [UNDEFINED_ESTIMATES(indicator=name, domains=rows["domain"]) for name, rows in undefined]


def out_of_range(estimates: pd.DataFrame, indicators: Sequence[str], bounds: Array, cause: str) -> list[Finding]:
    """`cause` is `linear` for a model of areas, and for one of units `transformation` if that can be changed."""
    findings = []
    for name, (low, high) in zip(indicators, bounds, strict=True):
        outside = (estimates["estimate"] < low) | (estimates["estimate"] > high)
        if np.isfinite(low) and len(domains := estimates["domain"][outside & (estimates["indicator"] == name)]):
            findings.append(OUT_OF_RANGE(indicator=name, low=low, high=high, domains=domains, cause=cause))
    return findings
