"""Files of shapes: one, or those in a zip archive, a folder or a pattern."""

import os
import shutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.dataset as ds

from saepipe._errors import InputError, listing, suggestion
from saepipe.checks.finding import Finding
from saepipe.inputs.files import companions
from saepipe.inputs.formats.file import File, files_at, members
from saepipe.inputs.header import Header
from saepipe.inputs.source import frame_source
from saepipe.options.reading import existing_path

_ARROW = (".parquet", ".geoparquet", ".feather")
_ENDINGS = (".gpkg", ".shp", ".geojson", ".fgb", *_ARROW, ".json", ".topojson", ".kml", ".gml")  # the best first


def gdal_path(file: File) -> Path:
    """GDAL finds a companion only under the file's own name, with an ending all in small or all in capital letters."""
    path = file.local
    beside = companions(path)
    if path.suffix.lower() not in (".shp", ".dbf") or all(
        other.stem == path.stem and other.suffix.islower() for other in (path, *beside)
    ):
        return path
    folder = file.scratch / "renamed"
    folder.mkdir(exist_ok=True)
    for other in (path, *beside):
        if not (target := folder / (path.stem + other.suffix.lower())).exists():
            shutil.copyfile(other, target)
    return folder / (path.stem + path.suffix.lower())


def _read(file: File, layer: str | None, geometry: bool) -> Any:
    import geopandas

    if file.ending not in _ARROW:
        path = file.path if file.path.is_dir() else gdal_path(file)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning)  # GDAL's, on rings that it closes or turns
            return geopandas.read_file(path, layer=layer, ignore_geometry=not geometry)
    if geometry:
        return (geopandas.read_feather if file.ending == ".feather" else geopandas.read_parquet)(file.local)
    dataset = ds.dataset(file.local, format="feather" if file.ending == ".feather" else "parquet")
    attributes = [field.name for field in dataset.schema if "binary" not in str(field.type)]
    return dataset.to_table(attributes).to_pandas()


def _joined(files: list[File], domain: str, layer: str | None, geometry: bool, notes: list[Finding]) -> Any:
    """Files with the same columns and different ids are parts of one map. Any others are layers to choose from."""
    headers = {file: Header(frame_source(_read(file, layer, geometry=False)), str(file)) for file in files}
    having = [file for file in files if headers[file].lookup(domain)] or files[:1]
    parts = [file for file in having if set(headers[file].columns) == set(headers[having[0]].columns)]
    columns = headers[having[0]].parts(domain)
    ids = pd.concat([next(headers[file].source.batches(columns)).drop_duplicates() for file in parts])
    if ids.dropna().duplicated().any():
        parts = parts[:1]
    if len(parts) < len(having):
        notes.append(
            f"Of the shapes {listing(file.name for file in having)}, only {listing(file.name for file in parts)} "
            "were read. The option layer picks another."
        )
    frames = [_read(file, layer, geometry) for file in parts]
    if geometry and frames[0].crs:
        frames = [frame.to_crs(frames[0].crs) if frame.crs else frame for frame in frames]
    return pd.concat(frames, ignore_index=True)


def read_polygons(
    path: str | os.PathLike[str], domain: str, layer: str | None, notes: list[Finding], geometry: bool = True
) -> Any:
    """A GeoDataFrame, or without `geometry` a DataFrame."""
    path = existing_path(path)
    try:
        files = files_at(path) if not path.is_file() else members(File(path)) if zipfile.is_zipfile(path) else []
        # Those of the best format that the path holds. With none, GDAL is to make sense of the path itself.
        ending = next((ending for ending in _ENDINGS if any(file.ending == ending for file in files)), None)
        files = [file for file in files if file.ending == ending] or [File(path)]
        if named := [file for file in files if layer in (file.name.stem, file.name.name, file.name.as_posix())]:
            files, layer = named, layer if named[0].ending == ".gpkg" and len(files) == 1 else None
        elif layer and len(files) > 1 and files[0].ending != ".gpkg":
            raise InputError(f"'{path}' has no layer '{layer}'. {suggestion(layer, (f.name.stem for f in files))}")
        return _read(files[0], layer, geometry) if len(files) == 1 else _joined(files, domain, layer, geometry, notes)
    except InputError:
        raise
    except Exception as error:  # GDAL's drivers have exceptions of their own
        raise InputError(
            f"'{path}' cannot be read as shapes ({error}). Use a GeoPackage, shapefile or GeoJSON."
        ) from error
