"""Coarser areas and groups, from the same populations as the targets.

Means and sums of areas that the targets nest in follow from the targets' own values. Everything else is read off
mergeable histograms, except in small groups and for measures that need the units, whose rows are kept.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from saepipe._arrays import Array, spans
from saepipe.indicators.catalogue import CATALOGUE
from saepipe.indicators.distributions import Gridded
from saepipe.numerics.segments import Segments
from saepipe.options.unit import QUADRATURE_FROM
from saepipe.unit.population.census import RowExtras
from saepipe.unit.population.income_bins import IncomeBins
from saepipe.unit.population.wanted import Wanted

_BINS_AT_ONCE = 200_000


@dataclass
class Level:
    of_patch: Array  # each patch's group
    of_target: Array | None  # each target's group, if the targets nest in this level
    rows: Array  # of each group
    units: Array
    populations: Array | None = None  # of groups that cut across the targets

    @property
    def small(self) -> Array:
        return self.units < QUADRATURE_FROM

    def open_measures(self, wanted: Wanted) -> Array:
        """Those that do not follow from the targets' values."""
        return ~wanted.adds_up | (self.of_target is None)

    def grouped(self, patches: Array, chosen: Array) -> Array:
        """The rows that lie in the chosen groups, group by group and otherwise in their order."""
        groups = self.of_patch.astype(np.min_scalar_type(len(self.rows)))[patches]
        rows = np.flatnonzero(chosen[groups])
        return rows[np.argsort(groups[rows], kind="stable")]

    def summing_to(self, whole: Array, wanted: Wanted, values: Array) -> Array:
        """Histograms and simulation come close to the targets' own sums. The groups share out what is left."""
        assert self.populations is not None
        entries, sizes = [CATALOGUE[measure.indicator] for measure in wanted.measures], self.populations[:, None]
        is_total = np.array([entry.is_total for entry in entries])
        everyone = np.where(is_total, sizes, [100.0 if entry.unit == "percent" else 1.0 for entry in entries])
        # By p(1 − p) for poverty, which keeps it in range.
        spread = np.abs(values * np.where([entry.uses_line for entry in entries], 1 - values / everyone, 1))
        weights = np.where(is_total, 1.0, sizes / sizes.sum())
        gap, room = whole - (weights * values).sum(axis=1, keepdims=True), (weights * spread).sum(axis=1, keepdims=True)
        return values + spread * gap / np.where(room > 0, room, np.inf)


FromUnits = Callable[[Level, Array, Wanted], Array]  # for the chosen groups
FromHistograms = Callable[[Level, Wanted], Array]


@dataclass
class Levels:
    levels: list[Level]  # the last is the whole population
    target_populations: Array
    bins: IncomeBins

    @cached_property
    def combinations(self) -> tuple[Array, Array]:
        """For each patch, its combination of one group from each level; and a patch of each combination."""
        codes = np.zeros(len(self.levels[0].of_patch), dtype=np.int64)
        for level in self.levels:
            _, first, codes = np.unique(codes * len(level.rows) + level.of_patch, True, True)
        return codes, first

    def kept_patches(self, wanted: Wanted) -> Array:
        """Those whose rows some group needs."""
        kept = np.zeros(len(self.levels[0].of_patch), dtype=bool)
        for level in self.levels:
            if (open_measures := level.open_measures(wanted)).any():
                kept |= level.small[level.of_patch] | (open_measures & wanted.needs_units).any()
        return kept

    def need_histograms(self, wanted: Wanted) -> bool:
        readable = ~wanted.needs_units
        return any((level.open_measures(wanted) & readable).any() and not level.small.all() for level in self.levels)

    def added_up(self, of_target: Array, wanted: Wanted, values: Array) -> Array:
        """Each group's sum of its targets' totals, or mean of their means by population."""
        is_total = np.array([CATALOGUE[measure.indicator].is_total for measure in wanted.measures])
        shares = self.target_populations / np.bincount(of_target, self.target_populations)[of_target]
        terms = values * np.where(is_total, 1.0, shares[:, None])
        sums = np.zeros((of_target.max() + 1, len(values), len(wanted)))
        np.add.at(sums, of_target, terms.swapaxes(0, 1))
        return sums.swapaxes(0, 1)

    def values(
        self, wanted: Wanted, of_targets: Array, from_units: FromUnits, from_histograms: FromHistograms
    ) -> Array:
        """(draws, groups of all levels, measures), given the same for the targets."""
        parts = []
        for level in self.levels:
            values = np.empty((len(of_targets), len(level.rows), len(wanted)))
            open_measures, small = level.open_measures(wanted), level.small
            if level.of_target is not None and (known := ~open_measures).any():
                values[..., known] = self.added_up(level.of_target, wanted.subset(known), of_targets[..., known])
            if (readable := open_measures & ~wanted.needs_units).any():
                if not small.all():
                    values[..., readable] = from_histograms(level, wanted.subset(readable))
                if small.any():
                    places = np.ix_(np.arange(len(values)), small, readable)
                    values[places] = from_units(level, small, wanted.subset(readable))
            if (others := open_measures & wanted.needs_units).any():
                values[..., others] = from_units(level, np.ones(len(small), dtype=bool), wanted.subset(others))
            parts.append(values)
        for level, values in zip(self.levels, parts, strict=True):
            if level.populations is not None and (sums := wanted.adds_up).any():
                values[..., sums] = level.summing_to(parts[-1][..., sums], wanted.subset(sums), values[..., sums])
        return np.concatenate(parts, axis=1)


