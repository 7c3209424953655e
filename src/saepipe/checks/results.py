"""What a result's own numbers and its report show."""

from collections.abc import Sequence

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
