"""From the working scale back to incomes, such that the model gives the survey its own distribution.

A value's rank among the model's predictions for the sampled units becomes the survey's income of that rank. This keeps
heaps, zeros and top codes, and removes what bias the model has over the sample as a whole.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array
from saepipe.results.residuals import POOLED
from saepipe.unit.flex import constants as c
from saepipe.unit.flex.power import Power
from saepipe.unit.flex.sample import FlexSample

_TAIL_STRIDE = 16  # nodes that are taken together while a tail's slope is sought


def _limit(extreme: float, centre: float, unit: float) -> float:
    """Two to three times as far from the centre as the survey's extreme, on a grid too coarse to give that away."""
    distance = max(c.INCOME_REACH * abs(extreme - centre) / unit, 1e-3)
    return centre + float(np.sign(extreme - centre) * unit * 2 ** (np.ceil(2 * np.log2(distance)) / 2))


@dataclass
class IncomeScale:
    """The survey's incomes in runs: heaps, and means of a few neighbours, so that no record's own value is drawn."""

    power: Power  # of the tails; a negative one would make them heavier than Pareto's
    run_of_unit: Array
    run_values: Array
    is_heap: Array
    winsorised: Array  # each unit's income, with the lowest and the highest moved to the next (Rivest 1994)
    floor: float
    cap: float
    first_node: float
    step: float
    precise: bool  # whether incomes vary too little for float32, or would overflow it

    @classmethod
    def of(cls, sample: FlexSample, power: Power) -> Self:
        """H: the survey's sorted incomes in runs, with the limits and the grid that every draw shares."""
        y, z = sample.y, power.apply(sample.y)
        _, value_of_unit, counts = np.unique(y, return_inverse=True, return_counts=True)
        heaped = counts >= c.HEAP
        starts = heaped | np.append(True, heaped[:-1] | (np.diff((counts.cumsum() - counts) // POOLED) > 0))
        run_of_unit = (starts.cumsum() - 1)[value_of_unit]
        run_values = np.bincount(run_of_unit, sample.weights * y) / np.bincount(run_of_unit, sample.weights)
        run_values[heaped[starts]] = np.unique(y)[heaped]

        winsorised = np.clip(y, *np.sort(y)[[1, -2]])
        centre, unit = sample.mean(winsorised), float(winsorised.std() or y.std())
        lowest, highest = winsorised.min(), winsorised.max()
        if heaped[0]:
            floor = lowest
        elif lowest >= 0:
            floor = max(_limit(lowest, centre, unit), 0.0)
        else:  # losses are measured from 0, so that a few small ones do not allow large ones
            floor = _limit(lowest, min(centre, 0.0), unit)
        cap = highest if heaped[-1] else _limit(highest, centre, unit)
        return cls(
            power=power.with_power(max(power.power, 0), y),
            run_of_unit=run_of_unit,
            run_values=run_values,
            is_heap=heaped[starts],
            winsorised=winsorised,
            floor=float(floor),
            cap=float(cap),
            first_node=float(z.min() - c.MARGIN),
            step=float(np.ptp(z) + 2 * c.MARGIN) / c.NODES,
            precise=bool(unit < max(0.01 * abs(centre), 1e-20) or cap - floor > 1e20),
        )

    @property
    def grid(self) -> Array:
        """The middle of each node's cell, on the working scale."""
        return self.first_node + self.step * (np.arange(c.NODES) + 0.5)

    def _tail(self, distances: Array, masses: Array, start: float, weights: Array) -> Array:
        """Incomes beyond `start`, straight on the scale of `power`. Their mean excess over it is the survey's."""
        origin, sign = self.power.apply(np.array(start)), np.sign(distances[0])
        beyond = np.flatnonzero(sign * (self.winsorised - start) > 0)
        if not len(beyond) or not masses.any():
            return np.full(len(distances), start)
        observed, weights = self.winsorised[beyond], weights[beyond]

        def incomes(slopes: Array, at: Array) -> Array:
            return np.clip(self.power.invert(origin + slopes * at), self.floor, self.cap)

        groups = np.arange(0, len(masses), _TAIL_STRIDE)
        group_masses = np.add.reduceat(masses, groups)
        held = group_masses > 0
        centres = np.add.reduceat(masses * distances, groups)[held] / group_masses[held]
        slopes = c.TAIL_FACTORS * (weights @ (self.power.apply(observed) - origin)) / (masses @ distances)
        excesses = sign * (incomes(slopes[:, None], centres) - start) @ group_masses[held]
        return incomes(np.interp(sign * weights @ (observed - start), excesses, slopes), distances)

    def table(self, masses: Array, weights: Array) -> Array:
        """The income at each node, given the model's mass there and the sampled units' weights; both add up to 1."""
        run_masses = np.bincount(self.run_of_unit, weights)
        middles, half_widths = run_masses.cumsum() - run_masses / 2, self.is_heap * run_masses / 2
        shares = np.column_stack([middles - half_widths, middles + half_widths]).ravel()
        values = np.repeat(self.run_values, 2)
        ranks = masses.cumsum() - masses / 2
        table = np.interp(ranks, shares, values)

        # Beyond the outer √n records, the survey tells little but the mean.
        tail_share = min(len(weights) ** -0.5, c.LARGEST_TAIL)
        low, high = np.clip(np.searchsorted(ranks, [tail_share, 1 - tail_share]), 1, c.NODES - 2)
        for edge, beyond in ((low, slice(low)), (high, slice(high + 1, None))):
            distances = self.step * (np.arange(c.NODES)[beyond] - edge)
            table[beyond] = self._tail(distances, masses[beyond], float(table[edge]), weights)
        return self.finished(table)

    def finished(self, table: Array) -> Array:
        """Within the limits, and never falling, since populations are sorted by node."""
        table = np.maximum.accumulate(table.clip(self.floor, self.cap))
        if self.precise:
            return table
        # Rounded up, so that a heap at the poverty line does not fall below it.
        single = table.astype(np.float32)
        return np.where(single < table, np.nextafter(single, np.float32(np.inf)), single)