@dataclass
class KeptRows:
    """A (draws, units) array and the units, for the patches that are marked."""

    marked: Array
    values: list[Array] = field(default_factory=list)
    extras: list[RowExtras] = field(default_factory=list)

    def rows(self, extras: RowExtras) -> Array:
        return np.flatnonzero(self.marked[extras.patches])

    def add(self, values: Array, extras: RowExtras) -> None:
        if self.marked.any():
            rows = self.rows(extras)
            self.values.append(values[..., rows])
            self.extras.append(extras.part(rows))

    def of_groups(self, level: Level, chosen: Array) -> tuple[Array, RowExtras]:
        if len(self.values) > 1:
            self.values, self.extras = [np.concatenate(self.values, axis=-1)], [RowExtras.joined(self.extras)]
        rows = level.grouped(np.asarray(self.extras[0].patches), chosen)
        return self.values[0].take(rows, axis=-1), self.extras[0].part(rows)


class LevelTally:
    """Takes the incomes of some populations, part by part, and gives their indicators in every group.

    It holds about 2,000 numbers for each draw and combination of groups, and the rows that are kept.
    """

    def __init__(self, levels: Levels, wanted: Wanted, n_draws: int) -> None:
        self.levels, self.wanted = levels, wanted
        self.kept, self.counts_bins = KeptRows(levels.kept_patches(wanted)), levels.need_histograms(wanted)
        self.masses, self.first_bin = np.zeros((n_draws, len(levels.combinations[1]), 0)), 0

    def add(self, y: Array, extras: RowExtras) -> None:
        """(draws, units) incomes in the order of `units`."""
        self.kept.add(y, extras)
        if self.counts_bins:
            low, high = self.levels.bins.of(np.array([y.min(), y.max()], dtype=y.dtype)).tolist()
            self._count(map(self.levels.bins.of, y), low, high, extras)

    def add_coded(self, codes: Array, tables: Array, extras: RowExtras) -> None:
        """As `add`, for incomes that are given by their places in an ascending table for each draw."""
        if len(rows := self.kept.rows(extras)):
            self.kept.add(np.take_along_axis(tables, codes[:, rows], axis=1), extras.part(rows))
        if self.counts_bins:
            bins = self.levels.bins.of(tables).astype(np.intp)
            low, high = int(bins[:, codes.min()].min()), int(bins[:, codes.max()].max())
            self._count(map(np.take, bins, codes), low, high, extras)

    def _count(self, bins_by_draw: Iterable[Array], low: int, high: int, extras: RowExtras) -> None:
        """Add the units to each draw's histograms, which grow to hold the bins from `low` to `high`."""
        patches = np.asarray(extras.patches)
        first_patch = patches.min()
        present, local = np.unique(self.levels.combinations[0][first_patch : patches.max() + 1], return_inverse=True)
        if not self.masses.shape[2]:
            self.first_bin = low
        before, after = max(self.first_bin - low, 0), max(high + 1 - self.first_bin - self.masses.shape[2], 0)
        if before or after:
            self.masses = np.pad(self.masses, [(0, 0), (0, 0), (before, after)])
            self.first_bin -= before
        columns = slice(low - self.first_bin, high + 1 - self.first_bin)
        width = high - low + 1
        offsets = (local * width - low).take(patches - first_patch) if len(present) > 1 else -low
        for masses, bins in zip(self.masses, bins_by_draw, strict=True):
            places = np.add(bins, offsets, dtype=np.intp)
            masses[present, columns] += np.bincount(places, extras.weights, len(present) * width).reshape(-1, width)

    def _from_units(self, level: Level, chosen: Array, wanted: Wanted) -> Array:
        return wanted.of_units(*self.kept.of_groups(level, chosen), level.rows[chosen])

    def _histograms(self, masses: Array, order: Array, starts: Array) -> tuple[Array, Array]:
        """One draw's bin middles and masses, as (groups, bins). `order` and `starts` group the combinations.

        Each draw has its own bins, so that its numbers do not depend on the draws beside it.
        """
        first, last = np.flatnonzero(masses.any(axis=0))[[0, -1]]
        merged = np.zeros((len(starts), last - first + 3))
        merged[:, 1:-1] = np.add.reduceat(masses[order, first : last + 1], starts)
        middles = self.levels.bins.middles(self.first_bin + np.arange(first - 1, last + 2))
        return np.broadcast_to(middles, merged.shape), merged

    def _from_histograms(self, level: Level, wanted: Wanted) -> Array:
        groups = level.of_patch[self.levels.combinations[1]]
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(len(level.rows)))
        n_groups, values = len(level.rows), []
        for draws in spans(len(self.masses), _BINS_AT_ONCE // (n_groups * self.masses.shape[2])):
            middles, masses = zip(*(self._histograms(own, order, starts) for own in self.masses[draws]), strict=True)
            segments = Segments(np.repeat([own.shape[1] for own in masses], n_groups))
            of = Gridded(np.concatenate(middles, axis=None)[None], np.concatenate(masses, axis=None)[None], segments)
            values.append(wanted.of_distributions(of).reshape(len(masses), n_groups, -1))
        return np.concatenate(values)

    def values(self, of_targets: Array) -> Array:
        """(draws, groups of all levels, measures), given (draws, targets, measures) in the store's order."""
        return self.levels.values(self.wanted, of_targets, self._from_units, self._from_histograms)
