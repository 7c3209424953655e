"""Whether the covariates are the same thing in the survey and in the census.

Each sampled unit is held against the census's mean in its own domain. So a survey that takes more units from some
domains than from others, which does a model with domain effects no harm, does not count as a difference.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from saepipe._arrays import Array
from saepipe.unit.matching import for_sampled
from saepipe.unit.survey import Survey

FALSE_ALARMS = 0.01  # the chance that a table of alike covariates has one flagged
NEGLIGIBLE = 0.05  # standard deviations; a large survey finds smaller gaps too, but they hardly move an estimate
FEWEST_DEGREES = 10  # with those of three or four domains, a gap of ten standard errors would pass
FAR_MEAN = 0.5  # standard deviations between the two national means
FAR_SPREAD = 5  # as a factor


@dataclass
class Gaps:
    """(groups, columns)."""

    survey_means: Array
    census_means: Array  # for the survey's mix of domains
    z: Array
    far: Array


def _sums(codes: Array, values: Array) -> Array:
    return pd.DataFrame(values).groupby(codes).sum().to_numpy()


def _design_effects(scores: Array, groups: Array, clusters: Array) -> tuple[Array, int]:
    """The variance between clusters over that between units, pooled over the groups; and its degrees of freedom."""
    _, first, cluster_codes = np.unique(clusters * (groups.max() + 1) + groups, return_index=True, return_inverse=True)
    group_of_cluster = groups[first]
    n_clusters = np.bincount(group_of_cluster)
    has_several = n_clusters > 1
    factors = np.where(has_several, n_clusters / np.maximum(n_clusters - 1, 1), 0)
    between_clusters = factors[group_of_cluster] @ _sums(cluster_codes, scores) ** 2
    between_units = (scores[has_several[groups]] ** 2).sum(axis=0)
    effects = between_clusters / np.where(between_units > 0, between_units, np.inf)
    return np.maximum(effects, 1), int((n_clusters - 1).sum())


def _gaps(survey: Survey, census_means: Array, group_of_domain: Array) -> Gaps:
    """`census_means` has a row for each sampled domain; those whose group is −1 are left out."""
    matrix, used = survey.matrix, group_of_domain[survey.domain_codes] >= 0
    domains, x = survey.domain_codes[used], matrix[used]
    groups = np.unique(group_of_domain[domains], return_inverse=True)[1]
    weights = np.ones(len(x)) if survey.weights is None else survey.weights[used]
    shares = (weights / np.bincount(groups, weights)[groups])[:, None]
    differences = x - census_means[domains]
    gap = _sums(groups, shares * differences)
    deviations = differences - gap[groups]

    # Without the survey's clusters, the domains stand in for them.
    clusters = domains if survey.cluster_codes is None else survey.cluster_codes[used]
    effects, degrees = _design_effects(weights[:, None] * deviations, groups, clusters)
    # A rare category may be absent from a group's sample, whose own variance would then be too small.
    pooled = np.average(deviations**2, axis=0, weights=weights) * _sums(groups, shares**2)
    variances = effects * np.maximum(_sums(groups, (shares * deviations) ** 2), pooled)
    sds = matrix.std(axis=0)
    rounding = 1e-5 * np.where(sds > 0, sds, 1)  # a covariate of the domain itself has no sampling error
    z = gap / np.maximum(np.sqrt(variances), rounding)
    degrees = max(degrees, FEWEST_DEGREES) if (effects > 1).any() else len(x)
    is_significant = np.abs(z) > -stdtrit(degrees, FALSE_ALARMS / 2 / gap.size)
    matters = np.abs(gap) > NEGLIGIBLE * sds
    survey_means = _sums(groups, shares * x)
    return Gaps(survey_means=survey_means, census_means=survey_means - gap, z=z, far=is_significant & matters)


def _sampled_means(survey: Survey, places: Array, versions: list[Array]) -> tuple[Array, Array]:
    """The census's means in the sampled domains, and 0 for those that it has or −1.

    Of those by households and those by pop_weights, it takes the version that the survey's weights seem to count.
    """
    whole = for_sampled(np.zeros(len(places), dtype=int), places, len(survey.domains), absent=-1)
    ordered = [for_sampled(means, places, len(survey.domains), absent=0.0) for means in versions]
    if len(ordered) > 1:
        ordered.sort(key=lambda means: float(np.abs(_gaps(survey, means, whole).z).sum()))
    return ordered[0], whole


def national_table(survey: Survey, places: Array, versions: list[Array], means: Array, sds: Array) -> pd.DataFrame:
    """`versions` are by census domain. `means` and `sds` are those of the whole census; an sd may be unknown."""
    found, matrix = _gaps(survey, *_sampled_means(survey, places, versions)), survey.matrix
    survey_means, survey_sds = np.average(matrix, axis=0, weights=survey.weights), matrix.std(axis=0)
    scale = np.where(survey_sds > 0, survey_sds, 1)
    other_unit = (sds > FAR_SPREAD * scale) | ((sds > 0) & (sds < scale / FAR_SPREAD))
    far_apart = np.abs(means - survey_means) > max(FAR_MEAN, 4 / np.sqrt(len(matrix))) * scale
    table = pd.DataFrame(
        {
            "term": survey.design.names,
            "survey_mean": survey_means,
            "census_mean": means,
            "survey_sd": survey_sds,
            "census_sd": sds,
            "far": found.far[0] | other_unit | far_apart,
            "z": found.z[0],
        }
    )
    return table[table["term"] != "Intercept"].reset_index(drop=True)


def level_tables(
    survey: Survey, places: Array, versions: list[Array], levels: Mapping[str, tuple[list[str], Array]]
) -> dict[str, pd.DataFrame]:
    """`levels` has the labels of each level that the domains nest in, and each census domain's group."""
    if not levels:
        return {}
    by_domain = _sampled_means(survey, places, versions)[0]
    tables = []
    for level, (labels, groups) in levels.items():
        group_of_domain = for_sampled(groups, places, len(survey.domains), absent=-1)
        found, names = _gaps(survey, by_domain, group_of_domain), survey.design.names
        present = np.unique(group_of_domain[group_of_domain >= 0])
        table = pd.DataFrame(
            {
                "level": level,
                "domain": np.repeat(np.array(labels, dtype=object)[present], len(names)),
                "term": names * len(present),
                "survey_mean": found.survey_means.ravel(),
                "census_mean": found.census_means.ravel(),
                "z": found.z.ravel(),
                "far": found.far.ravel(),
            }
        )
        # The mean of a handful of records would give them away, and tells nothing.
        sizes = np.bincount(group_of_domain[group_of_domain >= 0], survey.sizes[group_of_domain >= 0])[present]
        tables.append(table[(table["term"] != "Intercept") & np.repeat(sizes >= 20, len(names))])
    return {"covariates_by_level": pd.concat(tables, ignore_index=True)}
