"""The warnings about a survey and a census that all their models share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.options.unit import QUADRATURE_FROM

FEW_VALUES = 7
LARGEST_HOUSEHOLDS = 10, 100  # a mean and a maximum that sizes of households do not reach


def few_values(y: Array, response: str) -> list[str]:
    count = len(np.unique(y))
    if count == 2:
        return [
            f"'{response}' has only two values, but is modelled as if it were continuous, so its estimates can be far "
            "off. Code it as 0 and 1, and use ebp with family 'binomial'."
        ]
    if count <= FEW_VALUES and len(y) > 5 * count:
        return [
            f"'{response}' has only {count} different values, but is modelled as if it were continuous. Trust only its "
            "mean. For the share above a value, make a 0/1 column and use ebp with family 'binomial'."
        ]
    return []


def census_of_counts(column: str, sizes: Array, populations: Array, squared: Array, all_distinct: bool) -> list[str]:
    """`all_distinct`: no two rows of a domain are alike, although many in the survey are."""
    mean = populations.sum() / sizes.sum()
    typical_largest = (squared / populations).max()
    counts_units = (
        mean > LARGEST_HOUSEHOLDS[0] or typical_largest > LARGEST_HOUSEHOLDS[1] or (all_distinct and mean > 1.5)
    )
    effective_sizes = populations**2 / squared
    if not counts_units or np.median(effective_sizes) >= QUADRATURE_FROM:
        return []
    return [
        f"pop_weights '{column}' averages {mean:,.1f}, so a census row seems to stand for many households. Each row is "
        "simulated as one household with one value, which understates inequality and overstates the MSEs. "
        "Repeat each row as often as it counts, and keep pop_weights for sizes of households."
    ]


def census_smaller(domains: Sequence[str], n_sample: Array, n_census: Array) -> list[str]:
    if not len(short := np.flatnonzero(n_census < n_sample)):
        return []
    cases = [f"'{domains[at]}' ({n_census[at]:,.0f} against {n_sample[at]:,.0f})" for at in short.tolist()]
    return [
        f"The census has fewer units than the survey in {counted(len(short), 'domain')}: "
        f"{listing(cases, 6, quote=False)}. It must list the whole population. Check that the two tables are not "
        "swapped or cut short; for a table of domain means, use eblup."
    ]


def far_predictions(domains: Sequence[str]) -> list[str]:
    if not domains:
        return []
    return [
        f"In {listing(domains)}, some census units have predictions far beyond any in the survey, and can dominate "
        "the mean and inequality. Look for outliers or missing-value codes among their covariates."
    ]


def oversampling(weighted: bool) -> str:
    return "" if weighted else " If the survey oversamples by design, give its weights."


def covariate_gaps(national: pd.DataFrame, by_level: pd.DataFrame | None, weighted: bool) -> list[str]:
    notes = []
    for row in national[national["far"]].itertuples():
        spread = "" if np.isnan(row.census_sd) else f" (sd {row.census_sd:.4g})"
        gap = f", a gap of {abs(row.z):.1f} standard errors within the sampled domains"
        errors = gap if 3 < abs(row.z) < 1000 else ""
        notes.append(
            f"The covariate {row.term} has mean {row.survey_mean:.4g} (sd {row.survey_sd:.4g}) in the survey but "
            f"{row.census_mean:.4g}{spread} in the census{errors}. Check that unit and coding are the same, "
            f"or leave it out.{oversampling(weighted)}"
        )
    if by_level is not None:
        local = by_level[by_level["far"] & ~by_level["term"].isin(national["term"][national["far"]])]
        for (level, term), rows in local.groupby(["level", "term"], sort=False):
            notes.append(
                f"The covariate {term} differs between the survey and the census in {level} {listing(rows['domain'])}. "
                "Check how it was coded there, or leave it out."
            )
    return notes
