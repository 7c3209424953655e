"""Drawn populations, in which an income is held as its node on the grid: two bytes, which sort fast."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from saepipe._arrays import Array, edges_of
from saepipe.unit.sorting import sorted_codes


@dataclass
class Populations:
    nodes: Array  # (draws, units)
    tables: Array  # (draws, NODES): the income at each node, which never falls from one to the next

    def of_draw(self, draw: int) -> "Populations":
        return Populations(self.nodes[draw : draw + 1], self.tables[draw : draw + 1])

    def incomes(self) -> Array:
        y = np.empty(self.nodes.shape, dtype=self.tables.dtype)
        for table, nodes, out in zip(self.tables, self.nodes, y, strict=True):
            table.take(nodes, out=out, mode="wrap")  # nothing wraps, but the default would copy `out`
        return y

    def sorted(self, sizes: Array, weights: Array | None) -> tuple[Array, Array | None]:
        """The incomes, ascending within targets of the given sizes; and the weights in each draw's order."""
        nodes, ordered = np.empty_like(self.nodes), None if weights is None else np.empty(self.nodes.shape)
        for start, stop in pairwise(edges_of(sizes).tolist()):
            own = self.nodes[:, start:stop]
            nodes[:, start:stop] = sorted_codes(own)
            if weights is not None and ordered is not None:
                ordered[:, start:stop] = weights[start:stop].take(own.argsort(kind="stable"))
        return Populations(nodes, self.tables).incomes(), ordered
