"""Polygons matched to a result's domains, and dissolved into its levels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks.finding import Finding
from saepipe.checks.places import BLANK_POLYGONS, NO_LEVEL_MAPS, NO_POLYGON, UNSAMPLED_POLYGONS
from saepipe.inputs.domains import match_ids, near_matches, require_some_match
from saepipe.report.maps.outlines import Outlines, in_degrees, thinned, without_seams
from saepipe.report.views import Names, names_of, positions
from saepipe.results.bare import described
from saepipe.results.levels import level_names
from saepipe.results.result import Result


@dataclass
class Atlas:
    polygons: Any  # a GeoSeries, indexed by the result's spelling of each domain
    notes: list[Finding]
    level: str | None = None
    names: Names | None = None
    is_dissolved: bool = False

    @classmethod
    def matched(
        cls,
        polygons: Any,
        domains: Iterable[str],
        notes: Sequence[Finding] = (),
        *,
        level: str | None = None,
        names: Names | None = None,
        is_model: bool = True,
    ) -> Self:
        """The polygons under the result's ids, with notes on the domains and polygons that have no partner."""
        domains, ids, notes = list(domains), polygons.index.to_numpy(dtype=object).copy(), list(notes)
        found = match_ids(domains, ids, "the estimates", "the shapes", notes)
        remedy = "Name the shapes' column with these ids, or pair them in map_tab, with the data's id first."
        remedy = "Name the shapes' column with these ids in levels." if level else remedy
        require_some_match(found, domains, ids, "the estimates", "the shapes", remedy)
        homeless = [domain for domain, at in zip(domains, found, strict=True) if at < 0]
        empty = list(np.delete(ids, found[found >= 0]))
        if homeless:
            notes.append(NO_POLYGON(level=level, domains=homeless, details=near_matches(homeless, empty, 30)))
        if empty:  # a survey is expected to miss some, as a model is not
            notes.append((BLANK_POLYGONS if is_model else UNSAMPLED_POLYGONS)(level=level, domains=empty))
        ids[found[found >= 0]] = np.array(domains, dtype=object)[found >= 0]
        return cls(polygons.set_axis(pd.Index(ids, name="domain")), notes, level, names)

    @cached_property
    def thin(self) -> Any:
        return without_seams(thinned(self.polygons)) if self.level or self.is_dissolved else thinned(self.polygons)

    @cached_property
    def outlines(self) -> Outlines:
        return Outlines.of(self.thin, degrees=in_degrees(self.polygons))

    @cached_property
    def domain_names(self) -> Array | None:
        return names_of(self.polygons.index, self.names) if self.names else None

    def for_page(self) -> dict[str, Any]:
        """The members of a report's `WebShapes`."""
        drawn = {"paths": self.outlines.svg_paths, "extent": self.outlines.extent}
        return {"level": self.level or "", "domains": self.polygons.index.tolist(), **drawn}


def _union(parts: Array) -> Any:
    """Parts whose borders fit exactly are joined many times faster."""
    try:
        joined = shapely.coverage_union_all(parts)
    except shapely.errors.GEOSException:
        joined = None
    return joined if shapely.is_valid(joined) else shapely.union_all(parts)


def dissolved(polygons: Any, group_of: pd.Series) -> Any:
    """A polygon for each group. `group_of` is indexed by the polygons' ids."""
    found = positions(polygons.index, group_of.index.tolist(), "the shapes")
    codes, labels = pd.factorize(np.array([*group_of, None], dtype=object)[found])
    parts = np.array(polygons.array)
    unions = [_union(parts[codes == code]) for code in range(len(labels))]
    return type(polygons)(unions, index=pd.Index(labels, dtype=object), crs=polygons.crs)


def with_levels(atlas: Atlas, result: Result, groups: Mapping[str, pd.Series]) -> list[Atlas]:
    """The atlas, and one for each level that has a place on the map.

    `groups` gives, for some levels, each polygon's group by its id. For the others the result's nesting serves.
    A level that cuts across the domains, such as urban and rural, has no map.
    """
    nesting = result.tables.get("nesting", pd.DataFrame({"domain": []})).drop_duplicates("domain").set_index("domain")
    atlases = [atlas]
    for level in level_names(result.tables):
        group_of = groups.get(level, nesting.get(level))
        if group_of is None:
            continue
        polygons, ids = dissolved(atlas.polygons, group_of), result.at(level).estimates["domain"].unique()
        try:
            atlases.append(Atlas.matched(polygons, ids, level=level, is_model=described(result).is_model))
        except InputError as error:
            atlas.notes.append(NO_LEVEL_MAPS(level=level, error=str(error)))
    return atlases
