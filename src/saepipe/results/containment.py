"""Which of a result's domains and groups lie within which others, by its nesting, crossings and joint ids."""

from collections.abc import Collection
from itertools import combinations, pairwise, permutations

import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from saepipe.inputs.domains import JOINT
from saepipe.inputs.source import folded
from saepipe.results.bare import BareResult
from saepipe.results.levels import level_names, rows_at

# These stand beside the names of levels, which may be `domain` or `overall`.
THE_DOMAINS, THE_WHOLE = "<domains>", "<whole>"
_DOMAIN_COLUMNS = ("aggregate_to", "pop_domains", "smp_domains", "domains", "breakdown")

Links = dict[tuple[str, str], pd.Series]  # for a finer and a coarser level: the coarser id, by the finer one


def _split(label: str, count: int, known: Collection[str]) -> list[str]:
    """Where the parts have slashes of their own, the cuts that give the most known ids."""
    pieces = label.split(JOINT)
    cuts = combinations(range(1, len(pieces)), count - 1)
    splits = ([JOINT.join(pieces[start:end]) for start, end in pairwise((0, *at, len(pieces)))] for at in cuts)
    return max(splits, key=lambda parts: sum(part in known for part in parts))


def _parts(name: str, ids: list[str], known: Collection[str]) -> pd.DataFrame:
    """By id, its value in each of the columns that the level is made of."""
    columns = name.split(JOINT)
    if len(set(map(folded, columns))) < len(columns) or any(label.count(JOINT) < len(columns) - 1 for label in ids):
        columns = [name]
    return pd.DataFrame([_split(label, len(columns), known) for label in ids], ids, list(map(folded, columns)))


def _with_implied(parts: pd.DataFrame, of_domains: pd.DataFrame) -> pd.DataFrame:
    """A group that lies in one province lies in that province's region too."""
    if not (common := [name for name in parts if name in of_domains]):
        return parts
    groups = of_domains.groupby(common)
    implied = [name for name in of_domains if name not in parts and (groups[name].nunique() == 1).all()]
    return parts.join(groups[implied].first(), on=common) if implied else parts


def _with_crossings(
    told: dict[str, pd.DataFrame], own: dict[str, pd.DataFrame], crossings: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """With what the sample's own combinations show: a level within another, or both within the same larger parts."""
    told = dict(told)
    for one, other in permutations(map(str, crossings), 2):
        pairs = crossings[[one, other]].drop_duplicates()
        if pairs[one].is_unique:
            groups = pairs.set_index(one)[other].reindex(told[one].index)
            told[one] = told[one].assign(**own[other].reindex(groups).set_axis(groups.index))
        elif one < other and not pairs[other].is_unique:
            rows, columns = (told[name].index.get_indexer(pd.Index(pairs[name])) for name in (one, other))
            first, size = len(told[one]), len(told[one]) + len(told[other])
            graph = sparse.coo_array(([1] * len(pairs), (rows, first + columns)), shape=(size, size))
            count, parts = connected_components(graph, directed=False)
            if count > 1:
                told[one] = told[one].assign(**{f"<{one}, {other}>": parts[:first]})
                told[other] = told[other].assign(**{f"<{one}, {other}>": parts[first:]})
    return told


def _unlisted(told: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Districts and the groups of `province/zone` both add up to provinces, even if those are no level."""
    found: dict[str, pd.DataFrame] = {}
    for one, other in combinations(told.values(), 2):
        common = set(one) & set(other)
        if common and all(common != set(parts) for parts in (told | found).values()):
            parts = one[sorted(common)].drop_duplicates()
            found[f"<{JOINT.join(parts)}>"] = parts.set_axis([str(number) for number in range(len(parts))])
    return found


def links_of(result: BareResult) -> Links:
    """Some lead to a level that the result does not list, but that two of its own add up to."""
    ids = {name: list(rows_at(result.tables["levels"], name)["domain"].unique()) for name in level_names(result.tables)}
    known = {label for labels in ids.values() for label in labels} | set(result.estimates["domain"].unique())
    own = {name: _parts(name, labels, known) for name, labels in ids.items()}
    told = dict(own)
    if domains := list(result.estimates["domain"].unique()):
        column = next((result.settings[key] for key in _DOMAIN_COLUMNS if result.settings.get(key)), THE_DOMAINS)
        own[THE_DOMAINS] = of_domains = _parts(column, domains, known)
        nesting = result.tables.get("nesting", pd.DataFrame({"domain": domains}))
        for name, groups in nesting.drop_duplicates("domain").set_index("domain").reindex(domains).items():
            if name in ids:
                of_domains = of_domains.assign(**own[str(name)].reindex(groups).set_axis(domains))
        told = {name: _with_implied(parts, of_domains) for name, parts in told.items()} | {THE_DOMAINS: of_domains}
    told = _with_crossings(told, own, result.tables.get("crossings", pd.DataFrame()))
    unlisted = _unlisted(told)
    own, told = own | unlisted, told | unlisted
    links = {(name, THE_WHOLE): pd.Series(THE_WHOLE, parts.index) for name, parts in own.items()}
    for fine, coarse in permutations(own, 2):
        if set(columns := list(own[coarse])) <= set(told[fine]):
            labels = told[fine].join(
                own[coarse].assign(**{THE_WHOLE: own[coarse].index}).set_index(columns), on=columns
            )
            if labels[THE_WHOLE].notna().all():
                links[fine, coarse] = labels[THE_WHOLE]
    return links
