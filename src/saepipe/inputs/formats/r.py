"""Files that R saved."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs.formats.labels import apply_labels
from saepipe.inputs.source import Source, Traits, frame_source
from saepipe.options.reading import ReadOptions


def _r_objects(path: Path, options: ReadOptions, traits: Traits) -> dict[str, Any]:
    import rdata

    def haven_labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        column = pd.Series(values)
        column = column.mask(column.isin([*attributes.get("na_values", []), *options.na_values]))
        if "na_range" in attributes:
            column = column.mask(column.between(*attributes["na_range"]))
        labels = attributes.get("labels")
        if labels is None:
            return column.array
        names = map(str, labels.coords[labels.dims[0]].values)
        # R's column does not know its name yet; its own label is the best there is.
        name, own = str(np.ravel(attributes.get("label", "with value labels"))[0]), Traits()
        frame = apply_labels(
            column.to_frame(name), {name: dict(zip(labels.values, names, strict=True))}, own, bool(options.labels)
        )
        traits.notes += own.column_notes.values()
        return frame[name].array

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "haven_labelled": haven_labelled}
    arguments: dict[str, Any] = {"constructor_dict": classes, "default_encoding": options.encoding or "utf-8"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes, such as tibbles, that are read as their parent class
        if path.suffix.lower() == ".rds":
            return {path.stem: rdata.read_rds(path, **arguments)}
        return rdata.read_rda(path, **arguments)


def r_source(path: Path, options: ReadOptions) -> Source:
    tables, traits = {}, Traits()
    for name, value in _r_objects(path, options, traits).items():
        if getattr(value, "ndim", 0) == 2 and not isinstance(value, pd.DataFrame):
            value = pd.DataFrame(value) if isinstance(value, np.ndarray) else value.to_pandas()
        if isinstance(value, pd.DataFrame):
            tables[str(name)] = value
    if not tables:
        raise InputError(f"'{path}' holds no data frame. Save one with saveRDS().")
    if options.sheet is None and len(tables) > 1:
        raise InputError(f"'{path}' holds the tables {listing(tables)}. Name one with the option sheet.")
    if options.sheet is not None and options.sheet not in tables:
        raise InputError(f"'{path}' holds no table '{options.sheet}'. {suggestion(options.sheet, tables)}")
    frame = tables[options.sheet or next(iter(tables))].rename_axis(index=None, columns=None)
    names = frame.index.astype(str)
    frame.insert(0, "", names.astype(np.int64) if names.str.fullmatch(r"[1-9]\d{0,14}|0").all() else names)
    return frame_source(frame, traits)
