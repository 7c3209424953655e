"""Polygons, one for each domain."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.checks.finding import Finding
from saepipe.checks.places import SHAPES_LEFT_OUT, SHAPES_NOT_IN_DEGREES
from saepipe.inputs.domains import JOINT, match_ids
from saepipe.inputs.formats.polygons import read_polygons
from saepipe.inputs.numbering import shared_id_notes
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import ROW_NAME, frame_source
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.reading import ReadOptions


def _domain_ids(rows: Rows, domain: str, map_tab: "TableLike | None", notes: list[Finding]) -> Array:
    """Each polygon's id, as `map_tab` renames it."""
    ids = rows.ids(domain)
    notes += rows.table.notes
    if map_tab is None:
        return np.asarray(ids, dtype=object)
    table = open_table(map_tab, "map_tab")
    if len(table.columns) < 2:
        raise InputError("map_tab needs two columns: the domain's id in the data, and then its id in the shapes.")
    ours, theirs = table.columns[-2:] if table.columns[0] == ROW_NAME and len(table.columns) == 3 else table.columns[:2]
    listed = table.read([ours, theirs])
    pairs = pd.DataFrame({"data": np.asarray(listed.ids(ours)), "shape": np.asarray(listed.ids(theirs))})
    clash = pairs["shape"].duplicated() & ~pairs.duplicated() & pairs["shape"].notna()
    listed.refuse(clash.to_numpy(), theirs, "a polygon that is given to two domains", "Keep one of the rows.")
    pairs = pairs.dropna().drop_duplicates()
    found = match_ids(ids.categories, pairs["shape"], "the shapes", "map_tab", notes)
    # A polygon that the table leaves out must not pass for a domain that happens to have its id.
    names = [
        pairs["data"].iloc[at] if at >= 0 else f"{own} (not in map_tab)"
        for own, at in zip(ids.categories, found, strict=True)
    ]
    return np.array([*names, None], dtype=object)[ids.codes]


def _frame(shapes: Any, domain: str, layer: str | None, notes: list[Finding], geometry: bool) -> Any:
    if isinstance(shapes, str | os.PathLike):
        shapes = read_polygons(shapes, domain, layer, notes, geometry)
        if not geometry:
            return shapes
    elif layer is not None:
        raise InputError("layer picks one of a file's layers. Leave it out where the shapes are not a path.")
    if getattr(shapes, "active_geometry_name", None) is None:
        raise InputError("shapes must be a GeoDataFrame or the path of a file with polygons.")
    return shapes


def _attributes(frame: Any, columns: Sequence[str]) -> Rows:
    plain = pd.DataFrame(frame).select_dtypes(exclude="geometry") if hasattr(frame, "crs") else frame
    return Table(frame_source(plain), "the shapes", ReadOptions(keep_totals=True)).read(columns)


def _one_name(columns: str | Sequence[str]) -> str:
    return JOINT.join(columns) if isinstance(columns, list | tuple) else str(columns)


def read_shapes(
    shapes: Any, domain: str | Sequence[str], map_tab: "TableLike | None" = None, layer: str | None = None
) -> tuple[Any, list[Finding]]:
    """A GeoSeries indexed by domain id, and notes. Polygons with the same id are joined."""
    import geopandas

    domain, notes = _one_name(domain), list[Finding]()
    frame = _frame(shapes, domain, layer, notes, geometry=True)
    names = _domain_ids(_attributes(frame, [domain]), domain, map_tab, notes)
    geometry = np.array(frame.geometry.array)
    is_polygon = shapely.get_dimensions(geometry) == 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broken = is_polygon & ~shapely.is_valid(geometry)
        geometry[broken] = shapely.make_valid(geometry[broken], method="structure", keep_collapsed=False)
        usable = pd.notna(names) & (shapely.area(geometry) > 0)
    if not usable.any():
        raise InputError(f"The shapes hold no polygon with an id in '{domain}'. Points and lines cannot be used.")
    if not usable.all():
        lost = pd.Index(names[~usable]).dropna().difference(names[usable], sort=False)
        notes.append(SHAPES_LEFT_OUT(count=(~usable).sum(), domains=lost))
    geometry = geometry[usable]
    crs, (west, south, east, north) = frame.crs, shapely.total_bounds(geometry)
    # GeoJSON is in degrees by definition, so a file in metres claims to be.
    if crs and crs.is_geographic and (max(-west, east) > 540 or max(-south, north) > 100):
        notes.append(SHAPES_NOT_IN_DEGREES())
        crs = None
    joined = geopandas.GeoDataFrame({"domain": names[usable]}, geometry=geometry, crs=crs)
    if joined["domain"].duplicated().any():
        return joined.dissolve("domain", sort=False).geometry, notes
    return joined.set_index("domain").geometry, notes


def read_shape_labels(
    shapes: Any,
    domain: str | Sequence[str],
    columns: Sequence[str],
    map_tab: "TableLike | None" = None,
    layer: str | None = None,
    *,
    name: str | None = None,
    notes: list[Finding] | None = None,
) -> pd.DataFrame:
    """Columns of the shapes as text, by the ids of `read_shapes`. No polygon is read, so this is quick.

    `name` is the one of them that has the domains' names. Doubts about it are added to `notes`.
    """
    domain = _one_name(domain)
    rows = _attributes(_frame(shapes, domain, layer, [], geometry=False), [domain, *columns])
    ids = pd.Index(_domain_ids(rows, domain, map_tab, []), dtype=object, name="domain")
    labels = pd.DataFrame({column: rows.id_texts(column) for column in columns}, ids, dtype=object)
    if name and notes is not None:
        # The shapes' own ids, since map_tab may join polygons on purpose.
        notes += shared_id_notes(np.asarray(rows.ids(domain), dtype=object), labels[name].to_numpy(), domain)
    return labels.groupby(level=0, sort=False).first()
