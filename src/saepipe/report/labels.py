"""What the shapes say of their polygons: the domains' names, and their groups at each level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from saepipe.inputs.shapes import read_shape_labels
from saepipe.inputs.table import TableLike
from saepipe.report.views import Names


@dataclass(frozen=True)
class Labels:
    names: Names | None = None
    groups: Mapping[str, pd.Series] = field(default_factory=dict)  # by level, each indexed by the polygons' ids


def read_labels(
    shapes: Any,
    domain: str | Sequence[str],
    name: str | None,
    levels: Mapping[str, str],
    map_tab: "TableLike | None" = None,
    layer: str | None = None,
) -> Labels:
    if not (columns := list(dict.fromkeys(filter(None, [name, *levels.values()])))):
        return Labels()
    frame = read_shape_labels(shapes, domain, columns, map_tab, layer)
    names = frame[name].dropna().to_dict() if name else None
    return Labels(names, {level: frame[column] for level, column in levels.items()})
