"""The EBP of coarser areas and groups, which span several domains and their effects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.quadrature import hermite
from saepipe.numerics.segments import Segments
from saepipe.unit.ebp import quadrature
from saepipe.unit.ebp.predictive import Predictive
from saepipe.unit.ebp.simulation import simulate
from saepipe.unit.population.census import Batch, Patches, Units
from saepipe.unit.population.lattice import Masses, masses_by
from saepipe.unit.population.levels import KeptRows, Level, Levels
from saepipe.unit.population.wanted import Wanted

NEGLIGIBLE_VARIANCE = 1e-3  # of σ²_e; integrating such a common effect apart moves a Gini by under 0.05%


@dataclass
class LevelPart:
    """What the levels need of one batch."""

    masses: Masses | None
    kept: KeptRows


def _nodes(relative_variance: float) -> tuple[Array, Array]:
    return hermite(3) if relative_variance < 0.15 else quadrature.nodes_for(relative_variance)


@dataclass
class LevelEstimates:
    levels: Levels
    patches: Patches
    sections: Array  # for each patch, a number for its domain and groups together
    model: Predictive
    wanted: Wanted
    n_draws: int

    @cached_property
    def _section_of_cell(self) -> Array | None:
        """None if a level cuts through a cell."""
        of_cell = np.zeros(self.patches.cells.max() + 1, dtype=np.intp)
        of_cell[self.patches.cells] = self.sections
        return of_cell if np.array_equal(of_cell[self.patches.cells], self.sections) else None

    def _masses(self, predictor: Array, units: Units, binned: quadrature.BinnedParts | None) -> Masses:
        if binned is None or self._section_of_cell is None:
            positions = self.model.at_cluster_means(predictor, units.patches) * quadrature.steps_per_unit(self.model)
            return masses_by(self.sections, np.asarray(units.patches), positions, units.weights)
        found = []
        for part, cells in binned:
            sections = cells.segments.spread(self._section_of_cell[part.first_cell :][: len(cells.segments)])
            held = cells.masses > 0
            found.append(Masses(sections[held], cells.positions[held], cells.masses[held]))
        return Masses.joined(found)

    def part(self, predictor: Array, units: Units, binned: quadrature.BinnedParts | None) -> LevelPart:
        """`binned` has the cells' histograms, if the targets needed them."""
        kept = KeptRows(self.levels.kept_patches(self.wanted))
        kept.add(predictor, units)
        needed = self.levels.need_histograms(self.wanted)
        return LevelPart(self._masses(predictor, units, binned) if needed else None, kept)

    def _by_piece(self, level: Level) -> tuple[Predictive, Array]:
        """The model with an effect for each piece (the part of a group in one domain), and each patch's piece."""
        patches = self.patches
        keys = level.of_patch * len(self.model.effect_sds) + patches.domains
        _, first, pieces = np.unique(keys, return_index=True, return_inverse=True)
        if self.model.clusters:
            return self.model.pooled(patches, pieces), pieces
        domains = patches.domains[first]
        means, sds = self.model.effect_means[domains], self.model.effect_sds[domains]
        return replace(self.model, effect_means=means, effect_sds=sds), pieces

    def _integrated(self, masses: Masses, level: Level, wanted: Wanted) -> Array:
        """Each piece's effect is split into its regression on the group's mean effect, which is integrated, and the
        rest, which is taken to average out. That is exact for means over units, and for a group of one domain."""
        model, piece_of_patch = self._by_piece(level)
        group = np.zeros(len(model.effect_sds), dtype=np.intp)
        group[piece_of_patch] = level.of_patch
        populations = np.bincount(piece_of_patch, self.patches.populations)
        share, variance = populations / np.bincount(group, populations)[group], model.effect_sds**2
        common = np.bincount(group, share**2 * variance)
        matters = common > NEGLIGIBLE_VARIANCE * model.sigma_e**2
        loading = share * variance / np.sqrt(np.where(matters, common, np.inf))[group]
        rest = np.maximum(variance - loading**2, 0) + (0 if model.extra_variances is None else model.extra_variances)

        piece_of_section = np.zeros(self.sections.max() + 1, dtype=np.intp)
        piece_of_section[self.sections] = piece_of_patch
        order = np.argsort(piece_of_section[masses.codes], kind="stable")  # pieces are numbered group by group
        piece = piece_of_section[masses.codes[order]]
        steps = float(quadrature.steps_per_unit(model))
        rest_nodes, rest_weights = _nodes(rest.max() / model.sigma_e**2)
        centres = masses.positions[order] + steps * model.effect_means[piece]
        positions = centres[:, None] + steps * np.sqrt(rest)[piece, None] * rest_nodes
        weights = (masses.masses[order, None] * rest_weights).ravel()
        segments = Segments(np.bincount(group[piece]) * len(rest_nodes))

        nodes, node_weights = _nodes(common.max() / model.sigma_e**2) if matters.any() else hermite(1)
        values = []
        for node in nodes:
            moved = positions + steps * node * loading[piece, None]
            histogram = quadrature.smoothed(moved.ravel(), weights, segments, binnings=2)
            values.append(quadrature.read_off(model, histogram, np.zeros((1, len(segments))), wanted))
        return quadrature.node_means(np.concatenate(values), node_weights)[None, :, :-1]

    def _simulated(
        self, kept: KeptRows, level: Level, chosen: Array, wanted: Wanted, rng: np.random.Generator
    ) -> Array:
        predictor, units = kept.of_groups(level, chosen)
        groups, domains = level.of_patch[units.patches], self.patches.domains[units.patches]
        starts = np.flatnonzero((np.diff(groups, prepend=-1) != 0) | (np.diff(domains, prepend=-1) != 0))
        if len(np.unique(groups[starts] * (domains.max() + 1) + domains[starts])) < len(starts):
            order = np.lexsort([domains, groups])  # targets that split a domain leave its rows apart
            predictor, units, groups, domains = predictor[order], units.part(order), groups[order], domains[order]
            starts = np.flatnonzero((np.diff(groups, prepend=-1) != 0) | (np.diff(domains, prepend=-1) != 0))
        batch = Batch(
            first_row=0,
            target_sizes=level.sizes[chosen],
            cell_counts=np.unique(groups[starts], return_counts=True)[1],
            cell_sizes=np.diff(starts, append=len(groups)),
            cell_domains=domains[starts],
        )
        return simulate(self.model, batch, predictor, units, wanted, self.n_draws, rng).estimates[None]

    def values(self, parts: list[LevelPart], of_targets: Array, rng: np.random.Generator) -> Array:
        """(groups of all levels, measures), given the same for the targets."""
        kept = KeptRows(
            marked=parts[0].kept.marked,
            values=[values for part in parts for values in part.kept.values],
            units=[units for part in parts for units in part.kept.units],
        )
        masses = Masses.joined([part.masses for part in parts if part.masses])
        return self.levels.values(
            self.wanted,
            of_targets[None],
            from_units=lambda level, chosen, wanted: self._simulated(kept, level, chosen, wanted, rng),
            from_histograms=lambda level, wanted: self._integrated(masses, level, wanted),
        )[0]
