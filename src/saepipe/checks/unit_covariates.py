"""Whether a survey and a census mean the same by their covariates, and by their domains' ids."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array, spans
from saepipe.checks.finding import Check, Finding
from saepipe.checks.units import rounded

SURE = 5  # standard errors
APART = 1.25  # standard deviations between two means, which oversampling does not bring about
FACTOR = 3  # between two means and also two standard deviations
OUTSIDE = 0.25  # the share of a survey that is outside its census's range
FEWEST_DOMAINS = 6
FOLLOWING = 0.7  # the slope of the samples' means on the census's: 1 with the right ids, and 0 with shuffled ones
HEAVY_TAILS = 30  # a kurtosis at which a small sample's mean says little

_MEANS = (
    "has mean {{ each.survey_mean | figure('.4g') }} (sd {{ each.survey_sd | figure('.4g') }}) in the survey but "
    "{{ each.census_mean | figure('.4g') }}{% if each.census_sd is not none %} "
    "(sd {{ each.census_sd | figure('.4g') }}){% endif %} in the census"
)
COVARIATES_DIFFER = Check(
    "covariates-differ",
    "caution",
    "Covariates differ between the survey and the census by more than chance",
    "{% set national = terms | reject('in', local_terms) | list %}"
    "{% for each in figures %}The covariate {{ each.term }} " + _MEANS + "{% if z %}, a gap of {{ z | figure('.1f') }} "
    "standard errors within the sampled domains{% endif %}. {% endfor %}"
    "{% if national | length > 1 %}The covariates {{ national | listing(quote=False) }} differ between the survey and "
    "the census; the table 'covariates' has their means. {% endif %}"
    "{% if local_terms %}{% if local_terms | length > 1 %}The covariates {{ local_terms | listing(quote=False) }} "
    "differ{% else %}The covariate {{ local_terms[0] }} differs{% endif %} between the survey and the census in "
    "{{ levels | join(' or ') }} {{ domains | named }}. {% endif %}"
    "Check that unit and coding are the same, or leave {% if terms | length > 1 %}them{% else %}it{% endif %} out."
    "{% if national and not weighted %} If the survey oversamples by design, give its weights.{% endif %}",
)
COVARIATES_UNLIKE = Check(
    "covariates-unlike",
    "serious",
    "A covariate is plainly in another unit or coding in the census than in the survey",
    "{% for each in figures %}The covariate {{ each.term }} " + _MEANS + ". {% endfor %}"
    "{% if terms | length > figures | length %}The same goes for {{ terms[figures | length :] | listing(quote=False) }}"
    ". {% endif %}Within the sampled domains the two disagree by more than sampling explains, so the predictions are "
    "probably wrong. Check that unit and coding are the same, or leave "
    "{% if terms | length > 1 %}them{% else %}it{% endif %} out.",
)
DOMAINS_MISMATCHED = Check(
    "domains-mismatched",
    "serious",
    "The same ids seem to stand for other domains in the survey than in the census",
    "{% if domains %}In their covariates, the samples of {{ domains | named }} are unlike the census's domains of the "
    "same ids, and like others.{% else %}The domains' means of {{ terms | listing(6, quote=False) }} in the survey do "
    "not follow those in the census.{% endif %} The same ids may stand for other domains in the two, which then get "
    "each other's samples. Check that both use the same list of codes, of the same year.",
)


@dataclass
class CensusColumns:
    """Of each design column over a whole census. Of a table of means only the first two are known, the rest is NaN."""

    by_domain: Array  # the means, as (domains, columns)
    means: Array
    sds: Array
    lowest: Array
    highest: Array


@dataclass
class Samples:
    """Each sampled domain's means of some columns, beside the census's for the same id."""

    means: Array  # (domains, columns), as is `census`
    census: Array
    sizes: Array  # effective ones
    deviations: Array  # of each record from its domain's means

    @classmethod
    def of(cls, x: Array, codes: Array, weights: Array, census: Array) -> "Samples":
        """`codes` give each record's row of `census`, and every row has a record."""
        totals = np.bincount(codes, weights)
        means = pd.DataFrame(x * weights[:, None]).groupby(codes).sum().to_numpy() / totals[:, None]
        return cls(means, census, totals**2 / np.bincount(codes, weights**2), x - means[codes])

    def only(self, columns: Array) -> "Samples":
        return Samples(self.means[:, columns], self.census[:, columns], self.sizes, self.deviations[:, columns])

    @property
    def correlations(self) -> Array:
        own, theirs = self.means - self.means.mean(axis=0), self.census - self.census.mean(axis=0)
        return _ratio((own * theirs).mean(axis=0), own.std(axis=0) * theirs.std(axis=0))


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.inf)


