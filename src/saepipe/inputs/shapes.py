"""Polygons, one for each domain."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, counted
from saepipe.inputs.domains import JOINT, match_ids
from saepipe.inputs.source import ROW_NAME
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.reading import existing_path


def _read(path: "str | os.PathLike[str]", layer: str | None) -> Any:
    import geopandas

    path = existing_path(path)
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return geopandas.read_parquet(path)
        if path.suffix.lower() == ".feather":
            return geopandas.read_feather(path)
        return geopandas.read_file(path, layer=layer)
    except Exception as error:  # GDAL's drivers have exceptions of their own
        raise InputError(
            f"'{path}' cannot be read as shapes ({error}). Use a GeoPackage, shapefile or GeoJSON."
        ) from error


def _renamed(ids: Any, map_tab: TableLike, notes: list[str]) -> Any:
    table = open_table(map_tab, "map_tab")
    if len(table.columns) < 2:
        raise InputError("map_tab needs two columns: the domain's id in the data, and then its id in the shapes.")
    ours, theirs = table.columns[-2:] if table.columns[0] == ROW_NAME and len(table.columns) == 3 else table.columns[:2]
    rows = table.read([ours, theirs])
    pairs = pd.DataFrame({"data": np.asarray(rows.ids(ours)), "shape": np.asarray(rows.ids(theirs))})
    clash = pairs["shape"].duplicated() & ~pairs.duplicated() & pairs["shape"].notna()
    rows.refuse(clash.to_numpy(), theirs, "a polygon that is given to two domains", "Keep one of the rows.")
    pairs = pairs.dropna().drop_duplicates()
    found = match_ids(ids.categories, pairs["shape"], "the shapes", "map_tab", notes)
    # A polygon that the table leaves out must not pass for a domain that happens to have its id.
    names = [
        pairs["data"].iloc[at] if at >= 0 else f"{own} (not in map_tab)"
        for own, at in zip(ids.categories, found, strict=True)
    ]
    return np.array([*names, None], dtype=object)[ids.codes]


def read_shapes(
    shapes: Any, domain: str | Sequence[str], map_tab: "TableLike | None" = None, layer: str | None = None
) -> tuple[Any, list[str]]:
    """A GeoSeries indexed by domain id, and notes. Polygons with the same id are joined."""
    import geopandas
    import shapely

    frame = _read(shapes, layer) if isinstance(shapes, str | os.PathLike) else shapes
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError("shapes must be a GeoDataFrame or the path of a file with polygons.")
    domain = JOINT.join(domain) if isinstance(domain, list | tuple) else str(domain)
    ids = open_table(pd.DataFrame(frame.drop(columns=frame.geometry.name)), "the shapes").read([domain]).ids(domain)
    notes: list[str] = []
    names = np.asarray(ids, dtype=object) if map_tab is None else _renamed(ids, map_tab, notes)
    geometry = np.array(frame.geometry.array)
    usable = pd.notna(names) & (shapely.get_dimensions(geometry) == 2) & ~shapely.is_empty(geometry)
    if not usable.any():
        raise InputError(f"The shapes hold no polygon with an id in '{domain}'. Points and lines cannot be used.")
    if not usable.all():
        notes.append(f"{counted(int((~usable).sum()), 'shape')} had no polygon or no id and were left out.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        geometry = shapely.make_valid(geometry[usable], method="structure", keep_collapsed=False)
    joined = geopandas.GeoDataFrame({"domain": names[usable]}, geometry=geometry, crs=frame.crs)
    joined = (
        joined.dissolve("domain", sort=False) if joined["domain"].duplicated().any() else joined.set_index("domain")
    )
    return joined.geometry, notes
