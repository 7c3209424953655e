"""Complementary suppression: what else must be withheld, so that nothing withheld can be had by subtraction.

A *cell* is a domain, a group or the whole, in one year. Each *sum* says that a cell's total is that of its parts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from saepipe._arrays import Array
from saepipe.results.containment import THE_DOMAINS, Links

_SOLVED = 1e-7


@dataclass(frozen=True)
class _Sums:
    totals: Array  # each sum's cell
    parts: sparse.csr_array  # (sums, cells)

    @classmethod
    def of(cls, cells: pd.DataFrame, links: Links) -> "_Sums":
        """The smallest come first, since what protects a part of a region protects it in the whole too."""
        keys = cells.filter(["level", "domain", "year"])
        places, records, sums = pd.MultiIndex.from_frame(keys), cells["records"].to_numpy(), []
        for (fine, coarse), labels in links.items():
            own = np.flatnonzero(keys["level"] == fine)
            above = keys.iloc[own].assign(level=coarse, domain=labels.reindex(keys["domain"].iloc[own]).to_numpy())
            totals = places.get_indexer(pd.MultiIndex.from_frame(above))
            sums += [(total, own[at]) for total, at in pd.Series(totals).groupby(totals).indices.items() if total >= 0]
        sums.sort(key=lambda each: (records[each[0]], len(each[1])))
        members = np.concatenate([np.empty(0, dtype=int), *(own for _, own in sums)])
        starts = np.cumsum([0, *(len(own) for _, own in sums)])
        parts = sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(sums), len(cells)))
        return cls(np.array([total for total, _ in sums], dtype=int), parts)

    def parts_of(self, number: int) -> Array:
        return self.parts.indices[self.parts.indptr[number] : self.parts.indptr[number + 1]]

    def solvable(self, hidden: Array) -> Array:
        """The hidden cells that several sums give away together: no change that keeps all sums can move them."""
        rows = np.arange(len(self.totals))
        totals = sparse.csr_array((np.ones(len(rows)), (rows, self.totals)), shape=self.parts.shape)
        equations = (self.parts - totals)[:, np.flatnonzero(hidden)]
        change = np.random.default_rng(0).normal(size=hidden.sum())
        change -= lsqr(equations, equations @ change, atol=1e-14, btol=1e-14, iter_lim=100 + 10 * len(change))[0]
        found = np.zeros_like(hidden)
        found[hidden] = np.abs(change) < _SOLVED
        return found

    def beside(self, cells: Array) -> Array:
        """The cells that share a sum with any of these."""
        touched = (self.parts @ cells > 0) | cells[self.totals]
        found = touched @ self.parts > 0
        found[self.totals[touched]] = True
        return found


def _with_unlisted(cells: pd.DataFrame, links: Links) -> pd.DataFrame:
    """A level that is not published can be added up from those that are, so its cells count as published."""
    added, listed = {}, set(cells["level"])
    for (fine, coarse), labels in links.items():
        if fine in listed and coarse not in listed:
            parts = cells[cells["level"] == fine]
            parts = parts.assign(level=coarse, domain=parts["domain"].map(labels))
            totals = parts.groupby(list(parts.filter(["level", "domain", "year"])), as_index=False)[["records"]].sum()
            added[coarse] = totals.assign(hidden=False)
    return pd.concat([cells, *added.values()], ignore_index=True)


def with_complements(cells: pd.DataFrame, links: Links, minimum: int, groups_only: bool) -> Array:
    """Which cells to withhold, given the columns level, domain, perhaps year, `records` and `hidden`.

    What a published cell leaves after its published parts must be of two or more cells, with `minimum` records.
    The smallest further part goes, or with `groups_only` the total.
    """
    listed, cells = len(cells), cells if groups_only else _with_unlisted(cells, links)
    hidden, records = cells["hidden"].to_numpy(copy=True), cells["records"].to_numpy(float, copy=True)
    sums = _Sums.of(cells, links)
    may_go = ((cells["level"] != THE_DOMAINS) | (not groups_only)).to_numpy()
    while hidden.any() and len(sums.totals):
        count, left = sums.parts @ hidden, sums.parts @ (hidden * records)
        by_subtraction = ~hidden[sums.totals] & (count > 0) & ((count == 1) | (left < minimum))
        by_addition = hidden[sums.totals] & (count < np.diff(sums.parts.indptr)) & (left < minimum) & (not groups_only)
        if len(unsafe := np.flatnonzero(by_subtraction | by_addition)):
            parts, total = sums.parts_of(unsafe[0]), sums.totals[unsafe[0]]
            choices = parts[~hidden[parts]]
            if groups_only or not len(choices):
                choices = np.array([total])
                records[total] = left[unsafe[0]]  # its published parts protect nothing
        else:
            near = sums.solvable(hidden)
            while not len(choices := np.flatnonzero(near & may_go & ~hidden)):
                if not (wider := sums.beside(near) & ~near).any():
                    return hidden[:listed]
                near |= wider
        hidden[choices[records[choices].argmin()]] = True
    return hidden[:listed]
