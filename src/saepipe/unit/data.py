"""A survey and a census: read, matched and checked. Every estimator that predicts a census starts from this."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from saepipe._arrays import Array, edges_of
from saepipe.checks.designs import stray_line
from saepipe.checks.finding import Finding, gathered
from saepipe.checks.unit_covariates import CensusColumns
from saepipe.checks.units import (
    census_of_counts,
    census_smaller,
    coded_columns,
    stray_line_columns,
    without_real_values,
)
from saepipe.inputs.domains import natural_order
from saepipe.inputs.numbering import restart_notes
from saepipe.inputs.table import Table
from saepipe.options.unit import UnitOptions
from saepipe.results.frames import bounds_of
from saepipe.unit import covariates, matching
from saepipe.unit.population.census import Census
from saepipe.unit.population.domain_means import census_means
from saepipe.unit.population.income_bins import IncomeBins
from saepipe.unit.population.levels import Level, Levels
from saepipe.unit.population.reading import CensusReading, Scaling, read_census
from saepipe.unit.population.wanted import survey_lines
from saepipe.unit.reporting import LevelListing, Reporting
from saepipe.unit.selection.candidates import choose_terms
from saepipe.unit.survey import Survey, read_survey, require_estimable

Ordering = Callable[[Survey], Array]  # coefficients of the terms, whose prediction orders the census's rows


@dataclass
class UnitData:
    """A fit keeps what it needs of this. `census`, `scaling`, `levels` and `reporting` can be stored."""

    survey: Survey
    population: CensusReading
    scaling: Scaling  # of the census's design columns
    sample_domains: Array  # for each census domain, its place among the sampled ones, or −1
    domain_means: Array  # (census domains, design columns), on the survey's scale
    lines: dict[str, float]  # by suffix, those that are not columns
    levels: Levels | None
    reporting: Reporting

    @property
    def census(self) -> Census:
        return self.population.census

    @property
    def sampled_domain_means(self) -> Array:
        """`domain_means` for the survey's domains. One that the census lacks has the means of its own sample."""
        own = np.add.reduceat(self.survey.matrix, edges_of(self.survey.sizes)[:-1]) / self.survey.sizes[:, None]
        return matching.for_sampled(self.domain_means, self.sample_domains, len(own), absent=own)


def _least_squares(survey: Survey) -> Array:
    """On ranks, which no outlier can swamp."""
    ranks = np.argsort(np.argsort(survey.y, kind="stable")) / len(survey.y)
    return survey.regression.to_terms @ (ranks @ survey.regression.nested.basis)


def _census_columns(population: CensusReading, scaling: Scaling, weighted: bool) -> CensusColumns:
    """On the survey's scale; by pop_weights if `weighted`."""
    overlaps, census = population.overlaps, population.census
    sums = np.zeros((len(population.domains), overlaps.sums.shape[1]))
    np.add.at(sums, census.overlap_domains, overlaps.weighted_sums if weighted else overlaps.sums)
    sizes = np.bincount(census.overlap_domains, overlaps.populations if weighted else census.overlap_units)
    means, squares = sums.sum(axis=0) / sizes.sum(), overlaps.weighted_squares if weighted else overlaps.squares
    lowest, highest = scaling.centre + scaling.scale * overlaps.column_ranges
    return CensusColumns(
        by_domain=scaling.centre + scaling.scale * sums / sizes[:, None],
        means=scaling.centre + scaling.scale * means,
        sds=scaling.scale * np.sqrt(np.maximum(squares / sizes.sum() - means**2, 0)),
        lowest=lowest,
        highest=highest,
    )


def _levels(
    options: UnitOptions,
    survey: Survey,
    population: CensusReading,
    n_by_domain: Array,
    order: Array,
    notes: list[Finding],
) -> tuple[Levels | None, list[LevelListing]]:
    """Each level's groups for the engines, and as the result lists them with their sample sizes."""
    census, patches = population.census, population.census.patches
    if not (options.levels and patches):
        return None, []
    patch_targets = np.repeat(np.arange(len(census.overlap_counts)), census.overlap_counts)[patches.overlaps]
    levels, listings = [], []
    for name in options.levels:
        labels, groups = population.labels[name], population.patch_codes[name]
        of_target, of_domain = matching.nesting(patch_targets, groups), matching.nesting(patches.domains, groups)
        if of_domain is None:
            notes += restart_notes(population.domains, patches.domains, groups, options.pop_domains, name)
        rows, units = (np.bincount(groups, counts).astype(np.int64) for counts in (patches.rows, patches.units))
        n_sample: Array = np.full(len(labels), np.nan)
        if of_domain is not None:
            n_sample = np.bincount(of_domain, n_by_domain).astype(int)
        elif (own := matching.counts_in(survey, name, labels, notes)) is not None:
            n_sample = own
        in_sample = np.where(np.isnan(n_sample), np.bincount(groups, n_by_domain[patches.domains]), n_sample) > 0
        crossing = np.bincount(groups, patches.populations) if of_target is None else None
        levels.append(Level(groups, of_target, rows, units, crossing))
        listings.append(
            LevelListing(
                name=name,
                domains=matching.group_frame(labels, n_sample, units, np.bincount(groups, patches.populations)),
                in_sample=in_sample,
                of_domain=None if of_target is None else [labels[group] for group in of_target[order]],
            )
        )
    totals = patches.rows.sum(keepdims=True), patches.units.sum(keepdims=True)
    whole = Level(np.zeros_like(patches.overlaps), np.zeros_like(order), *totals)
    populations = census.by_target(population.overlaps.populations)
    return Levels([*levels, whole], populations, IncomeBins.around(survey.y)), listings


