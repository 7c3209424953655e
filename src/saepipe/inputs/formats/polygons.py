"""Files of shapes: one, or those in a zip archive, a folder or a pattern."""

import codecs
import datetime
import os
import shutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.dataset as ds

from saepipe._errors import InputError, suggestion
from saepipe.checks.finding import Finding
from saepipe.checks.places import LAYERS_UNREAD, SHAPE_IDS_AS_DATES, SHAPES_ENCODING
from saepipe.inputs.encodings import BYTE_FOR_BYTE
from saepipe.inputs.files import companions
from saepipe.inputs.formats.file import File, files_at, members
from saepipe.inputs.header import Header
from saepipe.inputs.source import frame_source
from saepipe.options.reading import existing_path

_ARROW = (".parquet", ".geoparquet", ".feather")
_ONE_LAYER = (".shp", ".geojson", ".fgb")
_WKB_COLUMNS = ("geometry", "geom", "wkb_geometry", "shape")
_ENDINGS = (".gpkg", ".shp", ".geojson", ".fgb", *_ARROW, ".json", ".topojson", ".kml", ".gml")  # the best first
ONLY_SHAPES = tuple(ending for ending in _ENDINGS if ending not in _ARROW)  # the others may hold any table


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


def _names_encoding(shapefile: Path) -> bool:
    """In a .cpg file, or in the header of the .dbf, where 0x57 means "whichever this computer uses"."""
    beside = {other.suffix.lower(): other for other in reversed(companions(shapefile))}
    if ".dbf" not in beside or (".cpg" in beside and beside[".cpg"].read_bytes().strip()):
        return True
    with beside[".dbf"].open("rb") as table:
        return table.read(30)[29:] not in (b"\0", b"\x57")


def _as_utf8(frame: Any, file: File, notes: list[Finding]) -> Any:
    """Text that was read byte for byte is UTF-8 if it can be: accents in other encodings hardly ever pass for that."""
    columns = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "string"]
    texts = {*frame.columns, *(text for name in columns for text in frame[name].dropna().unique())}
    if not (accented := [text for text in texts if not text.isascii()]):
        return frame
    try:  # a field of fixed width can end in the middle of a character
        true = {text: codecs.getincrementaldecoder("utf-8")().decode(text.encode("latin-1")) for text in accented}
    except UnicodeError:
        true = {}
    if "".join(true.values()).isascii():
        notes.append(SHAPES_ENCODING(files=[file.name.name]))
        return frame
    for name in columns:
        frame[name] = frame[name].map(lambda text: true.get(text, text))
    return frame.rename(columns=true)


def _chosen_layer(file: File, path: Path, layer: str | None, notes: list[Finding]) -> str | None:
    """The one that was asked for, or else the first with geometries."""
    import geopandas

    if layer is None and file.ending in _ONE_LAYER:
        return None
    layers = geopandas.list_layers(path)
    names = layers["name"][layers["geometry_type"].notna()].tolist()
    if isinstance(layer, str) and layer.casefold() not in map(str.casefold, layers["name"]):
        raise InputError(f"'{file}' has no layer '{layer}'. {suggestion(layer, names)}")
    if layer is None and len(names) > 1:
        notes.append(LAYERS_UNREAD(layers=names, read=names[:1]))
    return next(iter(names), None) if layer is None else layer


def _read_arrow(file: File, geometry: bool) -> Any:
    import geopandas

    dataset = ds.dataset(file.local, format="feather" if file.ending == ".feather" else "parquet")
    binary = [field.name for field in dataset.schema if "binary" in str(field.type)]
    attributes = [name for name in dataset.schema.names if name not in binary]
    if not geometry:
        frame = dataset.to_table(attributes).to_pandas()
    elif b"geo" in (dataset.schema.metadata or {}):
        frame = (geopandas.read_feather if file.ending == ".feather" else geopandas.read_parquet)(file.local)
    elif wkb := next((name for name in binary if name.lower() in _WKB_COLUMNS), None):  # as databases write it
        frame = dataset.to_table([*attributes, wkb]).to_pandas()
        frame = geopandas.GeoDataFrame(frame.assign(**{wkb: geopandas.GeoSeries.from_wkb(frame[wkb])}), geometry=wkb)
    else:
        raise InputError(f"'{file}' is a table without geometries. Save the shapes as GeoParquet or a GeoPackage.")
    # The ids may be the index, which is lost where files are joined.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _read(file: File, layer: str | None, geometry: bool, notes: list[Finding]) -> Any:
    import geopandas

    if file.ending in _ARROW:
        return _read_arrow(file, geometry)
    path = file.path if file.path.is_dir() else gdal_path(file)
    is_undeclared = file.ending == ".shp" and not _names_encoding(path)
    options = {"encoding": BYTE_FOR_BYTE} if is_undeclared else {}
    if file.ending in (".geojson", ".json"):
        options["DATE_AS_STRING"] = "YES"  # or the id 01-02-03 is a day in 2001
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning)  # GDAL's, on rings that it closes or turns
        layer = _chosen_layer(file, path, layer, notes)
        frame = geopandas.read_file(path, layer=layer, ignore_geometry=not geometry, **options)
    return _as_utf8(frame, file, notes) if is_undeclared else frame


def _ids_as_dates(frame: Any, domain: str) -> list[Finding]:
    """Some of GDAL's drivers cannot be told to leave text alone."""
    header = Header(frame_source(pd.DataFrame(frame.head(1000))), "the shapes")
    if not header.lookup(domain):
        return []
    ids = next(header.source.batches(header.parts(domain)), pd.DataFrame())
    dated = [name for name in ids if any(isinstance(value, datetime.date | datetime.time) for value in ids[name])]
    return [SHAPE_IDS_AS_DATES(columns=dated)] if dated else []


def _joined(files: list[File], domain: str, layer: str | None, geometry: bool, notes: list[Finding]) -> Any:
    """Files with the same columns and different ids are parts of one map. Any others are layers to choose from."""
    headers = {file: Header(frame_source(_read(file, layer, False, [])), str(file)) for file in files}
    having = [file for file in files if headers[file].lookup(domain)] or files[:1]
    parts = [file for file in having if set(headers[file].columns) == set(headers[having[0]].columns)]
    columns = headers[having[0]].parts(domain)
    ids = pd.concat([next(headers[file].source.batches(columns)).drop_duplicates() for file in parts])
    if ids.dropna().duplicated().any():
        parts = parts[:1]
    if len(parts) < len(having):
        notes.append(LAYERS_UNREAD(layers=[file.name for file in having], read=[file.name for file in parts]))
    frames = [_read(file, layer, geometry, notes) for file in parts]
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
        if len(files) == 1:
            frame = _read(files[0], layer, geometry, notes)
        else:
            frame = _joined(files, domain, layer, geometry, notes)
    except InputError:
        raise
    except Exception as error:  # GDAL's drivers have exceptions of their own
        raise InputError(
            f"'{path}' cannot be read as shapes ({error}). Use a GeoPackage, shapefile or GeoJSON."
        ) from error
    notes += _ids_as_dates(frame, domain)
    return frame
