"""The EBP of coarser areas and groups, which span several domains and their effects.

A *pair* is a group and one of its domains, with the share s of the group's population and an effect u ~ N(m, v). The
group's mean effect ū = Σ s·u has the variance V = Σ s²v, and

    u = m + (s·v/√V) Z + e,    with Z = (ū − Eū)/√V and Var e = v − s²v²/V.

Z is integrated by quadrature. The e are taken to average out, and widen the pair's histogram as the errors do. That is
exact for means over units, and for a group of one domain. Small groups are simulated instead.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.numerics.quadrature import hermite
from saepipe.numerics.segments import Segments
from saepipe.unit.ebp import quadrature
from saepipe.unit.ebp.predictive import Predictive
from saepipe.unit.ebp.simulation import simulate
from saepipe.unit.population.census import Batch, Patches, RowExtras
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
    histogram_of_patch: Array
    model: Predictive
    wanted: Wanted
    n_draws: int

    @cached_property
    def _histogram_of_overlap(self) -> Array | None:
        """None if a level cuts through an overlap."""
        of_overlap = np.zeros(self.patches.overlaps.max() + 1, dtype=np.intp)
        of_overlap[self.patches.overlaps] = self.histogram_of_patch
        return of_overlap if np.array_equal(of_overlap[self.patches.overlaps], self.histogram_of_patch) else None

    def _masses(self, predictor: Array, extras: RowExtras, binned: quadrature.BinnedParts | None) -> Masses:
        """The histograms of a batch's x′β, on the lattice of quadrature.py."""
        if binned is None or self._histogram_of_overlap is None:
            positions = self.model.at_cluster_means(predictor, extras.patches) * quadrature.steps_per_unit(self.model)
            return masses_by(self.histogram_of_patch, np.asarray(extras.patches), positions, extras.weights)
        found = []
        for part, overlaps in binned:
            of_part = self._histogram_of_overlap[part.first_overlap :][: len(overlaps.segments)]
            held = overlaps.masses > 0
            found.append(
                Masses(overlaps.segments.spread(of_part)[held], overlaps.positions[held], overlaps.masses[held])
            )
        return Masses.joined(found)

    def part(self, predictor: Array, extras: RowExtras, binned: quadrature.BinnedParts | None) -> LevelPart:
        """`binned` has the overlaps' histograms, if the targets needed them."""
        kept = KeptRows(self.levels.kept_patches(self.wanted))
        kept.add(predictor, extras)
        needed = self.levels.need_histograms(self.wanted)
        return LevelPart(self._masses(predictor, extras, binned) if needed else None, kept)

    def _integrated(self, masses: Masses, level: Level, wanted: Wanted) -> Array:
        """(1, groups, measures). Arrays have a value for each pair, until `masses` gives them one for each point."""
        # The model with an effect for each pair.
        patches = self.patches
        keys = level.of_patch * len(self.model.effect_sds) + patches.domains
        _, first, pair_of_patch = np.unique(keys, return_index=True, return_inverse=True)
        if self.model.clusters:
            model = self.model.pooled(patches, pair_of_patch)
        else:
            domains = patches.domains[first]
            means, sds = self.model.effect_means[domains], self.model.effect_sds[domains]
            model = replace(self.model, effect_means=means, effect_sds=sds)
        group = np.zeros(len(model.effect_sds), dtype=np.intp)
        group[pair_of_patch] = level.of_patch
        populations = np.bincount(pair_of_patch, self.patches.populations)
        share, variance = populations / np.bincount(group, populations)[group], model.effect_sds**2
        common = np.bincount(group, share**2 * variance)  # V, by group
        matters = common > NEGLIGIBLE_VARIANCE * model.sigma_e**2
        loading = share * variance / np.sqrt(np.where(matters, common, np.inf))[group]  # of Z
        rest = np.maximum(variance - loading**2, 0) + (0 if model.extra_variances is None else model.extra_variances)

        pair_of_histogram = np.zeros(self.histogram_of_patch.max() + 1, dtype=np.intp)
        pair_of_histogram[self.histogram_of_patch] = pair_of_patch
        order = np.argsort(pair_of_histogram[masses.codes], kind="stable")  # pairs are numbered group by group
        pair = pair_of_histogram[masses.codes[order]]
        steps = float(quadrature.steps_per_unit(model))
        rest_nodes, rest_weights = _nodes(rest.max() / model.sigma_e**2)
        centres = masses.positions[order] + steps * model.effect_means[pair]
        positions = centres[:, None] + steps * np.sqrt(rest)[pair, None] * rest_nodes  # (points, nodes of e)
        weights = (masses.masses[order, None] * rest_weights).ravel()
        segments = Segments(np.bincount(group[pair]) * len(rest_nodes))

        nodes, node_weights = _nodes(common.max() / model.sigma_e**2) if matters.any() else hermite(1)
        values = []
        for node in nodes:
            moved = positions + steps * node * loading[pair, None]
            histogram = quadrature.smoothed(moved.ravel(), weights, segments, binnings=2)
            values.append(quadrature.read_off(model, histogram, np.zeros((1, len(segments))), wanted))
        return quadrature.node_means(np.concatenate(values), node_weights)[None, :, :-1]

    def _simulated(
        self, kept: KeptRows, level: Level, chosen: Array, wanted: Wanted, rng: np.random.Generator
    ) -> Array:
        """(1, chosen groups, measures), with those groups as the targets of one batch."""
        predictor, extras = kept.of_groups(level, chosen)
        groups, domains = level.of_patch[extras.patches], self.patches.domains[extras.patches]
        starts = np.flatnonzero((np.diff(groups, prepend=-1) != 0) | (np.diff(domains, prepend=-1) != 0))
        if len(np.unique(groups[starts] * (domains.max() + 1) + domains[starts])) < len(starts):
            order = np.lexsort([domains, groups])  # targets that split a domain leave its rows apart
            predictor, extras, groups, domains = predictor[order], extras.part(order), groups[order], domains[order]
            starts = np.flatnonzero((np.diff(groups, prepend=-1) != 0) | (np.diff(domains, prepend=-1) != 0))
        batch = Batch(
            first_row=0,
            target_rows=level.rows[chosen],
            overlap_counts=np.unique(groups[starts], return_counts=True)[1],
            overlap_rows=np.diff(starts, append=len(groups)),
            overlap_domains=domains[starts],
        )
        return simulate(self.model, batch, predictor, extras, wanted, self.n_draws, rng).estimates[None]

    def values(self, parts: list[LevelPart], of_targets: Array, rng: np.random.Generator) -> Array:
        """(groups of all levels, measures), given the same for the targets."""
        kept = KeptRows(
            marked=parts[0].kept.marked,
            values=[values for part in parts for values in part.kept.values],
            extras=[extras for part in parts for extras in part.kept.extras],
        )
        masses = Masses.joined([part.masses for part in parts if part.masses])
        return self.levels.values(
            self.wanted,
            of_targets[None],
            from_units=lambda level, chosen, wanted: self._simulated(kept, level, chosen, wanted, rng),
            from_histograms=lambda level, wanted: self._integrated(masses, level, wanted),
        )[0]
