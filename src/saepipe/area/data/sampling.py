"""From the direct variances of a table to those that the model takes as known, and what is said about it."""

from dataclasses import dataclass, field

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing
from saepipe.area.data.variances import (
    PRIOR_DEGREES,
    linearised_logits,
    negligible,
    pilot_shares,
    prior_of_variances,
    smoothing_function,
)
from saepipe.options.area import FhOptions

FOR_SHARES = "For shares, family 'binomial' with eff_smpsize takes 0 and 1 as data."


@dataclass
class AreaSample:
    """A response's direct estimates, for all rows of the table."""

    y: Array
    variances: Array
    sizes: Array
    sampled: Array  # whether the fit uses the row
    degrees: Array | None = None  # of freedom of the variances
    logits: tuple[Array, Array] | None = None  # with their variances, where smoothing has transformed the shares
    statistics: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _without_zero_variances(sample: AreaSample, names: Array) -> None:
    missing = sample.sampled & np.isnan(sample.variances)
    known, zero = sample.sampled & ~missing, np.zeros(len(names), dtype=bool)
    zero[known] = negligible(sample.y[known], sample.variances[known], sample.sizes[known])
    sample.sampled = known & ~zero
    if missing.any():
        sample.notes.append(
            f"The direct variance is missing in {counted(missing.sum(), 'domain')}, treated as unsampled: "
            f"{listing(names[missing], 30)}. smooth_variances would keep them in the fit."
        )
    if zero.any():
        nearly = ", or negligible against the other domains'," if sample.variances[zero].any() else ""
        sample.notes.append(
            f"The direct variance is 0{nearly} in {counted(zero.sum(), 'domain')}, treated as unsampled: "
            f"{listing(names[zero], 30)}. If these samples had no case, or only cases, leaving them out biases all "
            f"estimates. smooth_variances would keep them in the fit. {FOR_SHARES}"
        )


def _require_three(usable: Array, key: str) -> None:
    if usable.sum() < 3:
        raise InputError(f"{key} needs at least three domains with a positive variance. Supply more.")


def _shrunk(sample: AreaSample, variances: Array, degrees: Array, sizes: Array) -> Array:
    """A variance that is 0 or missing says nothing, so the function alone stands for it."""
    sampled = sample.sampled
    usable = sampled & ~np.isnan(variances) & (degrees > 0)
    usable[usable] = ~negligible(sample.y[usable], variances[usable], sizes[usable])
    _require_three(usable, "vardir_df")
    prior, converged = prior_of_variances(variances[usable], sizes[usable], degrees[usable])
    sample.statistics = {"variance_prior_df": prior.degrees, "variance_power": prior.power}
    note = (
        f"The direct variances were shrunk towards a function of the sample size, proportional to n^{prior.power:.2f}"
    )
    if np.isclose(prior.degrees, PRIOR_DEGREES[1]):
        note += (
            ". Its weight ended on its upper bound: they differ from it only by chance, so it all but replaces them."
        )
    elif np.isclose(prior.degrees, PRIOR_DEGREES[0]):
        note += ". Its weight ended on its lower bound: it explains them badly. Check vardir and vardir_df."
    else:
        note += f", which counts as much as {prior.degrees:.3g} degrees of freedom."
    sample.notes.append(note + ("" if converged else " Its fit has not converged."))
    own_variances, own_degrees = (np.where(usable, values, 0)[sampled] for values in (variances, degrees))
    return prior.shrunk(own_variances, sizes[sampled], own_degrees)


def _smoothed(sample: AreaSample, variances: Array, weights: Array, options: FhOptions) -> Array:
    """For the sampled rows, from those of them that have a variance."""
    if sample.degrees is not None:
        has_sizes = options.smooth_variances or options.eff_smpsize
        sizes = sample.sizes if has_sizes else np.nan_to_num(sample.degrees) + 1
        return _shrunk(sample, variances, sample.degrees, sizes)
    known = sample.sampled & ~np.isnan(variances)
    _require_three(variances[known] > 0, "smooth_variances")
    function = smoothing_function(variances[known], sample.sizes[known], weights[known])
    sample.notes.append(
        "The direct variances were replaced by a smooth function of the sample size, proportional to "
        f"n^{function.power:.2f}."
    )
    return function.at(sample.sizes[sample.sampled])


def _smooth_shares(sample: AreaSample, options: FhOptions) -> None:
    """A share's variance is p(1 − p) over an effective size, and only that size is a smooth function of n."""
    y, sampled = sample.y, sample.sampled
    spread = y * (1 - y)
    relative = sample.variances / np.where(spread > 1e-12, spread, np.nan)
    effective_sizes = 1 / _smoothed(sample, relative, weights=sample.sizes * spread, options=options)
    pilot, pilot_sizes = pilot_shares(y[sampled], effective_sizes)
    sample.variances[sampled] = pilot * (1 - pilot) / effective_sizes
    sample.logits = values, variances = np.full(len(y), np.nan), np.full(len(y), np.nan)
    values[sampled] = linearised_logits(y[sampled], pilot, pilot_sizes)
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
        sample.notes.append(
            f"The share is 0 or 1 in {counted(at_an_end.sum(), 'domain')}: {listing(names[at_an_end])}. The logit "
            f"gives them almost no weight, which biases all estimates: too high for a rare share. {FOR_SHARES}"
        )
