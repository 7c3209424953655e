"""Estimates with their polygons, for a GIS."""

import contextlib
import os
import sqlite3
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas
import shapely

from saepipe.report.maps.atlas import Atlas
from saepipe.report.series import series_of
from saepipe.results.result import Result

LAYER = "estimates"
EXACT_UP_TO = 2_000_000  # vertices, of 16 bytes each
_ALWAYS = ("mse", "cv", "ci_lower", "ci_upper")
_IF_KNOWN = ("rank", "rank_lower", "rank_upper", "p_poorest_fifth", "change", "change_lower", "change_upper")


def _columns(result: Result, atlas: Atlas) -> dict[str, Any]:
    columns: dict[str, Any] = {} if atlas.domain_names is None else {"name": atlas.domain_names}
    for series in series_of(result, direct_too=True):
        # GeoPackage ignores letter case, and an analysis can have both Gini and gini.
        stem = series.key + "_2" * (series.key.casefold() in map(str.casefold, columns))
        rows = series.rows.reindex(atlas.polygons.index)
        columns[stem] = rows["estimate"]
        columns |= {f"{stem}_{name}": rows[name] for name in (*_ALWAYS, *filter(series.has, _IF_KNOWN))}
    return columns | {name: rows[name] for name in ("n_sample", *filter(series.has, ["population"]))}


def export_geopackage(
    result: Result, atlases: Sequence[Atlas], path: str | os.PathLike[str], *, may_thin: bool = False
) -> list[str]:
    """A layer for each atlas. Returns notes."""
    vertices = int(shapely.get_num_coordinates(atlases[0].polygons.array).sum())
    is_thinned = may_thin and vertices > EXACT_UP_TO
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    for atlas in atlases:
        polygons = atlas.thin if is_thinned else atlas.polygons
        columns = _columns(result.at(atlas.level) if atlas.level else result, atlas)
        frame = geopandas.GeoDataFrame(columns, index=polygons.index, geometry=polygons, crs=polygons.crs)
        layer = f"{LAYER}_{atlas.level}" if atlas.level else LAYER
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            frame.rename_axis("domain").reset_index().to_file(path, layer=layer, driver="GPKG")
        # GDAL writes the spatial index last, and does not tell if that fails.
        shapes = int((~(polygons.is_empty | polygons.isna())).sum())
        index = f"rtree_{layer}_geom_rowid".replace('"', '""')
        try:
            with contextlib.closing(sqlite3.connect(path)) as database:
                is_whole = database.execute(f'SELECT count(*) FROM "{index}"').fetchone() == (shapes,)
        except sqlite3.Error:
            is_whole = False
        if not is_whole:
            raise OSError(f"'{Path(path)}' could not be written whole. No space left on its disk is the likely cause.")
    note = (
        f"The shapes have {vertices:,} vertices, so estimates.gpkg has them simplified as in the maps. "
        "For exact borders, join estimates.csv to your shapes, or call saepipe.write_geopackage."
    )
    return [note] * is_thinned


def stored_atlases(path: Path) -> list[Atlas]:
    atlases = []
    for layer in geopandas.list_layers(path)["name"]:
        if layer.partition("_")[0] == LAYER:
            polygons = geopandas.read_file(path, layer=layer, columns=["domain"]).set_index("domain").geometry
            atlases.append(Atlas(polygons, [], level=layer.partition("_")[2] or None))
    return atlases
