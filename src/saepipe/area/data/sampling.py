"""From the direct variances of a table, some negligible or noisy, to those that the model takes as known."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.numerics.newton import by_differences, minimise
from saepipe.options.area import FhOptions

SMOOTHING_POWERS = (-1.5, -0.5)  # around the −1 of simple random sampling; noise must not make variances grow with n
PRIOR_DEGREES = (2.1, 1000.0)  # above 2, the true variances have a mean
NEGLIGIBLE = 1e-6  # of the other domains' variance
NEGLIGIBLE_AT_AN_END = 1e-3  # the same where the estimate is 0, or a share of 1: there it is a stand-in for 0
GAP = 100  # between negligible variances and the next ones; the variances of totals spread widely, but without gaps


def _below_a_gap(variances: Array, limit: float) -> Array:
    """Those that lie apart from all others, and far below both their median and the limit."""
    ordered = np.sort(variances)
    medians_above = ordered[(np.arange(1, len(ordered)) + len(ordered)) // 2]
    apart = ordered[:-1] * GAP < ordered[1:]
    far_below = ordered[:-1] < NEGLIGIBLE * np.minimum(medians_above, limit)
    enough_above = np.arange(len(ordered) - 1, 0, -1) >= max(3, len(ordered) / 20)  # else those are the odd ones
    return variances <= ordered[:-1][apart & far_below & enough_above].max(initial=0.0)


def _negligible(y: Array, variances: Array, sizes: Array) -> Array:
    """Which variances are 0 but for rounding or a floor. A large sample excuses a small variance."""
    found = variances <= (1e-13 * y) ** 2
    if (~found).sum() < 3:
        return found
    excuse = np.maximum(sizes / np.median(sizes), 1) if (sizes > 0).all() else np.ones(len(y))
    # Against the spread of the estimates too, so that some huge variances do not make the rest look negligible.
    found[~found] = _below_a_gap((variances * excuse)[~found], limit=100 * np.sort(y).var())
    are_shares = y.min() >= 0 and y.max() <= 1
    at_an_end = (np.abs(y) <= 1e-9 * np.median(np.abs(y[~found]))) | (are_shares & (y >= 1 - 1e-9))
    if (inner := ~found & ~at_an_end).any():
        found |= at_an_end & (variances * excuse < NEGLIGIBLE_AT_AN_END * np.median(variances[inner]))
    return found


@dataclass
class VarianceFunction:
    """g = level · n^power, and how closely the true variances follow it."""

    level: float
    power: float
    degrees: float = np.inf  # k: a true variance is k·g/χ²_k

    def at(self, sizes: Array) -> Array:
        return self.level * sizes**self.power


def _smoothing_function(variances: Array, sizes: Array, weights: Array) -> VarianceFunction:
    """By gamma quasi-likelihood.

    Least squares on logs would be biased where variances rest on few observations, and could not use the zeros.
    """
    order = np.lexsort([variances, sizes, weights])  # so that the order of the rows cannot show in the sums
    variances, sizes, weights = variances[order], sizes[order], weights[order]
    logs = np.log(sizes) - np.average(np.log(sizes), weights=weights)

    def score(power: float) -> float:
        return float(np.average(logs, weights=weights * variances / sizes**power))

    low, high = SMOOTHING_POWERS
    if np.ptp(sizes) == 0:
        power = -1.0
    elif score(low) <= 0:
        power = low
    elif score(high) >= 0:
        power = high
    else:
        power = brentq(score, low, high)
    return VarianceFunction(level=float(np.average(variances / sizes**power, weights=weights)), power=power)


def _prior_of_variances(variances: Array, sizes: Array, degrees: Array) -> tuple[VarianceFunction, bool]:
    """By maximum likelihood, and whether it converged. Over g, a direct variance has the F(ν, k) distribution."""
    order = np.lexsort([variances, sizes, degrees])
    log_variances, log_sizes, nu = np.log(variances[order]), np.log(sizes[order]), degrees[order]
    typical_size = log_sizes.mean()
    log_sizes = log_sizes - typical_size
    start = _smoothing_function(variances, sizes, weights=sizes)
    log_unit = float(np.log(start.at(np.exp(typical_size))))

    def deviance(point: Array) -> float:
        log_level, power, k = point[0], point[1], np.exp(point[2])
        log_ratio = log_variances - log_unit - log_level - power * log_sizes + np.log(nu / k)
        return float(((nu + k) * np.logaddexp(0, log_ratio) - nu * log_ratio + 2 * betaln(nu / 2, k / 2)).sum())

    is_flat = np.ptp(log_sizes) == 0  # the power then says nothing
    fewest, most = np.log(PRIOR_DEGREES)
    found = minimise(
        deviance,
        by_differences(deviance),
        start=np.array([0.0, start.power, np.log(10)]),
        low=np.array([-np.inf, start.power if is_flat else -np.inf, fewest]),
        high=np.array([np.inf, start.power if is_flat else np.inf, most]),
        tol=1e-9,
        maxit=200,
    )
    log_level, power, log_k = found.point
    level = float(np.exp(log_unit + log_level - power * typical_size))
    return VarianceFunction(level=level, power=float(power), degrees=float(np.exp(log_k))), found.converged


def _pilot_shares(shares: Array, effective_sizes: Array) -> tuple[Array, Array]:
    """The shares shrunk towards their mean by a beta-binomial model, and the sizes behind them. None is 0 or 1."""
    order = np.lexsort([shares, effective_sizes])
    p, n = shares[order], effective_sizes[order]
    mean = np.average(p, weights=n)
    excess = n @ (p - mean) ** 2 / (mean * (1 - mean)) - (len(p) - 1)
    correlation = np.clip(excess / max(n.sum() - n @ n / n.sum() - (len(p) - 1), 1), 1e-6, 0.5)
    prior_size = 1 / correlation - 1
    sizes = effective_sizes + prior_size
    return (effective_sizes * shares + prior_size * mean) / sizes, sizes


def _linearised_logits(shares: Array, pilot: Array, pilot_sizes: Array) -> Array:
    """Tangents to the logit at the pilot shares. Being linear, they keep the direct estimates unbiased."""
    slope = 1 / (pilot * (1 - pilot))
    # The pilot is a share's mean, and the mean of its logit lies further out.
    centre = np.log(pilot / (1 - pilot)) - (1 - 2 * pilot) * slope / (2 * (pilot_sizes + 1))
    return centre + slope * (shares - pilot)


@dataclass
class AreaSample:
    """A response's direct estimates, for all rows of the table."""

    y: Array
    variances: Array
    sizes: Array
    sampled: Array  # whether the fit uses the row
    records: Array  # behind each estimate, where that is known; `sizes` may be effective ones
    degrees: Array | None = None  # of freedom of the variances
    logits: tuple[Array, Array] | None = None  # with their variances, where smoothing has transformed the shares
    statistics: dict[str, float] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)


