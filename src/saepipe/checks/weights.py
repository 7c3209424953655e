"""Weights on a wrong scale, and an fpc or replicate weights that do not go with them."""

from collections.abc import Iterable, Sequence

import numpy as np

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding

_STRATA = "{% if domains %}{{ domains | named }}{% else %}the whole sample{% endif %}"
_OFF_BY = "Variances are about {{ ratio | figure(',g') }} times what they should be"

WEIGHTS_COUNT_SAMPLE = Check(
    "weights-count-sample",
    "serious",
    "A total is asked for, but the weights add up to the sample",
    "The weights add up to no more than the sample, so {{ indicators | listing(12, false) }} counts the sample and not "
    "the population. Give weights that count population units.",
)
IMPLIED_DECIMALS = Check(
    "weights-implied-decimals",
    "serious",
    "A total is asked for, but the weights seem to be stored without their decimal point",
    "{% if average %}The weights average about {{ average | figure }}, as normalised weights do that are stored "
    "without their decimal point{% else %}The weights add up to more people than the world has, as they do when stored "
    "without their decimal point{% endif %}. Then {{ indicators | listing(12, false) }} does not count the population. "
    "Give weights that count population units.",
)
NORMALISED_APART = Check(
    "weights-normalised-apart",
    "serious",
    "The weights were normalised part by part, as in stacked surveys",
    "The weights seem to be normalised separately in parts of the sample (see '{{ column }}'), as in stacked surveys. "
    "Estimates that span several parts, such as the whole sample's, then count them "
    "{{ 'equally' if are_equal else 'by their sample sizes' }} and not by their populations. Scale each part's weights "
    "to its population.",
)
MISSED_TOTALS = Check(
    "weights-miss-totals",
    "caution",
    "The weights do not reproduce the totals that they are said to be calibrated to",
    "The weights miss the totals of {{ terms | listing }} by over 1%. Only the variances assume calibration, not the "
    "estimates: pass weights from calibrate() to have both agree.",
)
NEGATIVE_WEIGHTS = Check(
    "negative-calibrated-weights",
    "caution",
    "Linear calibration gave negative weights",
    "{{ count | figure }} calibrated weights are negative. Method 'raking' keeps them positive.",
)
FPC_WITHOUT_WEIGHTS = Check(
    "fpc-without-weights",
    "serious",
    "The strata were sampled at different rates, but there are no weights",
    "By fpc the strata were sampled at different rates, but fpc does not weight them. Give weights.",
)
FPC_CONTRADICTED = Check(
    "fpc-contradicts-weights",
    "serious",
    "The sampling fractions by fpc are not those that the weights imply",
    "{% if is_complement %}By the weights, fpc '{{ column }}' holds one less the sampling fraction, so the variances "
    "are wrong. Give the fraction itself, or the stratum's size in the population."
    "{% else %}By fpc '{{ column }}' far more of " + _STRATA + " was sampled than by the weights, so the variances are "
    "too small. It must hold the stratum's size in the population, or its sampling fraction. If it counts clusters, "
    "name them in cluster.{% endif %}",
)
SECOND_STAGE = Check(
    "fpc-hides-second-stage",
    "caution",
    "The clusters were subsampled, and fpc takes away that stage's variance too",
    "By the weights, the rows of " + _STRATA + " are a sample within their clusters. fpc also shrinks the variance of "
    "that second stage, so variances can be up to {{ loss | figure('.0%') }} too small. Leave fpc out for cautious "
    "ones.",
)
OTHER_REPLICATE_TYPE = Check(
    "replicate-type",
    "serious",
    "The replicate weights are of another type than replicate_type says",
    "The replicate weights are taken as '{{ given }}'{% if given_rho is not none %} with fay_rho {{ given_rho }}"
    "{% endif %}, but look like {% if found == 'jkn' %}a stratified jackknife{% else %}'{{ found }}'{% endif %}. "
    + _OFF_BY
    + ". See the survey's documentation, and {% if found == 'jkn' %}give replicate_scale in place of replicate_type"
    "{% else %}set replicate_type{% if found == 'fay' %} and fay_rho (about {{ rho }}){% endif %}{% endif %}.",
)
REPLICATE_SPREAD = Check(
    "replicate-spread",
    "caution",
    "The replicate weights vary more or less than their type or scale implies",
    "The replicate weights vary {{ 'less' if ratio < 1 else 'more' }} than their scale implies. "
    + _OFF_BY
    + "{% if ratio < 1 %}, unless most of the population was sampled{% endif %}. Check replicate_type and "
    "replicate_scale against the survey's documentation.",
)
OTHER_WEIGHT = Check(
    "replicates-of-another-weight",
    "serious",
    "The replicate weights belong to another weight",
    "The replicate weights do not centre on {% if column %}the weights '{{ column }}'{% else %}1{% endif %}, so they "
    "seem to belong to another weight, such as the household's for a person's. That inflates the variances. Give "
    "weights and replicate_weights that belong together.",
)

