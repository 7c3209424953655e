"""Estimates with their polygons, for a GIS."""

import contextlib
import os
import sqlite3
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas
import shapely

from saepipe._errors import InputError
from saepipe.checks.finding import Finding
from saepipe.checks.places import OLD_LAYERS_KEPT, OLD_LAYERS_REMOVED, SHAPES_SIMPLIFIED
from saepipe.report.maps.atlas import Atlas
from saepipe.report.series import series_of
from saepipe.results.result import Result

LAYER = "estimates"
EXACT_UP_TO = 2_000_000  # vertices, of 16 bytes each
# A layer's description. It holds the name, so that a copy which the user keeps under another is not taken for ours.
_MARK = "{}, written by saepipe"
_REGISTERS = ("metadata_reference", "data_columns", "extensions", "ogr_contents", "geometry_columns", "contents")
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


def _layer(atlas: Atlas) -> str:
    return f"{LAYER}_{atlas.level}" if atlas.level else LAYER


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _opened(path: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(path, isolation_level=None))


def _copy(source: Path, target: Path) -> None:
    """In one transaction, which is safe while a GIS has either file open."""

    def give_up_if_locked(status: int, *_: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("another program has locked it")

    with _opened(source) as old, _opened(target) as new:
        old.backup(new, progress=give_up_if_locked)


def _drop(database: sqlite3.Connection, layer: str) -> None:
    """geopandas cannot remove a layer, so this follows the GeoPackage standard."""
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    geometries = database.execute("SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?", [layer])
    for table in [layer, *(f"rtree_{layer}_{column}" for (column,) in geometries)]:
        database.execute(f"DROP TABLE IF EXISTS {_quoted(table)}")
    for register in _REGISTERS:
        if f"gpkg_{register}" in tables:
            database.execute(f"DELETE FROM gpkg_{register} WHERE table_name = ?", [layer])


def _without_earlier_result(path: Path, draft: Path, layers: Sequence[str]) -> list[Finding]:
    """Copies the file to `draft`, but for the layers that are to be written and those that we wrote before."""
    try:
        with _opened(path) as database:
            contents = database.execute("SELECT table_name, description FROM gpkg_contents").fetchall()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode not in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise
        raise InputError(f"'{path}' exists and is no sound GeoPackage. Remove it, or write to another file.") from error
    _copy(path, draft)
    removed, kept = [], []
    with _opened(draft) as database:
        for layer, description in contents:
            columns = {name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", [layer])}
            has_estimates = {"domain", "n_sample"} <= columns
            if layer.casefold() in map(str.casefold, layers):
                if not has_estimates:
                    raise InputError(
                        f"'{path}' has a layer '{layer}' that saepipe did not write. Rename it, or use another file."
                    )
                _drop(database, layer)
            elif description == _MARK.format(layer):
                _drop(database, layer)
                removed.append(layer)
            elif has_estimates and layer.startswith(f"{LAYER}_"):
                kept.append(layer)
        database.execute("VACUUM")  # or the old numbers would stay in free pages
    found = ((OLD_LAYERS_REMOVED, removed), (OLD_LAYERS_KEPT, kept))
    return [check(file=path.name, layers=names) for check, names in found if names]


def _write_layer(result: Result, atlas: Atlas, polygons: Any, path: Path) -> None:
    columns, layer = _columns(result.at(atlas.level) if atlas.level else result, atlas), _layer(atlas)
    frame = geopandas.GeoDataFrame(columns, index=polygons.index, geometry=polygons, crs=polygons.crs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        frame = frame.rename_axis("domain").reset_index()
        frame.to_file(path, layer=layer, driver="GPKG", DESCRIPTION=_MARK.format(layer))
    # GDAL writes the spatial index last, and does not tell if that fails.
    with _opened(path) as database:
        (indexed,) = database.execute(f"SELECT count(*) FROM {_quoted(f'rtree_{layer}_geom_rowid')}").fetchone()
    if indexed != (~(polygons.is_empty | polygons.isna())).sum():
        raise sqlite3.OperationalError("its index is incomplete")


def export_geopackage(
    result: Result, atlases: Sequence[Atlas], path: str | os.PathLike[str], *, may_thin: bool = False
) -> list[Finding]:
    """A layer for each atlas. A file that exists keeps the user's own layers, and changes only once all is written."""
    vertices = int(shapely.get_num_coordinates(atlases[0].polygons.array).sum())
    is_thinned, path = may_thin and vertices > EXACT_UP_TO, Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    exists = path.is_file() and path.stat().st_size > 0
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        draft = Path(folder, "draft.gpkg")
        try:
            notes = _without_earlier_result(path, draft, list(map(_layer, atlases))) if exists else []
            for atlas in atlases:
                _write_layer(result, atlas, atlas.thin if is_thinned else atlas.polygons, draft)
            (_copy if exists else os.replace)(draft, path)
        except sqlite3.Error as error:
            raise OSError(
                f"'{path}' could not be written whole ({error}). No space left on its disk is the likely cause, "
                "unless another program is writing to it."
            ) from error
    return notes + [SHAPES_SIMPLIFIED(vertices=vertices)] * is_thinned


def stored_atlases(path: Path) -> list[Atlas]:
    atlases = []
    for layer in geopandas.list_layers(path)["name"]:
        if layer.partition("_")[0] == LAYER:
            polygons = geopandas.read_file(path, layer=layer, columns=["domain"]).set_index("domain").geometry
            atlases.append(Atlas(polygons, [], level=layer.partition("_")[2] or None))
    return atlases
