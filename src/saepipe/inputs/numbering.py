"""Signs that domains are numbered within larger areas, and that the config names their columns wrongly."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks.finding import Finding
from saepipe.checks.places import ID_COLUMNS_ORDER, NUMBERS_RESTART, SHARED_POLYGON_IDS
from saepipe.inputs.domains import JOINT, loose_key
from saepipe.inputs.source import folded

MOST_COLUMNS = 5  # of an id, whose orders are all tried


class SwappedColumns(InputError):
    """The columns of an id stand in another order than in the table that it must match."""


def numbers_restart(ids: Sequence[str], domains: Array, groups: Array) -> bool:
    """Whether each group holds the domains 1 to k without a gap, with a k of its own. Takes pairs of codes.

    A group that truly cuts across domains, such as urban, is in all of them or is missing here and there.
    """
    keys = [loose_key(text) for text in ids]
    if not all(key.isdecimal() and len(key) < 10 for key in keys):
        return False
    numbers = np.array([int(key) for key in keys])
    by_group = pd.Series(numbers[domains] - numbers.min() + 1).groupby(groups)
    counts, highest = by_group.nunique().to_numpy(), by_group.max().to_numpy()
    if len(counts) < 3 or (counts != highest).any():
        return False
    # One group that ends early may do so by chance, and so may any where there are very few numbers.
    return bool((counts < counts.max()).sum() >= 2 and np.sort(counts)[-2] >= 4)


def restart_notes(ids: Sequence[str], domains: Array, groups: Array, column: str, level: str) -> list[Finding]:
    if not numbers_restart(ids, domains, groups):
        return []
    n_areas = len(np.unique(np.column_stack([domains, groups]), axis=0))
    return [NUMBERS_RESTART(column=column, level=level, areas=n_areas, count=len(ids))]


def shared_id_notes(ids: Array, names: Array, column: str) -> list[Finding]:
    """Polygons with one id are joined, which is right for a district's islands, but those have one name."""
    polygons = pd.DataFrame({"id": ids, "name": names}).dropna()
    polygons["key"] = polygons["name"].map(folded)
    polygons = polygons[polygons["key"] != ""].drop_duplicates(["id", "key"])
    shared = polygons[polygons["id"].duplicated(keep=False)]
    if shared.empty:
        return []
    first = shared["id"].iloc[0]
    its_names = shared["name"][shared["id"] == first]
    return [SHARED_POLYGON_IDS(count=shared["id"].nunique(), column=column, domains=[first], details=[its_names])]


def order_notes(ids: Sequence[str], known: Sequence[str], columns: str, key: str, known_where: str) -> list[Finding]:
    """Where ids of several columns match the known ones better in another order: an error if clearly, else a note.

    Region 1, district 2 passes for region 2, district 1, so a wrong order still matches many, and all of them wrongly.
    """
    names = columns.split(JOINT)
    if not 1 < len(names) <= MOST_COLUMNS:
        return []
    wanted = set(map(loose_key, known))
    parts = [loose_key(text).split(JOINT) for text in ids]
    parts = [pieces for pieces in parts if len(pieces) == len(names)]
    matches = {
        order: len(wanted & {JOINT.join(pieces[at] for at in order) for pieces in parts})
        for order in permutations(range(len(names)))
    }
    given, best = next(iter(matches.values())), max(matches, key=matches.__getitem__)
    if not (gain := matches[best] - given):
        return []
    finding = ID_COLUMNS_ORDER(
        key=key,
        columns=names,
        matched=given,
        count=len(wanted),
        known_where=known_where,
        most=matches[best],
        better=[names[at] for at in best],
    )
    unmatched = min(len(parts), len(wanted)) - given
    if gain > 1 and 2 * gain >= unmatched:
        raise SwappedColumns(str(finding))
    return [finding]
