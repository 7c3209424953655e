"""Files of Stata, SPSS and SAS."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import pyreadstat

from saepipe.checks.files import DURATIONS, IMPOSSIBLE_DATE
from saepipe.inputs.encodings import BYTE_FOR_BYTE, decoded
from saepipe.inputs.files import companions
from saepipe.inputs.formats.endings import require_whole
from saepipe.inputs.formats.file import File, format_of
from saepipe.inputs.formats.labels import apply_labels
from saepipe.inputs.source import Source, Traits, frame_source
from saepipe.options.reading import ReadOptions

_DATE_FORMAT = re.compile(r"%-?[td]|DATE|TIME|YY|MON|E8601|IS8601|HHMM|TOD", re.IGNORECASE)
_DAY = 24 * 3600
_BAD_DATE = (OverflowError, ValueError)


def _declares_encoding(file: File, kind: str) -> bool:
    """Stata has written UTF-8 since its release 14, which is format 118."""
    if kind != "dta":
        return kind != "xport"
    with file.open() as content:
        release = re.search(rb"<release>(\d+)", content.read(64))
    return release is not None and int(release[1]) >= 118


def _keep_durations(frame: pd.DataFrame, read: Callable[..., Any], kind: str, traits: Traits) -> None:
    """The reader makes a time of day of any time, so that 40 hours would be 16:00."""
    objects = frame.select_dtypes(object, exclude="str")
    names = [name for name, column in objects.items() if pd.api.types.infer_dtype(column) == "time"]
    if names and kind != "dta":  # Stata's are moments, of which only the time is shown
        for name, seconds in read(usecols=names, disable_datetime_conversion=True)[0].items():
            if ((seconds < 0) | (seconds >= _DAY)).any():
                frame[name], traits.column_notes[name] = seconds, DURATIONS(column=name)


def _read(file: File, kind: str, encoding: str | None, traits: Traits) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The values and their labels."""
    arguments: dict[str, Any] = {"encoding": encoding} if encoding and kind != "por" else {}
    read = partial(getattr(pyreadstat, f"read_{kind}"), str(file.local), **arguments)
    try:
        frame, about = read()
    except _BAD_DATE:  # a column of dates with an impossible one, such as a code for "unknown", stays numbers
        frame, about = read(disable_datetime_conversion=True)
        for name, display in about.original_variable_types.items():
            try:
                if _DATE_FORMAT.search(display or ""):
                    frame[name] = read(usecols=[name])[0][name]
            except _BAD_DATE:
                traits.column_notes[name] = IMPOSSIBLE_DATE(column=name)
    require_whole(file, kind, about, len(frame))
    _keep_durations(frame, read, kind, traits)
    traits.single_precision = [name for name, stored in about.readstat_variable_types.items() if stored == "float"]
    traits.titles = {name: title for name, title in about.column_names_to_labels.items() if title}
    # Whole numbers beside a missing value arrive as Python objects.
    for name, column in frame.items():
        if column.dtype == object and pd.api.types.infer_dtype(column) == "integer":
            frame[name] = column.astype(float)
    if kind == "sas7bdat" and (catalogues := companions(file.local)):
        formats = pyreadstat.read_sas7bcat(str(catalogues[0]), **arguments)[1].value_labels
        return frame, {name: formats[key] for name, key in about.variable_to_label.items() if key in formats}
    return frame, about.variable_value_labels


def _read_guessing(file: File, kind: str, traits: Traits) -> tuple[pd.DataFrame, dict[str, Any]]:
    """As `_read`, with the encoding guessed from the text."""
    frame, labels = _read(file, kind, BYTE_FOR_BYTE, traits)
    texts = [text for meanings in labels.values() for text in meanings.values()]
    frame, decode, note = decoded(frame, texts, str(file.name))
    traits.single_precision = list(map(decode, traits.single_precision))
    traits.titles = {decode(name): decode(title) for name, title in traits.titles.items()}
    traits.notes += [note] if note else []
    return frame, {
        decode(name): {decode(code) if isinstance(code, str) else code: decode(text) for code, text in meanings.items()}
        for name, meanings in labels.items()
    }


def readstat_source(file: File, options: ReadOptions) -> Source:
    kind, traits = format_of(file), Traits()
    if options.encoding or _declares_encoding(file, kind):
        try:
            frame, labels = _read(file, kind, options.encoding, traits)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            is_about_text = isinstance(error, UnicodeError) or "encoding" in str(error)
            if options.encoding or not is_about_text:
                raise
            frame, labels = _read_guessing(file, kind, traits)
    else:
        frame, labels = _read_guessing(file, kind, traits)
    applied = apply_labels(frame, labels, traits, options)
    return replace(frame_source(frame, traits), value_labels=applied)