def _nested_levels(options: UnitOptions, population: CensusReading) -> dict[str, tuple[list[str], Array]]:
    """The labels of each level that the domains nest in, and each domain's group."""
    census, nested = population.census, {}
    for name in options.levels or []:
        groups = matching.nesting(census.patches.domains, population.patch_codes[name]) if census.patches else None
        if groups is not None:
            nested[name] = population.labels[name], groups
    return nested


def _size_notes(options: UnitOptions, survey: Survey, population: CensusReading, n_by_domain: Array) -> list[Finding]:
    census, overlaps = population.census, population.overlaps
    if options.pop_weights:
        repeats = len(np.unique(survey.matrix, axis=0)) < len(survey.y) / 2
        if notes := census_of_counts(
            options.pop_weights,
            census.target_rows,
            populations=census.by_target(overlaps.populations),
            squared=census.by_target(overlaps.squared_weights),
            all_distinct=repeats and not overlaps.tied_rows,
        ):
            return notes
    return census_smaller(population.domains, n_by_domain, census.domain_units)


def read_unit_data(
    options: UnitOptions, smp_data: Table, pop_data: Table, ordering: Ordering = _least_squares
) -> UnitData:
    """Selects the terms, reads the survey and the census, matches their domains, and compares their covariates."""
    chosen = choose_terms(options, smp_data, pop_data, partial(census_means, options, pop_data))
    survey = read_survey(smp_data, options, chosen.formula)
    require_estimable(survey.regression, survey.y, survey.response)
    scaling = Scaling.of(survey.matrix)
    population = read_census(pop_data, options, survey.design, scaling, slopes=scaling.scale * ordering(survey))
    census, notes = population.census, chosen.notes + survey.notes + population.notes
    notes = without_real_values(gathered(notes), population.tails, len(survey.y) / census.target_rows.sum())
    coded = coded_columns(notes)
    places = matching.sample_places(survey, population.domains, "census", notes)
    n_by_domain = np.append(survey.sizes, 0)[places]

    lines = survey_lines(options, survey.y, survey.weights)
    for line in lines.values():
        notes += stray_line(line, survey.y, options.built_in)
    notes += stray_line_columns(population.line_ranges, survey.y)
    notes += _size_notes(options, survey, population, n_by_domain)
    versions = [_census_columns(population, scaling, weighted) for weighted in sorted({False, census.weighted})]
    tables, gaps = covariates.compare(survey, places, versions, _nested_levels(options, population), coded)
    notes += gaps

    order = natural_order(population.targets)
    # Sample sizes come from the survey's own column where targets split domains; else from the target's domains.
    own = None
    if options.aggregate_to and len(census.overlap_domains) > len(population.domains):
        own = matching.counts_in(survey, options.aggregate_to, population.targets, notes)
    n_sample = census.by_target(n_by_domain[census.overlap_domains]) if own is None else own
    populations = census.by_target(population.overlaps.populations)
    domains = matching.group_frame(population.targets, n_sample, census.target_units, populations)
    levels, listings = _levels(options, survey, population, n_by_domain, order, notes)
    statistics = {f"threshold{suffix}": line for suffix, line in lines.items()}
    statistics |= matching.sample_statistics(survey, places, options.na_rm)
    statistics["units_in_population"] = int(census.target_units.sum())
    if options.na_rm:
        statistics["population_rows_dropped"] = population.rows_dropped
    reporting = Reporting(
        labels=options.labels,
        bounds=bounds_of([measure.indicator for measure in options.measures], options.custom),
        order=order,
        levels=listings,
        settings=options.result_settings() | chosen.settings,
        statistics=statistics,
        tables={"domains": domains.iloc[order].reset_index(drop=True), **tables, **chosen.tables},
        notes=notes,
    )
    return UnitData(survey, population, scaling, places, versions[0].by_domain, lines, levels, reporting)
