"""Files of Stata, SPSS, SAS and R, with their value labels and declared missing codes."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs.domains import id_text
from saepipe.inputs.source import Source, Traits, folded, frame_source
from saepipe.options.reading import READSTAT, ReadOptions


def _apply_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], traits: Traits, wanted: bool | list[str]
) -> pd.DataFrame:
    for name, meanings in labels.items():
        codes = sorted(frame[name].dropna().unique())
        labelled = {code: meanings[code].strip() for code in codes if code in meanings}
        if 2 * len(labelled) > len(codes):
            in_words = wanted if isinstance(wanted, bool) else folded(name) in map(folded, wanted)
            names = [labelled[code] if in_words and code in labelled else id_text(code) for code in codes]
            # Two districts may share a name; their codes must keep them apart.
            shared = pd.Index(names).duplicated(keep=False)
            names = [f"{n} ({id_text(c)})" if twin else n for n, c, twin in zip(names, codes, shared, strict=True)]
            frame[name] = pd.Categorical(frame[name], categories=codes).rename_categories(names)
        elif labelled:
            pairs = listing((f"{id_text(code)} = '{label}'" for code, label in labelled.items()), quote=False)
            traits.column_notes[name] = (
                f"Column '{name}' was read as numbers, though some have labels: {pairs}. "
                "If these stand for missing values, list them in the option na_values."
            )
    return frame


def _labelled_source(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], options: ReadOptions) -> Source:
    traits = Traits()
    if options.na_values:
        frame = frame.mask(frame.isin(options.na_values))
    return frame_source(_apply_labels(frame, labels, traits, options.labels), traits)


def readstat_source(path: Path, options: ReadOptions) -> Source:
    import pyreadstat

    suffix = path.suffix.lower()
    arguments: dict[str, Any] = {"encoding": options.encoding} if options.encoding and suffix != ".por" else {}
    frame, about = getattr(pyreadstat, f"read_{READSTAT[suffix]}")(str(path), **arguments)
    labels = about.variable_value_labels
    catalogues = [file for file in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if file.exists()]
    if suffix == ".sas7bdat" and catalogues:
        formats = pyreadstat.read_sas7bcat(str(catalogues[0]), **arguments)[1].value_labels
        labels = {name: formats[key] for name, key in about.variable_to_label.items() if key in formats}
    return _labelled_source(frame, labels, options)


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
        frame = _apply_labels(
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
