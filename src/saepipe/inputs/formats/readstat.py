"""Files of Stata, SPSS and SAS."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe.inputs.formats.labels import apply_labels
from saepipe.inputs.source import Source, Traits, frame_source
from saepipe.options.reading import READSTAT, ReadOptions


def _labelled_source(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], options: ReadOptions) -> Source:
    traits = Traits()
    if options.na_values:
        frame = frame.mask(frame.isin(options.na_values))
    return frame_source(apply_labels(frame, labels, traits, options.labels), traits)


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