def _without_zero_variances(sample: AreaSample, names: Array) -> None:
    """Treats as unsampled the rows whose variance is missing or negligible."""
    missing = sample.sampled & np.isnan(sample.variances)
    known, zero = sample.sampled & ~missing, np.zeros(len(names), dtype=bool)
    zero[known] = _negligible(sample.y[known], sample.variances[known], sample.sizes[known])
    sample.sampled = known & ~zero
    if missing.any():
        sample.notes.append(checks.MISSING_VARIANCES(domains=names[missing]))
    if zero.any():
        sample.notes.append(checks.ZERO_VARIANCES(domains=names[zero], nearly=sample.variances[zero].any()))


def _require_three(usable: Array, key: str) -> None:
    if usable.sum() < 3:
        raise InputError(f"{key} needs at least three domains with a positive variance. Supply more.")


def _shrunk(sample: AreaSample, variances: Array, degrees: Array, sizes: Array) -> Array:
    """The true variances' posterior means, (k·g + ν·s²)/(k + ν − 2). An s² that is 0 or missing has ν = 0."""
    sampled = sample.sampled
    usable = sampled & ~np.isnan(variances) & (degrees > 0)
    usable[usable] = ~_negligible(sample.y[usable], variances[usable], sizes[usable])
    _require_three(usable, "vardir_df")
    prior, converged = _prior_of_variances(variances[usable], sizes[usable], degrees[usable])
    sample.statistics = {"variance_prior_df": prior.degrees, "variance_power": prior.power}
    ends = zip(("lower", "upper"), PRIOR_DEGREES, strict=True)
    bound = next((name for name, end in ends if np.isclose(prior.degrees, end)), None)
    check = checks.VARIANCES_SHRUNK if converged and bound != "lower" else checks.VARIANCES_SHRUNK_BADLY
    figures = {"power": round(prior.power, 2), "degrees": checks.rounded(prior.degrees, 3)}
    sample.notes.append(check(bound=bound, converged=converged, **figures))
    own_variances, own_degrees = (np.where(usable, values, 0)[sampled] for values in (variances, degrees))
    return (prior.degrees * prior.at(sizes[sampled]) + own_degrees * own_variances) / (prior.degrees + own_degrees - 2)