def _kurtosis(centred: Array) -> Array:
    return (_ratio(centred, centred.std(axis=0)) ** 4).mean(axis=0)


def in_other_unit(x: Array, samples: Samples, census: CensusColumns) -> Array:
    """Which columns are plainly in another unit or coding. `x` has the records of the domains in `samples`.

    Standard errors come from the gaps between domains too, so they hold for a sample of clusters that are not named.
    """
    n_domains, shares = len(samples.sizes), samples.sizes / samples.sizes.sum()
    own, theirs, own_sds = shares @ samples.means, shares @ samples.census, x.std(axis=0)
    gaps, gap, wider = samples.means - samples.census, np.abs(own - theirs), np.fmax(own_sds, census.sds)
    between = shares**2 @ (gaps - shares @ gaps) ** 2
    is_sure = gap > SURE * np.sqrt(np.maximum(between, wider**2 / samples.sizes.sum()))
    low, high, slack = x.min(axis=0), x.max(axis=0), 0.05 * own_sds
    has_two_values = ((x == low) | (x == high)).all(axis=0)
    is_of_domain = samples.deviations.std(axis=0) <= 1e-6 * own_sds
    # A census of one kind of unit only, such as the rural ones, is no fault.
    varies = (own_sds > 0) & ~(census.lowest == census.highest)

    shifted = is_sure & (gap > APART * wider)
    outside = ((x < census.lowest - slack) | (x > census.highest + slack)).mean(axis=0)
    # A survey that oversamples large values stays within the census's range.
    larger = (abs(own) > FACTOR * abs(theirs)) & np.where(np.isnan(census.sds), ~has_two_values, outside > 0)
    smaller = (abs(theirs) > FACTOR * abs(own)) & ~(census.sds < FACTOR * own_sds)
    is_amount = low >= 0  # else a mean may be near 0, and any multiple of another
    smaller &= is_amount | (census.sds > 0)
    smaller &= ~has_two_values | (census.highest > high + slack) | (theirs > high)
    # Not a spread that comes from a few outliers, or from unsampled domains.
    spread = (census.sds > 5 * own_sds) & (census.highest - census.lowest < 20 * census.sds)
    spread &= (census.sds > high - low) & ~is_of_domain
    mirrored = has_two_values & (gap > 0.3 * (high - low)) & (np.abs(own + theirs - low - high) < gap / 4)
    unlike = shifted | (outside > OUTSIDE) | spread | (is_sure & ((larger & is_amount) | smaller | mirrored))
    if n_domains >= FEWEST_DOMAINS:
        r = samples.correlations
        converted = is_of_domain & (r > 0.99) & (np.sqrt(shares @ gaps**2) > 0.25 * own_sds)
        reversed_ = r * np.sqrt(n_domains - 2) < -(SURE + 30 / n_domains) * np.sqrt(np.maximum(1 - r**2, 0))
        unlike |= converted | reversed_
    return unlike & varies


def _figures(rows: pd.DataFrame) -> list[dict[str, object]]:
    keys = ("survey_mean", "survey_sd", "census_mean", "census_sd")
    return [
        {"term": row["term"]} | {key: None if np.isnan(row[key]) else rounded(row[key], 4) for key in keys}
        for _, row in rows.iterrows()
    ]


def covariate_gaps(
    national: pd.DataFrame, by_level: pd.DataFrame | None, unlike: Collection[str], weighted: bool
) -> list[Finding]:
    """From a result's tables of covariates, and the terms that are in another unit."""
    is_unlike, findings = national["term"].isin(unlike), []
    if is_unlike.any():
        findings.append(COVARIATES_UNLIKE(terms=national["term"][is_unlike], figures=_figures(national[is_unlike][:3])))
    far, local = national[national["far"] & ~is_unlike], pd.DataFrame(columns=["level", "domain", "term"])
    if by_level is not None:
        local = by_level[by_level["far"] & by_level["term"].isin(national["term"][~national["far"] & ~is_unlike])]
    if len(far) or len(local):
        z = abs(far["z"].iloc[0]) if len(far) == 1 else 0
        finding = COVARIATES_DIFFER(
            terms=[*far["term"], *local["term"].unique()],
            figures=_figures(far) if len(far) == 1 else [],
            z=round(z, 1) if 3 < z < 1000 else None,
            local_terms=local["term"].unique(),
            levels=local["level"].unique(),
            domains=local["domain"].unique(),
            weighted=weighted,
        )
        findings.append(finding)
    return findings