_WORLD = 1e10
_ROWS_SEEN = 2000  # of the replicate weights, which can be most of a file


def _near_power_of_ten(value: float) -> tuple[int, float]:
    """The nearest one, and the relative distance from it."""
    power = 10 ** max(round(float(np.log10(value))), 0)
    return power, abs(value / power - 1)


def scale_of_totals(weights: Array, n_years: int, indicators: Sequence[str]) -> list[Finding]:
    """Only totals depend on the scale of the weights, which are the positive ones."""
    if weights.mean() < 1.05:
        return [WEIGHTS_COUNT_SAMPLE(indicators=indicators)]
    power, distance = _near_power_of_ten(weights.mean())
    # Real weights often average about 1,000, but hardly a million. A subset's average strays a little.
    tolerance = 0.25 if power >= 10**6 else 1e-4 if power >= 10**4 else 1e-5 if power == 1000 else 0
    is_whole = np.ptp(weights) > 0 and (weights % 1 == 0).all()
    if len(weights) >= 100 and distance < tolerance and (is_whole or power >= 10**6):
        return [IMPLIED_DECIMALS(average=power, indicators=indicators)]
    return [IMPLIED_DECIMALS(average=None, indicators=indicators)] if weights.sum() > _WORLD * n_years else []


def _returns_to_zero(excess: Array, sizes: Array, spread: float) -> bool:
    """Whether the running sum of the parts' excess weights is nearer to 0 at a border than chance would have it."""
    before, count = np.cumsum(sizes)[:-1], sizes.sum()
    distances = np.abs(np.cumsum(excess)[:-1]) / (spread * np.sqrt(before * (count - before) / count))
    if len(sizes) > 2 and distances.max() < 0.03:
        return True
    inner = distances[np.minimum(before, count - before) >= 50]
    return bool(len(inner) and inner.min() * len(inner) < 1e-3)


def normalised_apart(weights: Array, groupings: Iterable[tuple[str, Array]]) -> list[Finding]:
    """Rows are in the file's order. A survey may be one group of a column, or several that follow each other."""
    power, distance = _near_power_of_ten(weights.mean())
    is_normalised = distance < 1e-3 and (power == 1 or power >= 1000)
    # A few round weights can balance exactly by design.
    if not (is_normalised or weights.mean() < 1.5) or len(np.unique(weights)) < 10:
        return []
    excess = weights - weights.mean()
    for column, labels in groupings:
        groups = np.unique(labels, return_inverse=True)[1]
        sizes, sums = np.bincount(groups), np.bincount(groups, weights)
        spread = float(np.std(weights - (sums / sizes)[groups]))
        if len(sizes) < 2 or spread < 0.01 * weights.mean():
            continue
        runs = np.cumsum(np.diff(groups, prepend=groups[0]) != 0)
        if is_normalised and any(
            _returns_to_zero(np.bincount(parts, excess), np.bincount(parts), spread) for parts in (groups, runs)
        ):
            return [NORMALISED_APART(column=column, are_equal=False)]
        # Equal sums that average 1 may be those of domains of one size, normalised together.
        if not is_normalised and np.ptp(sums) < 1e-4 * sums.mean() and sizes.min() >= 30:
            return [NORMALISED_APART(column=column, are_equal=True)]
    return []