def _smoothed(sample: AreaSample, variances: Array, weights: Array, options: FhOptions) -> Array:
    """For the sampled rows, from those of them that have a variance."""
    if sample.degrees is not None:
        has_sizes = options.smooth_variances or options.eff_smpsize
        sizes = sample.sizes if has_sizes else np.nan_to_num(sample.degrees) + 1
        return _shrunk(sample, variances, sample.degrees, sizes)
    known = sample.sampled & ~np.isnan(variances)
    _require_three(variances[known] > 0, "smooth_variances")
    function = _smoothing_function(variances[known], sample.sizes[known], weights[known])
    sample.notes.append(checks.VARIANCES_SMOOTHED(power=round(function.power, 2)))
    return function.at(sample.sizes[sample.sampled])


def _smooth_shares(sample: AreaSample, options: FhOptions) -> None:
    """A share's variance is p(1 − p) over an effective size, and only that size is a smooth function of n."""
    y, sampled = sample.y, sample.sampled
    spread = y * (1 - y)
    relative = sample.variances / np.where(spread > 1e-12, spread, np.nan)
    effective_sizes = 1 / _smoothed(sample, relative, weights=sample.sizes * spread, options=options)
    pilot, pilot_sizes = _pilot_shares(y[sampled], effective_sizes)
    sample.variances[sampled] = pilot * (1 - pilot) / effective_sizes
    sample.logits = values, variances = np.full(len(y), np.nan), np.full(len(y), np.nan)
    values[sampled] = _linearised_logits(y[sampled], pilot, pilot_sizes)
    variances[sampled] = 1 / (effective_sizes * pilot * (1 - pilot))


def settle_variances(sample: AreaSample, names: Array, options: FhOptions) -> None:
    """Leaves every sampled row with a variance that a model can use. `names` are the rows' in messages."""
    sample.variances = sample.variances.copy()
    if options.variances_from_sizes:
        return
    if not (options.smooth_variances or options.vardir_df):
        _without_zero_variances(sample, names)
    elif options.transformation == "logit":
        _smooth_shares(sample, options)
    else:
        sample.variances[sample.sampled] = _smoothed(sample, sample.variances, weights=sample.sizes, options=options)
    at_an_end = sample.sampled & ((sample.y == 0) | (sample.y == 1))
    if options.transformation == "logit" and sample.logits is None and at_an_end.any():
        sample.notes.append(checks.LOGIT_AT_AN_END(domains=names[at_an_end]))