def _telling(samples: Samples) -> Array:
    """The columns by which domains can be told apart."""
    own, theirs = samples.means.std(axis=0), samples.census.std(axis=0)
    # One that was joined to the survey by the id agrees whatever the id means.
    is_joined = (samples.means - samples.census).std(axis=0) <= 1e-4 * theirs
    # A design that fixes each domain's mix, as of town and country, leaves its means alike.
    is_fixed = own < 0.7 * theirs
    within = samples.deviations.std(axis=0)
    is_erratic = (_kurtosis(samples.deviations) > HEAVY_TAILS) & (within > 1e-6 * own)
    return (theirs > 1e-4 * within) & (own > 0) & ~is_joined & ~is_fixed & ~is_erratic


def _do_not_follow(samples: Samples) -> bool:
    """Whether the slope of the samples' means on the census's is well below 1, pooled over the columns."""
    from scipy.special import stdtrit

    own, theirs = samples.means - samples.means.mean(axis=0), samples.census - samples.census.mean(axis=0)
    variances = theirs.var(axis=0) + samples.deviations.var(axis=0) / samples.sizes[:, None]
    weights = variances.mean(axis=0) / variances / own.var(axis=0)
    products, squares = weights * theirs * own, weights * theirs**2

    def slope_and_error(products: Array, squares: Array) -> tuple[Array, Array]:
        """By the jackknife over domains, of which one may stand far from the rest."""
        without = _ratio(products.sum(axis=0) - products, squares.sum(axis=0) - squares)
        return products.sum(axis=0) / squares.sum(axis=0), np.sqrt((len(products) - 1) * without.var(axis=0))

    slopes, errors = slope_and_error(products, squares)
    if ((slopes > 0.9) & (slopes - 4 * errors > FOLLOWING)).any():  # then the ids are right, and another column is not
        return False
    slope, error = slope_and_error(products.sum(axis=1), squares.sum(axis=1))
    return bool(slope < FOLLOWING and slope - 1 < stdtrit(len(own) - 1, 5e-4) * error)


def _like_others(samples: Samples) -> Array:
    """The domains whose samples are far more likely to come from some other domain than from their own."""
    n_domains, gaps, freedom = len(samples.sizes), samples.means - samples.census, 10
    scale = samples.means.std(axis=0)
    within = np.atleast_2d(np.cov(samples.deviations / scale, rowvar=False))
    # Clusters, named or not, widen the gaps. Most domains are taken to be right, and show by how much.
    centre = np.median(gaps, axis=0)
    usual = 1.48 * np.median(np.abs(gaps - centre) / scale * np.sqrt(samples.sizes)[:, None], axis=0)
    within += np.diag(np.maximum(usual**2 - within.diagonal(), 0) + 0.02)
    whitening = np.linalg.inv(np.linalg.cholesky(within)).T / scale[:, None]
    origin = samples.census.mean(axis=0)
    own, theirs = (samples.means - centre - origin) @ whitening, (samples.census - origin) @ whitening
    power, found = (freedom + len(scale)) / 2, []
    for rows in spans(n_domains, 256):
        distances = (own[rows] ** 2).sum(axis=1)[:, None] - 2 * own[rows] @ theirs.T + (theirs**2).sum(axis=1)
        distances = samples.sizes[rows, None] * np.maximum(distances, 0)
        logs = -power * np.log1p(distances / freedom)  # of Student's density
        # The mean likelihood over all domains against the own: by chance it passes k once in k times at most.
        ratios = np.logaddexp.reduce(logs, axis=1) - np.log(n_domains) - logs.diagonal(rows.start)
        found.append((ratios > np.log(20 * n_domains)) & (distances.min(axis=1) < 3 * len(scale) + 6))
    return np.concatenate(found)


def mismatched_domains(samples: Samples, domains: Sequence[str], terms: Sequence[str]) -> list[Finding]:
    """Ids that mean other domains in the survey: all of them, or a few, which takes at least two."""
    if len(domains) < FEWEST_DOMAINS or not (telling := _telling(samples)).any():
        return []
    samples, terms = samples.only(telling), np.array(terms)[telling].tolist()
    if _do_not_follow(samples):
        return [DOMAINS_MISMATCHED(terms=terms, domains=[])]
    if len(strays := np.array(domains)[_like_others(samples)]) > 1:
        return [DOMAINS_MISMATCHED(terms=terms, domains=strays)]
    return []
