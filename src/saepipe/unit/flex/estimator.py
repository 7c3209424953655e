"""flex after its fit. Its replicates are the indicators of populations drawn from the posterior."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._resampling import Purpose, stream
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.numerics.segments import Segments
from saepipe.options.unit import FlexOptions
from saepipe.results.draws import Draws, steadied, summarise
from saepipe.results.ranks import direction, rank_columns
from saepipe.results.result import Result
from saepipe.unit.flex import notes as wording
from saepipe.unit.flex.incomes import IncomeScale
from saepipe.unit.flex.model import FlexModel
from saepipe.unit.flex.normal import NormalDraws
from saepipe.unit.flex.worlds import Populations, Worlds
from saepipe.unit.population.census import Census, Units
from saepipe.unit.population.levels import Levels, LevelTally
from saepipe.unit.population.wanted import Wanted, function_lines
from saepipe.unit.reporting import Reporting

LARGEST_BLOCK = 63  # draws that share one reading of the census; the default 500 then divide among 2, 4 or 8 cores
BLOCK_VALUES = 8_000_000  # bounds each of the things that a block holds for all its draws
PART_ROWS = 70_000
_HISTOGRAM_BINS = 2_000

Part = tuple[Populations, Units, Array]  # the last are the sizes of the targets


@dataclass
class FlexFit:
    options: FlexOptions
    model: FlexModel
    scale: IncomeScale
    normal: NormalDraws
    census: Census
    covariates: Array  # those of the census's columns that the model uses
    levels: Levels | None
    lines: dict[str, float]
    block_size: int
    reporting: Reporting
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def n_replicates(self) -> int:
        return self.options.draws

    def _parts(self, span: range) -> Iterator[Part]:
        rng = stream(self.options.seed, Purpose.REPLICATE, span.start)
        worlds = Worlds.draw(self.model, self.scale, self.normal, rng, len(span))
        for batch, _ in self.census.batches:
            for part in batch.split(PART_ROWS):
                x, units = self.census.rows(part)
                populations = worlds.populations(x, self.covariates, part.cell_domains, part.cell_sizes, rng)
                yield populations, units, part.target_sizes

    def _of_targets(self, wanted: Wanted, populations: Populations, units: Units, sizes: Array) -> Array:
        if wanted.by_household.any():
            return wanted.of_units(populations.incomes(), units, sizes, never_negative=self.scale.floor >= 0)
        y, weights = populations.sorted(sizes, units.weights)
        return wanted.of_sorted(y, weights, Segments(sizes))

    def _indicators(self, parts: Iterable[Part], lines: dict[str, float], n_draws: int) -> Array:
        wanted = Wanted.of(self.options, lines)
        tally, by_part = LevelTally(self.levels, wanted, n_draws) if self.levels else None, []
        for populations, units, sizes in parts:
            if tally:
                tally.add_coded(populations.nodes, populations.tables, units)
            by_part.append(self._of_targets(wanted, populations, units, sizes))
        values = np.concatenate(by_part, axis=1)
        return np.concatenate([values, tally.values(values)], axis=1) if tally else values

    def _with_own_lines(self, parts: list[Part], draw: int) -> Array:
        """A threshold function gives each population its line."""
        own = [(populations.of_draw(draw), units, sizes) for populations, units, sizes in parts]
        y = np.concatenate([population.incomes()[0] for population, _, _ in own])
        weights = Units.joined([Units(units.weights, None, None) for _, units, _ in own]).weights
        return self._indicators(own, self.lines | function_lines(self.options, y, weights), n_draws=1)

    def replicates(self, span: range) -> Array:
        if not self.options.has_line_function:
            return self._indicators(self._parts(span), self.lines, len(span)).reshape(len(span), -1)
        parts = list(self._parts(span))
        return np.array([self._with_own_lines(parts, draw).ravel() for draw in range(len(span))])

    def combine(self, blocks: Iterable[Array]) -> Result:
        options, reporting, precise = self.options, self.reporting, self.scale.precise
        draws = Draws.gathered(blocks, options.draws, reporting.n_rows, len(options.measures), precise)
        summaries, ranks, notes = [], [], list(self.notes)
        for at, measure in enumerate(options.measures):
            values = draws.of(at)
            if not measure.is_custom and measure.indicator in wording.GINIS:
                values = steadied(values, highest=CATALOGUE[measure.indicator].bounds[1], alpha=options.alpha)
            summaries.append(summarise(values, options.alpha, precise))
            domains = reporting.tables["domains"]["domain"]
            of_targets = values[:, : len(domains)]
            lowest, highest = (extreme.reduce(of_targets)[reporting.order] for extreme in (np.fmin, np.fmax))
            notes += wording.unstable_ratio(measure, domains, lowest, highest)
            if sign := direction(measure):
                of_targets *= sign
                columns = rank_columns(of_targets, sign * summaries[-1][0, : len(domains)], options.alpha)
                in_order = {name: column[reporting.order] for name, column in columns.items()}
                ranks.append(pd.DataFrame({"domain": domains, "indicator": measure.label, **in_order}))
        estimate, mse, lower, upper, successes = np.stack(summaries, axis=-1)
        return reporting.result(
            "flex",
            estimate,
            mse,
            interval=(lower, upper),
            successes=successes.astype(np.int64),
            n_replicates=options.draws,
            coefficients=self.coefficients,
            statistics=self.statistics,
            tables=self.tables | ({"ranks": pd.concat(ranks, ignore_index=True)} if ranks else {}),
            notes=notes,
        )


def block_size(options: FlexOptions, census: Census, levels: Levels | None, wanted: Wanted, n_rows: int) -> int:
    """As many draws as fit in memory together."""
    per_draw = [census.target_sizes.max(), 2 * n_rows * len(wanted)]
    if options.has_line_function:
        per_draw.append(census.target_sizes.sum() // 4)
    if levels and census.patches:
        per_draw.append(census.patches.sizes[levels.kept_patches(wanted)].sum())
        # The histograms are not worked on as a whole, so they may take three times the room.
        per_draw.append(_HISTOGRAM_BINS * len(levels.combinations[1]) // 3)
    return int(np.clip(BLOCK_VALUES // max(per_draw), 1, LARGEST_BLOCK))
