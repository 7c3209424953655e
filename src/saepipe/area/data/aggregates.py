"""What is estimated besides the table's own rows: the means of groups of domains, and the changes between years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.area.core.combinations import Combinations, no_combinations
from saepipe.area.data.layout import Layout

OWN, WHOLE = "\0domains", "\0whole"  # stand for a level, and cannot be the name of a column


@dataclass
class Groups:
    """With a row for each group, or for each group in each year."""

    keys: pd.DataFrame  # level, domain, and year if there are years
    population: Array
    members: Combinations  # 1 at the model's places that belong to the group
    weights: Combinations
    nesting: pd.DataFrame  # by domain, its group at each level where that is the same in all years


@dataclass
class Changes:
    keys: pd.DataFrame  # level, domain, year, previous_year
    differences: Combinations


@dataclass
class Aggregates:
    groups: Groups | None
    changes: Changes | None

    def combinations(self, size: int, responses: int = 1) -> Combinations:
        """The groups and then the changes, each for every response in turn."""
        parts = [self.groups.weights] if self.groups else []
        parts += [self.changes.differences] if self.changes else []
        if not parts:
            return no_combinations(size * responses)
        return sparse.kron(sparse.vstack(parts), sparse.eye_array(responses), format="csr")


def _groups(layout: Layout, population: Array, levels: dict[str, pd.Categorical]) -> Groups:
    """The population-weighted mean of each level's groups, and of the whole, in each year."""
    whole = pd.Categorical.from_codes(np.zeros(len(population), dtype=int), pd.Index(["overall"]))
    keys, members, nesting = [], [], {}
    for level, groups in (levels | {WHOLE: whole}).items():
        cells = groups.codes.astype(np.int64) * len(layout.times) + layout.places % len(layout.times)
        _, first_rows, group_of_row = np.unique(cells, return_index=True, return_inverse=True)
        labels = np.asarray(groups, dtype=object)
        columns = {name: values[first_rows] for name, values in (layout.keys | {"domain": labels}).items()}
        keys.append(pd.DataFrame({"level": level} | columns))
        shape = (len(first_rows), layout.size)
        members.append(sparse.csr_array((np.ones(len(labels)), (group_of_row, layout.places)), shape=shape))
        pairs = pd.DataFrame({"domain": layout.keys["domain"], "group": labels}).drop_duplicates()
        if level != WHOLE and pairs["domain"].is_unique:
            nesting[level] = pairs.set_index("domain")["group"]
    table, belonging = pd.concat(keys, ignore_index=True), sparse.vstack(members, format="csr").sorted_indices()
    totals = belonging @ layout.placed(population)
    if not totals.all():
        raise InputError(f"pop_size is 0 in all of {listing(table['domain'][totals == 0].unique())}. Check the column.")
    weights = belonging.copy()
    weights.data = layout.placed(population)[weights.indices] / np.repeat(totals, np.diff(weights.indptr))
    weights.eliminate_zeros()
    return Groups(table, population=totals, members=belonging, weights=weights, nesting=pd.DataFrame(nesting))


def _changes(keys: pd.DataFrame, series: Combinations) -> Changes:
    """`keys` and `series` have the same rows: a domain's years in order, and then the next domain's."""
    same_series = (keys[["level", "domain"]] == keys[["level", "domain"]].shift()).all(axis=1)
    later = np.flatnonzero(same_series)
    table = keys.iloc[later].assign(previous_year=keys["year"].to_numpy()[later - 1]).reset_index(drop=True)
    return Changes(table, differences=series[later] - series[later - 1])


def aggregates(layout: Layout, population: Array | None, levels: dict[str, pd.Categorical]) -> Aggregates:
    groups = None if population is None else _groups(layout, population, levels)
    if "year" not in layout.keys:
        return Aggregates(groups, changes=None)
    keys = [pd.DataFrame({"level": OWN} | {name: values[layout.order] for name, values in layout.keys.items()})]
    series = [sparse.eye_array(layout.size, format="csr")[layout.places[layout.order]]]
    if groups:
        keys, series = [*keys, groups.keys], [*series, groups.weights]
    return Aggregates(groups, _changes(pd.concat(keys, ignore_index=True), sparse.vstack(series, format="csr")))


def changing_groups(found: Aggregates, layout: Layout) -> Sequence[str]:
    """Those whose domains are not the same in all their years."""
    if not found.groups or not found.changes:
        return []
    by_domain = sparse.kron(sparse.eye_array(len(layout.domains)), np.ones((len(layout.times), 1)), format="csr")
    turnover = _changes(found.groups.keys, found.groups.members @ by_domain)
    return list(turnover.keys["domain"][abs(turnover.differences).sum(axis=1) > 0].unique())
