"""flex's warnings."""

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.options.base import Measure
from saepipe.options.unit import FlexOptions
from saepipe.results.draws import GINIS
from saepipe.unit.survey import Survey

FEW_DOMAINS = 10
FEW_VALUES = 7
MANY_ZEROS = 0.1
STRAY = 10  # times as far from the median as the next value
_RATIOS = ("Quintile_Share", "S80_S20", "qsr")


def before_fit(options: FlexOptions, survey: Survey) -> list[str]:
    y, notes = survey.y, []
    if (count := len(np.unique(y))) <= FEW_VALUES and len(y) > 5 * count:
        notes.append(
            f"'{survey.response}' has only {count} different values. If they are classes of income, the indicators "
            "are those of the classes' codes, not of incomes."
        )
    elif (share := np.mean(y == 0)) > MANY_ZEROS:
        notes.append(
            f"{share:.0%} of '{survey.response}' is 0. flex keeps that share, but takes domains with more zeros to "
            "have lower values otherwise too. Where that is not so, intervals of the mean and quantiles are too short."
        )
    distances = np.abs(y - np.median(y))
    second, first = np.argsort(distances)[-2:]
    if distances[first] > STRAY * distances[second]:
        notes.append(
            f"'{survey.response}' in row {survey.row_numbers[first]:,} of the survey is over {STRAY} times as far from "
            "the median as any other. It counts for little, but check that it is no error or missing-value code."
        )
    if len(survey.sizes) < FEW_DOMAINS:
        notes.append(
            f"The survey reaches only {counted(len(survey.sizes), 'domain')}, which tell little of how domains differ. "
            "The intervals, above all of unsampled domains, rest partly on the priors."
        )
    if survey.cluster_sizes is not None and len(survey.cluster_sizes) == len(survey.sizes):
        notes.append(
            "No domain has two sampled clusters, so their effects cannot be told from the domains'. Each sampled "
            "domain is taken to be like its one cluster, and its intervals are too short. Use larger domains."
        )
    if (options.draws + 1) * options.alpha < 2:
        notes.append(
            f"{options.draws} draws are too few for intervals at alpha {options.alpha:g}, which are therefore too "
            f"short. Ask for at least {int(np.ceil(2 / options.alpha - 1))}, and better ten times as many."
        )
    return notes


def unstable_ratio(measure: Measure, domains: pd.Series, lowest: Array, highest: Array) -> list[str]:
    """Given the extremes of each domain's draws."""
    if measure.is_custom:
        return []
    if measure.indicator in _RATIOS and (lowest < 0).any():
        return [
            f"The bottom fifth's income can be 0 or less in {listing(domains[lowest < 0])}, so {measure.label} is "
            "meaningless there. Use the Gini coefficient."
        ]
    if measure.indicator in GINIS and (changes_sign := (lowest < 0) & (highest > 0)).any():
        return [
            f"The mean can be near 0 in {listing(domains[changes_sign])}, so {measure.label} is meaningless there. "
            "Use quantiles, or set losses to 0."
        ]
    return []