def fpc_against_weights(
    column: str, fractions: Array, weights: Array, strata: Array, names: Array | None, has_clusters: bool
) -> list[Finding]:
    """A row's weight is about one over its sampling fraction. `strata` are the rows' places in `fractions`."""
    counts = np.bincount(strata, weights > 0, len(fractions))
    kept = np.flatnonzero(counts)
    fraction, average = fractions[kept], np.bincount(strata, weights)[kept] / counts[kept]
    as_given, as_complement = fraction * average, (1 - fraction) * average
    if abs(weights.sum() / counts.sum() - 1) < 0.05:  # normalised, so that only their proportions tell
        is_complement = np.ptp(as_complement) < 0.02 * as_complement.mean() and np.ptp(as_given) > 0.2 * as_given.mean()
        is_complement &= fraction.min() > 0.5
    else:
        is_complement = (np.abs(as_complement - 1) < 0.1).all() and (np.abs(as_given - 1) > 0.2).any()
    if is_complement:
        return [FPC_CONTRADICTED(column=column, is_complement=True, domains=[])]
    loss = np.where(as_given > 1.5, 1 - (1 - fraction) / np.maximum(1 - 1 / average, 1e-9), 0)
    # Strata with all their clusters have a finding of their own.
    chosen = (loss > 0.1) & (fraction < 1) if has_clusters else loss > 0.25
    if not chosen.any():
        return []
    domains = [] if names is None else list(dict.fromkeys(names[kept][chosen]))
    if has_clusters:
        return [SECOND_STAGE(domains=domains, loss=round(loss[chosen].max(), 2))]
    return [FPC_CONTRADICTED(column=column, is_complement=False, domains=domains)]


def _some_rows(factors: Array, weights: Array) -> Array:
    weighted = np.flatnonzero(weights > 0)
    return factors[:, weighted[:: max(len(weighted) // _ROWS_SEEN, 1)]]


def replicates_of_another_weight(factors: Array, weights: Array, y: Array, column: str | None) -> list[Finding]:
    """Each row's factors, (replicates, rows), average 1, and the replicates' means lie around the sample's."""
    count, seen = len(factors), _some_rows(factors, weights)
    offsets, variances = np.abs(seen.mean(axis=0) - 1), seen.var(axis=0, ddof=1)
    errors = np.sqrt(np.maximum(variances, np.median(variances)) / count)
    is_off = count >= 8 and np.mean((offsets > 4 * errors) & (offsets > 0.02)) > 0.1
    # A bootstrap's rows are too noisy to show a small difference, but a mean adds them up.
    if count >= 16 and np.ptp(y[known := ~np.isnan(y) & (weights > 0)]) > 0:
        totals = factors @ np.where(known, weights * (y - np.average(y[known], weights=weights[known])), 0)
        rounding = 1e-4 * weights[known].sum() * y[known].std()
        is_off |= abs(totals.mean()) > max(totals.std() * max(0.5, 6 / np.sqrt(count)), rounding)
    return [OTHER_WEIGHT(column=column)] if is_off else []


def _apparent_type(squares: Array) -> tuple[str | None, float]:
    """From the factors' squared distances from 1; and the rho that they would have by Fay's method."""
    sums, typical = squares.sum(axis=0), float(np.median(squares.mean(axis=0)))
    kurtosis = np.median(len(squares) * (squares**2).sum(axis=0) / sums**2)
    rho = round(1 - typical**0.5, 2)
    if kurtosis < 1.4 and typical < 1.2:
        return "brr" if rho < 0.1 else "fay", rho
    if np.median(squares.max(axis=0) / sums) > 0.4 and 0.8 < np.median(sums) < 2.5:
        return "jk1" if np.median(sums) * (1 - 1 / len(squares)) < 1.3 else "jkn", rho
    if kurtosis < 2.6 and 0.18 < typical < 0.33:
        return "sdr", rho
    return "bootstrap" if 0.4 < typical < 1.6 else None, rho


def replicate_type(
    factors: Array, weights: Array, scales: Array, given: str | None, given_rho: float | None
) -> list[Finding]:
    """By every method, Σ c_r (factor − 1)² is about 1 for a row. `given` is None where the user gave the c_r."""
    squares = (_some_rows(factors, weights) - 1) ** 2
    squares = squares[:, squares.sum(axis=0) > 0.01]  # rows that were taken with certainty stay as they are
    if not squares.size:
        return []
    ratio = float(np.median(scales @ squares))
    found, rho = _apparent_type(squares)
    shown = float(f"{ratio:.2g}")
    low, high = (0.7, 1.4) if len(squares) >= 10 else (0.35, 2.5)
    if given and found and not low < ratio < high and (found != given or found == "fay"):
        fields = {"given": given, "given_rho": given_rho, "found": found, "rho": rho if found == "fay" else None}
        return [OTHER_REPLICATE_TYPE(ratio=shown, **fields)]
    # A correction for a finite population may be in the factors or in the scales.
    return [] if 0.35 < ratio < max(high, 1.6) else [REPLICATE_SPREAD(ratio=shown)]
