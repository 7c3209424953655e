"""From a table and options to a design-based estimator that is ready for its replicates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.indicators import weighted
from saepipe.indicators.catalogue import RELATIVE_LINE
from saepipe.indicators.custom import threshold_value
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.options.survey import DesignOptions, DirectOptions, LaekenOptions, PayGapOptions, ThresholdOptions
from saepipe.survey.bootstrap import ClusterBootstrap
from saepipe.survey.calibration import Auxiliaries
from saepipe.survey.estimator import Measure, Partition, SurveyFit
from saepipe.survey.sample import Sample, read_sample


def _partition(sample: Sample, by_domain: bool) -> Partition:
    width = len(sample.domain.labels) if by_domain else 1
    codes = sample.year.codes * width + (sample.domain.codes if by_domain else 0)
    groups, sizes = np.unique(codes, return_counts=True)
    keys = {"domain": [sample.domain.labels[code] for code in groups % width]} if by_domain else {}
    if sample.year.labels:
        keys["year"] = [sample.year.labels[code] for code in groups // width]
    return Partition(np.argsort(codes, kind="stable"), sizes, groups // width, keys)


def _calibration(sample: Sample, options: DesignOptions, notes: list[str]) -> tuple[Auxiliaries | None, Array | None]:
    if not (options.var and options.x_calib):
        return None, None
    if options.totals is not None and sample.year.labels:
        raise InputError("totals cannot serve several years. Leave it out to use each year's own weighted totals.")
    auxiliaries = Auxiliaries.of(sample.auxiliaries, sample.year.codes)
    own = auxiliaries.totals(sample.weights)
    if options.totals is None:
        return auxiliaries, own
    totals = auxiliaries.given_totals(options.totals)
    auxiliaries.calibrated(sample.weights, totals)  # names the variable at fault before every replicate fails
    if off := list(np.array(auxiliaries.labels)[np.abs(own - totals) > 0.01 * np.abs(totals)]):
        notes.append(
            f"The weights miss the totals of {listing(off)} by over 1%. Only the replicates are calibrated, "
            "not the estimates: pass weights from calibrate() to have both agree."
        )
    return auxiliaries, totals


def _fit(
    kind: str,
    options: DesignOptions,
    sample: Sample,
    notes: list[str],
    measures: list[Measure],
    statistics: dict[str, float],
    threshold: float | Callable[..., Any] = np.nan,
) -> SurveyFit:
    design, design_notes = ClusterBootstrap.of(sample, options)
    auxiliaries, totals = _calibration(sample, options, notes)
    statistics |= {
        "units_in_sample": len(sample.y),
        **({"domains_in_sample": len(sample.domain.labels)} if sample.domain.labels else {}),
        **({"sample_rows_dropped": sample.rows_dropped} if options.na_rm else {}),
        **({"strata": len(design.stratum_sizes)} if options.design else {}),
        **({"clusters": design.n_clusters} if options.cluster else {}),
    }
    if (negative := int((sample.y < 0).sum())) and {m.indicator for m in measures} - {"Mean", "Median", "arpr", "arpt"}:
        notes.append(
            f"{negative:,} values are negative, which can take gaps and inequality measures out of their range."
        )
    return SurveyFit(
        kind=kind,
        options=options,
        y=sample.y,
        weights=sample.weights,
        female=sample.female,
        partitions=[_partition(sample, False), *([_partition(sample, True)] if sample.domain.labels else [])],
        design=design,
        auxiliaries=auxiliaries,
        totals=totals,
        measures=measures,
        custom=getattr(options, "custom", {}),
        threshold=threshold,
        statistics=statistics,
        notes=notes + design_notes,
    )


def fit_direct(options: DirectOptions, smp_data: Table) -> SurveyFit:
    gender = options.gender if "gpg" in options.built_in else None
    sample, notes = read_sample(smp_data, options, options.y, options.smp_domains, None, gender)
    threshold = weighted.default_threshold(sample.y, sample.weights) if options.threshold is None else options.threshold
    line = threshold_value(threshold, sample.y, sample.weights) if callable(threshold) else threshold
    notes += weighted.stray_line_notes(line, sample.y, options.built_in) if options.threshold is not None else []
    share = weighted.POVERTY_SHARE_OF_MEDIAN if options.threshold is None else None
    measures = [
        Measure(name, "gpg_mean" if name == "gpg" else name, share if name in RELATIVE_LINE else None)
        for name in options.built_in
    ]
    return _fit("direct", options, sample, notes, measures, {"threshold": line}, threshold)


def fit_laeken(kind: str, options: LaekenOptions, data: Table) -> SurveyFit:
    gender = options.gender if isinstance(options, PayGapOptions) else None
    sample, notes = read_sample(data, options, options.inc, options.breakdown, options.years, gender)
    if not isinstance(options, ThresholdOptions):
        measure = Measure(kind, f"gpg_{options.method}" if isinstance(options, PayGapOptions) else kind)
        return _fit(kind, options, sample, notes, [measure], {})
    shares = {f"_{100 * p:g}": p for p in options.p} if isinstance(options.p, list) else {"": options.p}
    thresholds: dict[str, float] = {}
    for code, year in enumerate([f"_{label}" for label in sample.year.labels] or [""]):
        rows = sample.year.codes == code
        median = float(weighted.quantiles(sample.y[rows], sample.weights[rows], 0.5)[0])
        thresholds |= {f"threshold{suffix}{year}": p * median for suffix, p in shares.items()}
    return _fit(
        kind, options, sample, notes, [Measure(kind + suffix, kind, p) for suffix, p in shares.items()], thresholds
    )


def _outline(fitted: SurveyFit) -> Outline:
    domains = list(dict.fromkeys(fitted.partitions[-1].keys.get("domain", [])))
    return Outline(domains, [*(measure.label for measure in fitted.measures), *fitted.custom], fitted.notes, {})


def outline_direct(options: DirectOptions, smp_data: Table) -> Outline:
    return _outline(fit_direct(options, smp_data))


def outline_laeken(kind: str, options: LaekenOptions, data: Table) -> Outline:
    return _outline(fit_laeken(kind, options, data))
