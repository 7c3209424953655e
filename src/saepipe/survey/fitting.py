"""From a table and options to a design-based estimator that is ready for its replicates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.designs import STRAY_LINES, is_stray, stray_line
from saepipe.checks.finding import Finding
from saepipe.indicators import weighted
from saepipe.indicators.catalogue import RELATIVE_LINE
from saepipe.indicators.custom import threshold_value
from saepipe.inputs.table import Table
from saepipe.options.estimators import Outline
from saepipe.options.survey import DesignOptions, DirectOptions, LaekenOptions, PayGapOptions, ThresholdOptions
from saepipe.results.containment import THE_DOMAINS
from saepipe.survey.design_reading import read_design
from saepipe.survey.estimator import SurveyFit
from saepipe.survey.groups import Partition
from saepipe.survey.measures import Estimand, Estimands, Line
from saepipe.survey.notes import fit_notes
from saepipe.survey.sample import Grouping, Sample, read_sample

_RELATIVE = "relative"  # the key of Eurostat's line beside `direct`'s default, which is the same but stays fixed


def _years(sample: Sample) -> Array:
    """The codes of the years that have values."""
    return np.flatnonzero(np.bincount(sample.year.codes[sample.sets_line]))


def _partition(sample: Sample, chosen: Array, grouping: Grouping | None = None) -> Partition:
    """The chosen rows by year, and within years by `grouping`."""
    rows, width = np.flatnonzero(chosen), len(grouping.labels) if grouping else 1
    codes = sample.year.codes[rows] * width + (grouping.codes[rows] if grouping else 0)
    groups, sizes = np.unique(codes, return_counts=True)
    years, members = np.divmod(groups, width)
    keys = {"domain": [grouping.labels[code] for code in members]} if grouping else {}
    if sample.year.labels:
        keys["year"] = [sample.year.labels[code] for code in years]
    return Partition(rows[np.argsort(codes, kind="stable")], sizes, np.searchsorted(_years(sample), years), keys)


def _nesting(sample: Sample, domains: list[str], level: Grouping) -> list[str] | None:
    """Each domain's group, unless some domain has rows in two."""
    if not domains:
        return None
    width = len(level.labels)
    pairs = pd.unique(sample.domain.codes[sample.used] * width + level.codes[sample.used])
    if len(pairs) > len(domains):
        return None
    group_of = {sample.domain.labels[pair // width]: level.labels[pair % width] for pair in pairs}
    return [group_of[domain] for domain in domains]


def _crossings(sample: Sample) -> pd.DataFrame:
    """The combinations of a domain and a group of each level that the sample has."""
    groupings = ({THE_DOMAINS: sample.domain} if sample.domain.labels else {}) | sample.levels
    codes = pd.DataFrame({name: grouping.codes[sample.used] for name, grouping in groupings.items()}).drop_duplicates()
    labels = {name: np.array(grouping.labels)[codes[name]] for name, grouping in groupings.items()}
    return pd.DataFrame(labels, dtype="str").sort_values(list(labels), ignore_index=True)


def _by_year(sample: Sample, statistic: Callable[[Array, Array], float]) -> Array:
    years = (sample.sets_line & (sample.year.codes == year) for year in _years(sample))
    return np.array([statistic(sample.y[rows], sample.weights[rows]) for rows in years])


def _medians(sample: Sample) -> Array:
    return _by_year(sample, lambda y, weights: float(weighted.quantiles(y, weights, 0.5)[0]))


def _line(sample: Sample, given: Any) -> Line:
    """From the user's number, column or function; by default 60% of each year's median."""
    if given is None:
        return Line(weighted.POVERTY_SHARE_OF_MEDIAN * _medians(sample))
    if callable(given):
        return Line(_by_year(sample, lambda y, weights: threshold_value(given, y, weights)), function=given)
    ones = np.ones(len(_years(sample)))
    return Line(ones, by_row=sample.lines[given]) if isinstance(given, str) else Line(given * ones)


def _thresholds(sample: Sample, suffix: str, line: Line) -> dict[str, float]:
    """The statistics of a line that was worked out for each year."""
    years = [f"_{sample.year.labels[code]}" for code in _years(sample)] if sample.year.labels else [""]
    return {f"threshold{suffix}{year}": float(value) for year, value in zip(years, line.by_year, strict=True)}


def _fit(
    kind: str,
    options: DesignOptions,
    table: Table,
    sample: Sample,
    measures: list[Estimand],
    lines: dict[str, Line],
    thresholds: dict[str, float],
    notes: list[Finding],
) -> SurveyFit:
    """The design, and the partitions to estimate for: the whole sample, its domains and each level."""
    design, design_statistics, design_notes = read_design(sample, options)
    has_domains = bool(sample.domain.labels)
    groupings = [None, *([sample.domain] if has_domains else []), *sample.levels.values()]
    estimands = Estimands(
        design=design,
        y=sample.y,
        female=np.zeros(len(sample.y), dtype=bool) if sample.female is None else sample.female,
        partitions=[_partition(sample, sample.used, grouping) for grouping in groupings],
        line_setters=_partition(sample, sample.sets_line) if options.subpopulation else None,
        lines={key: line for key, line in lines.items() if any(measure.line == key for measure in measures)},
        measures=measures,
    )
    domains = list(dict.fromkeys(estimands.partitions[1].keys["domain"])) if has_domains else []
    statistics = thresholds | {"units_in_sample": int(sample.used.sum())}
    statistics |= {"domains_in_sample": len(domains)} if has_domains else {}
    if options.weights and len(_years(sample)) == 1:
        statistics["sum_of_weights"] = float(sample.weights[sample.used].sum())
    statistics |= {"sample_rows_dropped": sample.rows_dropped} if options.na_rm else {}
    return SurveyFit(
        kind=kind,
        options=options,
        estimands=estimands,
        domains=domains,
        nesting={name: _nesting(sample, domains, level) for name, level in sample.levels.items()},
        crossings=_crossings(sample) if sample.levels else None,
        with_covariances=isinstance(options, DirectOptions) and options.covariances,
        statistics=statistics | design_statistics,
        notes=notes + fit_notes(options, table, sample, estimands) + design_notes,
    )


def fit_direct(options: DirectOptions, smp_data: Table) -> SurveyFit:
    """The poverty lines of each year, and the indicators at each of them."""
    gender = options.gender if "gpg" in options.built_in else None
    sample, notes = read_sample(
        smp_data, options, options.y, options.smp_domains, gender, options.female, options.line_columns
    )
    lines, thresholds, y = {}, dict[str, float](), sample.y[sample.used]
    for suffix, given in options.lines.items():
        lines[suffix] = line = _line(sample, given)
        if line.by_row is not None:
            if is_stray(1.0, y / line.by_row[sample.used], options.built_in):
                notes.append(STRAY_LINES(column=given))
        elif given is not None:
            for value in np.unique(line.by_year):
                notes += stray_line(float(value), y, options.built_in)
        if isinstance(given, float):
            thresholds[f"threshold{suffix}"] = given
        elif line.by_row is None:
            thresholds |= _thresholds(sample, suffix, line)
    if options.threshold is None:
        lines[_RELATIVE] = Line(lines[""].by_year, share_of_median=weighted.POVERTY_SHARE_OF_MEDIAN)
    measures = []
    for wanted in options.measures:
        if wanted.is_custom:
            measures.append(Estimand(wanted.label, wanted.indicator, wanted.line, options.custom[wanted.indicator]))
        elif options.threshold is None and wanted.indicator in RELATIVE_LINE:
            measures.append(Estimand(wanted.label, wanted.indicator, _RELATIVE))
        else:
            indicator = "gpg_mean" if wanted.indicator == "gpg" else wanted.indicator
            measures.append(Estimand(wanted.label, indicator, wanted.line))
    return _fit("direct", options, smp_data, sample, measures, lines, thresholds, notes)


def fit_laeken(kind: str, options: LaekenOptions, data: Table) -> SurveyFit:
    if isinstance(options, PayGapOptions):
        sample, notes = read_sample(data, options, options.inc, options.breakdown, options.gender, options.female)
        return _fit(kind, options, data, sample, [Estimand(kind, f"gpg_{options.method}")], {}, {}, notes)
    sample, notes = read_sample(data, options, options.inc, options.breakdown)
    if not isinstance(options, ThresholdOptions):
        return _fit(kind, options, data, sample, [Estimand(kind, kind)], {}, {}, notes)
    shares = {f"_{100 * p:g}": p for p in options.p} if isinstance(options.p, list) else {"": options.p}
    medians, thresholds = _medians(sample), dict[str, float]()
    lines = {suffix: Line(p * medians, share_of_median=p) for suffix, p in shares.items()}
    for suffix, line in lines.items():
        thresholds |= _thresholds(sample, suffix, line)
    measures = [Estimand(kind + suffix, kind, suffix) for suffix in lines]
    return _fit(kind, options, data, sample, measures, lines, thresholds, notes)


def _outline(fitted: SurveyFit) -> Outline:
    return Outline(fitted.domains, [measure.label for measure in fitted.estimands.measures], fitted.notes, {})


def outline_direct(options: DirectOptions, smp_data: Table) -> Outline:
    return _outline(fit_direct(options, smp_data))


def outline_laeken(kind: str, options: LaekenOptions, data: Table) -> Outline:
    return _outline(fit_laeken(kind, options, data))
