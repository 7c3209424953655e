"""What the shapes say of their polygons: the domains' names, and their groups at each level."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from saepipe._errors import InputError
from saepipe.assess.layers import layers_of
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import JOINT
from saepipe.inputs.numbering import order_notes
from saepipe.inputs.shapes import read_shape_labels
from saepipe.inputs.source import folded
from saepipe.inputs.table import TableLike
from saepipe.report.views import Names, positions
from saepipe.results.result import Result


@dataclass(frozen=True)
class ShapeLabels:
    names: Names | None = None
    groups: Mapping[str, pd.Series] = field(default_factory=dict)  # by level, each indexed by the polygons' ids
    notes: Sequence[Finding] = ()
    id_columns: str = ""  # joined as the ids are


def own_level(result: Result, levels: Iterable[str]) -> str | None:
    """The level that the result's domains themselves are, as in an analysis by region of shapes of districts."""
    columns = layers_of(result)[0].columns if len(result.estimates) else frozenset()
    return next((level for level in levels if folded(level) in columns), None)


def read_labels(
    shapes: Any,
    domain: str | Sequence[str],
    name: str | None,
    levels: Mapping[str, str],
    map_tab: "TableLike | None" = None,
    layer: str | None = None,
) -> ShapeLabels:
    id_columns = domain if isinstance(domain, str) else JOINT.join(domain)
    id_columns = id_columns if map_tab is None else ""  # it gives the polygons other ids
    if not (columns := list(dict.fromkeys(filter(None, [name, *levels.values()])))):
        return ShapeLabels(id_columns=id_columns)
    notes: list[Finding] = []
    frame = read_shape_labels(shapes, domain, columns, map_tab, layer, name=name, notes=notes)
    names = frame[name].dropna().to_dict() if name else None
    return ShapeLabels(names, {level: frame[column] for level, column in levels.items()}, notes, id_columns)


def names_for(result: Result, labels: ShapeLabels, is_mapped: bool) -> Names | None:
    """None where the shapes are not those of this result: its regions 1 to 9 are not districts 1 to 9."""
    names, domains = labels.names, pd.Index(result.estimates["domain"].unique())
    if not names or domains.empty:
        return None
    try:
        order_notes(list(names), list(domains), labels.id_columns, "the shapes' domain", "the estimates")
        found = positions(domains, names, "the shapes") >= 0
    except InputError:
        return None  # the maps say why
    is_meant = found.any() if is_mapped else 2 * found.sum() > len(names)
    return names if is_meant else None
