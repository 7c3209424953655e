"""flex after its fit. Its replicates are the indicators of populations drawn from the posterior."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._resampling import Purpose, stream
from saepipe.checks.finding import Finding
from saepipe.checks.unit_fits import FIFTHS_RATIOS, MEAN_NEAR_ZERO, NEGATIVE_FIFTH
from saepipe.numerics.segments import Segments
from saepipe.options.base import Measure
from saepipe.options.unit import FlexOptions
from saepipe.results.draws import GINIS, Draws, DrawSummaries
from saepipe.results.result import Result
from saepipe.unit.flex.incomes import IncomeScale
from saepipe.unit.flex.model import FlexModel
from saepipe.unit.flex.normal import NormalDraws
from saepipe.unit.flex.worlds import Populations, Worlds
from saepipe.unit.population.census import Census, RowExtras
from saepipe.unit.population.levels import Levels, LevelTally
from saepipe.unit.population.wanted import Wanted, function_lines
from saepipe.unit.reporting import UnitFit

LARGEST_BLOCK = 63  # draws that share one reading of the census; the default 500 then divide among 2, 4 or 8 cores
BLOCK_VALUES = 8_000_000  # bounds each of the things that a block holds for all its draws
PART_ROWS = 70_000
_HISTOGRAM_BINS = 2_000

Part = tuple[Populations, RowExtras, Array]  # the last are the sizes of the targets


@dataclass
class FlexFit(UnitFit):
    options: FlexOptions
    model: FlexModel
    scale: IncomeScale
    normal: NormalDraws
    census: Census
    covariates: Array  # those of the census's columns that the model uses
    levels: Levels | None
    lines: dict[str, float]
    block_size: int

    @property
    def n_replicates(self) -> int:
        return self.options.draws

    def _parts(self, span: range) -> Iterator[Part]:
        rng = stream(self.options.seed, Purpose.REPLICATE, span.start)
        worlds = Worlds.draw(self.model, self.scale, self.normal, rng, len(span))
        for batch, _ in self.census.batches:
            for part in batch.split(PART_ROWS):
                x, extras = self.census.rows(part)
                populations = worlds.populations(x, self.covariates, part.overlap_domains, part.overlap_rows, rng)
                yield populations, extras, part.target_rows

    def _indicators(self, parts: Iterable[Part], lines: dict[str, float], n_draws: int) -> Array:
        """(draws, targets and then groups of the levels, measures)."""
        wanted = Wanted.of(self.options, lines)
        tally, by_part = LevelTally(self.levels, wanted, n_draws) if self.levels else None, []
        for populations, extras, sizes in parts:
            if tally:
                tally.add_coded(populations.nodes, populations.tables, extras)
            if wanted.by_household.any():
                by_part.append(wanted.of_units(populations.incomes(), extras, sizes, self.scale.floor >= 0))
            else:
                by_part.append(wanted.of_sorted(*populations.sorted(sizes, extras.weights), Segments(sizes)))
        values = np.concatenate(by_part, axis=1)
        return np.concatenate([values, tally.values(values)], axis=1) if tally else values

    def _with_own_lines(self, parts: list[Part], draw: int) -> Array:
        """A threshold function gives each population its line."""
        own = [(populations.of_draw(draw), extras, sizes) for populations, extras, sizes in parts]
        y = np.concatenate([population.incomes()[0] for population, _, _ in own])
        weights = RowExtras.joined([RowExtras(extras.weights, None, None) for _, extras, _ in own]).weights
        return self._indicators(own, self.lines | function_lines(self.options, y, weights), n_draws=1)

    def replicates(self, span: range) -> Array:
        if not self.options.has_line_function:
            return self._indicators(self._parts(span), self.lines, len(span)).reshape(len(span), -1)
        parts = list(self._parts(span))
        return np.array([self._with_own_lines(parts, draw).ravel() for draw in range(len(span))])

    def combine(self, blocks: Iterable[Array]) -> Result:
        options, reporting = self.options, self.reporting
        draws = Draws.gathered(blocks, options.draws, reporting.n_rows, len(options.measures), self.scale.precise)
        domains, order = reporting.tables["domains"]["domain"], reporting.order
        found = DrawSummaries.of(draws, options.measures, domains, order, options.alpha)
        extremes = zip(options.measures, found.lowest[order].T, found.highest[order].T, strict=True)
        notes = [note for measure, *ends in extremes for note in _unstable_ratio(measure, domains, *ends)]
        tables = self.details.tables | ({} if found.ranks is None else {"ranks": found.ranks})
        details = replace(self.details, tables=tables, notes=self.details.notes + notes)
        return reporting.result(
            "flex", details, found.estimate, found.mse, found.defined, options.draws, found.interval
        )


def _unstable_ratio(measure: Measure, domains: pd.Series, lowest: Array, highest: Array) -> list[Finding]:
    """Given the extremes of each domain's draws."""
    if measure.is_custom:
        return []
    if measure.indicator in FIFTHS_RATIOS and (lowest < 0).any():
        return [NEGATIVE_FIFTH(domains=domains[lowest < 0], indicators=[measure.label], transforms=False)]
    if measure.indicator in GINIS and (changes_sign := (lowest < 0) & (highest > 0)).any():
        return [MEAN_NEAR_ZERO(domains=domains[changes_sign], indicators=[measure.label])]
    return []


def block_size(options: FlexOptions, census: Census, levels: Levels | None, wanted: Wanted, n_rows: int) -> int:
    """As many draws as fit in memory together."""
    per_draw = [census.target_units.max(), 2 * n_rows * len(wanted)]
    if options.has_line_function:
        per_draw.append(census.target_units.sum() // 4)
    if levels and census.patches:
        per_draw.append(census.patches.units[levels.kept_patches(wanted)].sum())
        # The histograms are not worked on as a whole, so they may take three times the room.
        per_draw.append(_HISTOGRAM_BINS * len(levels.combinations[1]) // 3)
    return int(np.clip(BLOCK_VALUES // max(per_draw), 1, LARGEST_BLOCK))
