"""From a sample and its options to the design."""

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks.finding import Finding
from saepipe.checks.variances import ALL_CLUSTERS_TAKEN, LONELY_STRATA
from saepipe.checks.weights import MISSED_TOTALS, fpc_against_weights, replicate_type, replicates_of_another_weight
from saepipe.options.survey import DesignOptions
from saepipe.survey.calibration import Auxiliaries
from saepipe.survey.design import Calibration, Design, ReplicateWeights
from saepipe.survey.sample import Sample

REPLICATE_SUM_FACTOR = 1.5  # how far the typical replicate's weights may add up from the full sample's


def _numbered(stratum_of_row: Array, within: Array) -> tuple[Array, Array]:
    """Each row's cluster, and each stratum's number of them. An id need only be unique within its stratum."""
    width = int(within.max()) + 1
    clusters, cluster_of_row = np.unique(stratum_of_row * width + within, return_inverse=True)
    return cluster_of_row, np.bincount(clusters // width)


def _sampling_fractions(fpc: Array, column: str, stratum_of_row: Array, sizes: Array, names: Array) -> Array:
    """n_h/N_h, from a column of N_h, or of the fractions themselves if no value exceeds 1."""
    by_stratum = pd.Series(fpc).groupby(stratum_of_row)
    lowest, given = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()
    meaning = "It must hold the stratum's number of clusters in the population, or its sampling fraction."
    if (absent := np.isnan(given)).any():
        raise InputError(f"fpc: column '{column}' has no value for {listing(names[absent])}. {meaning}")
    if (varies := given - lowest > 1e-6 * given).any():
        raise InputError(f"fpc: column '{column}' varies within {listing(names[varies])}. {meaning}")
    if given.max() <= 1:
        return given
    if (too_few := given < sizes * (1 - 1e-6)).any():
        raise InputError(f"fpc: column '{column}' is below the number sampled in {listing(names[too_few])}. {meaning}")
    return np.minimum(sizes / given, 1.0)


def _calibration(sample: Sample, options: DesignOptions, notes: list[Finding]) -> Calibration | None:
    """It concerns every row with a weight, since weights were calibrated before any row left the estimate."""
    if not (options.var and options.x_calib):
        return None
    weighted = sample.weights > 0
    # A row without weight may have gaps, so it borrows the values of one that has.
    source = np.where(weighted, np.arange(len(weighted)), weighted.argmax())
    columns = {name: values[source] for name, values in sample.auxiliaries.items()}
    auxiliaries = Auxiliaries.of(columns, sample.year.codes[source])
    own = auxiliaries.totals(sample.weights)
    if options.totals is None:
        return Calibration(auxiliaries, own)
    totals = auxiliaries.given_totals(options.totals)
    auxiliaries.calibrated(sample.weights, totals)  # names the variable at fault before every replicate fails
    if off := list(np.array(auxiliaries.labels)[np.abs(own - totals) > 0.01 * np.abs(totals)]):
        notes.append(MISSED_TOTALS(terms=off))
    return Calibration(auxiliaries, totals)


def _replicate_weights(sample: Sample, options: DesignOptions, notes: list[Finding]) -> ReplicateWeights | None:
    """The sample's matrix becomes the factors, so that it is held only once."""
    if sample.replicate_weights is None:
        return None
    factors, column_of_row = sample.replicate_weights
    weights, y = np.empty((2, len(column_of_row)))
    weights[column_of_row], y[column_of_row] = sample.weights, np.where(sample.used, sample.y, np.nan)
    factors[:, np.flatnonzero(weights == 0)] = 0
    sums = factors.sum(axis=1) / sample.weights.sum()
    if not 1 / REPLICATE_SUM_FACTOR < np.median(sums) < REPLICATE_SUM_FACTOR:
        raise InputError(
            f"The replicate weights add up to {np.median(sums):.3g} times the weights, but must be on their scale. "
            "Give weights too. If the columns are factors, multiply them by the weights."
        )
    if (stray := (sums < 0.05 * np.median(sums)) | (sums > 20 * np.median(sums))).any():
        raise InputError(
            f"Replicate {stray.argmax() + 1} of {len(sums)} adds up to {sums[stray][0]:.3g} times the weights. "
            "Check that replicate_weights takes in no other column."
        )
    factors /= np.where(weights > 0, weights, 1.0)
    count = len(factors)
    if isinstance(options.replicate_scale, list) and len(options.replicate_scale) != count:
        raise InputError(
            f"replicate_scale has {len(options.replicate_scale)} numbers for {count} replicate weights. "
            "Give one for each, or a single number."
        )
    by_type = {
        "bootstrap": 1 / (count - 1),
        "brr": 1 / count,
        "fay": 1 / (count * (1 - (options.fay_rho or 0)) ** 2),
        "jk1": (count - 1) / count,
        "sdr": 4 / count,
    }
    scales = np.full(count, options.replicate_scale or by_type[options.replicate_type], dtype=float)
    given = None if options.replicate_scale else options.replicate_type
    # The factors of another weight say nothing of their type.
    notes += replicates_of_another_weight(factors, weights, y, options.weights) or replicate_type(
        factors, weights, scales, given, options.fay_rho
    )
    return ReplicateWeights(factors, column_of_row, scales)


def _strata_notes(design: Design, options: DesignOptions, names: Array) -> list[Finding]:
    if not options.var or options.replicate_weights or options.lonely_psu == "certainty":
        return []
    notes, in_full = [], design.sampling_fractions == 1
    lonely, certain = (design.stratum_factors == 0) & ~in_full, in_full & ~design.is_enumerated
    for check, chosen in ((LONELY_STRATA, lonely), (ALL_CLUSTERS_TAKEN, certain)):
        if chosen.any():
            notes.append(check(domains=list(dict.fromkeys(names[chosen])) if options.design else []))
    return notes


def read_design(sample: Sample, options: DesignOptions) -> tuple[Design, dict[str, float], list[Finding]]:
    """The design, its statistics, and notes on it. Each year has strata of its own."""
    labels = np.array(sample.stratum.labels or ["the whole sample"], dtype=object)
    strata, stratum_of_row = np.unique(sample.year.codes * len(labels) + sample.stratum.codes, return_inverse=True)
    names, row_numbers = labels[strata % len(labels)], np.arange(len(sample.y))
    within = sample.cluster.codes if options.cluster else row_numbers
    cluster_of_row, sizes = _numbered(stratum_of_row, within)
    statistics: dict[str, float] = {"strata": len(sizes)} if options.design else {}
    statistics |= {"clusters": int(sizes.sum())} if options.cluster else {}

    fractions = np.zeros(len(sizes))
    if options.fpc and sample.fpc is not None:
        fractions = _sampling_fractions(sample.fpc, options.fpc, stratum_of_row, sizes, names)
    if options.lonely_psu == "units" and options.cluster:
        lonely = sizes == 1
        cluster_of_row, sizes = _numbered(stratum_of_row, np.where(lonely[stratum_of_row], row_numbers, within))
        fractions = np.where(lonely & (sizes > 1), 0.0, fractions)  # fpc counts clusters, not their rows

    notes: list[Finding] = []
    if options.fpc and options.weights and options.var:
        named = names if options.design else None
        notes += fpc_against_weights(
            options.fpc, fractions, sample.weights, stratum_of_row, named, bool(options.cluster)
        )
    design = Design(
        weights=sample.weights,
        cluster_of_row=cluster_of_row,
        stratum_sizes=sizes,
        sampling_fractions=fractions,
        adjust_lonely=options.lonely_psu == "adjust",
        calibration=_calibration(sample, options, notes),
        replicate_weights=_replicate_weights(sample, options, notes),
    )
    return design, statistics, notes + _strata_notes(design, options, names)
