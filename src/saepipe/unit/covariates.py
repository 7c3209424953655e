"""Whether the covariates are the same thing in the survey and in the census.

Each sampled unit is held against the census's mean in its own domain. So a survey that takes more units from some
domains than from others, which does a model with domain effects no harm, does not count as a difference.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from saepipe._arrays import Array
from saepipe.checks.finding import Finding
from saepipe.checks.unit_covariates import CensusColumns, Samples, covariate_gaps, in_other_unit, mismatched_domains
from saepipe.unit.matching import for_sampled
from saepipe.unit.survey import Survey, made_from

FALSE_ALARMS = 0.01  # the chance that a table of alike covariates has one flagged
NEGLIGIBLE = 0.05  # standard deviations; a large survey finds smaller gaps too, but they hardly move an estimate
FEWEST_DEGREES = 10  # with those of three or four domains, a gap of ten standard errors would pass
FAR_MEAN = 0.5  # standard deviations between the two national means
FAR_SPREAD = 5  # as a factor
BETTER_FIT = 4  # in squared standard errors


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


def _sampled_means(survey: Survey, places: Array, census: CensusColumns) -> tuple[Array, Array]:
    """The census's means in the sampled domains, and 0 for those that it has or −1."""
    whole = for_sampled(np.zeros(len(places), dtype=int), places, len(survey.domains), absent=-1)
    return for_sampled(census.by_domain, places, len(survey.domains), absent=0.0), whole


def counted_as(survey: Survey, places: Array, versions: list[CensusColumns]) -> CensusColumns:
    """The census by pop_weights, unless the survey is clearly more like its rows, as one of households is."""
    if len(versions) == 1:
        return versions[0]
    by_rows, by_weights = ((_gaps(survey, *_sampled_means(survey, places, each)).z ** 2).sum() for each in versions)
    return versions[0 if by_rows + BETTER_FIT < by_weights else 1]


def national_table(survey: Survey, places: Array, census: CensusColumns) -> pd.DataFrame:
    found, matrix = _gaps(survey, *_sampled_means(survey, places, census)), survey.matrix
    means, sds = census.means, census.sds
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


def _level_tables(
    survey: Survey, places: Array, census: CensusColumns, levels: Mapping[str, tuple[list[str], Array]]
) -> dict[str, pd.DataFrame]:
    """`levels` has the labels of each level that the domains nest in, and each census domain's group."""
    if not levels:
        return {}
    by_domain = _sampled_means(survey, places, census)[0]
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


def compare(
    survey: Survey,
    places: Array,
    versions: list[CensusColumns],
    levels: Mapping[str, tuple[list[str], Array]],
    coded: Collection[str] = (),
) -> tuple[dict[str, pd.DataFrame], list[Finding]]:
    """The result's tables of covariates, and their findings.

    `coded` are the columns with codes for "missing", which have their own finding and explain any gap.
    """
    census, names = counted_as(survey, places, versions), np.array(survey.design.names)
    national, by_level = national_table(survey, places, census), _level_tables(survey, places, census, levels)
    means, whole = _sampled_means(survey, places, census)
    is_listed, is_clean = whole >= 0, np.ones(len(names), dtype=bool)
    for name, columns in made_from(survey.design).items():
        is_clean[columns] &= name not in coded and not any(names[at] in coded for at in columns)
    rows = is_listed[survey.domain_codes]
    x, weights = survey.matrix[rows], np.ones(rows.sum()) if survey.weights is None else survey.weights[rows]
    samples = Samples.of(x, (np.cumsum(is_listed) - 1)[survey.domain_codes[rows]], weights, means[is_listed])
    is_unlike = in_other_unit(x, samples, census)
    national["far"] |= national["term"].isin(names[is_unlike])
    usable, domains = is_clean & ~is_unlike, np.array(survey.domains)[is_listed].tolist()
    findings = mismatched_domains(samples.only(usable), domains, names[usable].tolist())
    clean = national[national["term"].isin(names[is_clean])]
    findings += covariate_gaps(clean, by_level.get("covariates_by_level"), names[is_unlike], survey.weights is not None)
    return {"covariates": national} | by_level, findings
