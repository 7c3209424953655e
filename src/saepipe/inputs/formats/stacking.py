"""The parts of a table one below the other, with each column in one type."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from saepipe.checks.files import COLUMN_LACKING, LABELS_AND_CODES, labels_across_parts, namesakes
from saepipe.checks.finding import Finding
from saepipe.inputs import numbers
from saepipe.inputs.domains import distinct_values, id_text
from saepipe.inputs.formats.file import File
from saepipe.inputs.numbers import without_marks
from saepipe.inputs.source import Source, Traits, ValueLabels, folded
from saepipe.options.reading import ReadOptions

_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
_NUMBERS = {"integer", "float", "bool"}
_GAPS = {"integer": "Int64", "float": "float64", "bool": "boolean"}


def partition_keys(file: File) -> dict[str, str | None]:
    """The values in folder names such as district=01001. They stay text, to keep their zeros."""
    pairs = (folder.split("=", 1) for folder in file.name.parent.parts if "=" in folder)
    return {unquote(key): None if value == _NO_KEY else unquote(value) for key, value in pairs}


def _as_text(column: pd.Series, decimal: str) -> pd.Series:
    codes, values = distinct_values(column)
    texts = [id_text(value).replace(".", decimal) if type(value) is float else id_text(value) for value in values]
    return pd.Series(pd.array(texts, "string").take(codes, allow_fill=True), column.index)


def _with_other_mark(column: pd.Series, own: str) -> pd.Series:
    """A column of numbers with its points and commas exchanged. Words and codes stay as they are."""
    text = column.astype("string")
    cells = numbers.without_missing(numbers.text_cells(text))
    is_number = numbers.Readings.of(without_marks(cells)[0] if numbers.may_have_marks(cells) else cells).valid(own)
    if 2 * is_number.sum() <= len(cells) - cells.null_count or numbers.matches(cells, r"^0\d").any():
        return column
    return text.mask(is_number, text.str.translate(str.maketrans(".,", ",.")))


@dataclass
class _Part:
    file: File
    source: Source

    def __post_init__(self) -> None:
        self.keys = partition_keys(self.file)
        self.spelling = {folded(name): name for name in (*self.keys, *self.source.columns)}
        self.decimal = self.source.traits.decimal or ("." if self.source.traits.point_by_convention else None)
        self.renamed: dict[str, list[str]] = {}  # the categories of columns with namesakes in other parts

    def own_name(self, name: str) -> str | None:
        return name if name in self.source.kinds else self.spelling.get(folded(name))

    def kind(self, name: str) -> str:
        own = self.own_name(name)
        return "empty" if own is None else self.source.kinds.get(own, "text")

    def value_labels(self, name: str) -> ValueLabels | None:
        return self.source.value_labels.get(self.own_name(name) or "")

    def is_single_precision(self, name: str) -> bool:
        return self.own_name(name) in self.source.traits.single_precision

    def _column(self, frame: pd.DataFrame, name: str, kind: str, decimal: str) -> pd.Series:
        """A column of this part in the whole table's kind and decimal mark; if absent, its folder's key or missing."""
        own, own_kind = self.own_name(name), self.kind(name)
        if own_kind == "empty" and kind == "codes":
            return pd.Series(None, frame.index, pd.CategoricalDtype(pd.Index([], dtype=np.int64)))
        if own_kind == "empty" or own not in frame:
            value: Any = self.keys.get(own or "")
            return pd.Series(value, frame.index, _GAPS.get(kind, "string"))
        if name in self.renamed:
            frame = frame[own].cat.rename_categories(self.renamed[name]).to_frame()
        if own_kind != kind and kind == "codes":
            return frame[own].astype("category")
        if own_kind != kind:
            return _as_text(frame[own], decimal) if kind == "text" else frame[own].astype(_GAPS[kind])
        if kind == "text" and self.decimal not in (None, decimal):
            return _with_other_mark(frame[own], numbers.OTHER_MARK[decimal])
        return frame[own].astype(float) if frame[own].dtype == np.float32 else frame[own]

    def batches(self, kinds: dict[str, str], decimal: str) -> Iterator[pd.DataFrame]:
        stored = [own for name in kinds if (own := self.own_name(name)) in self.source.kinds]
        for frame in self.source.batches(list(dict.fromkeys(stored)) or self.source.columns[:1]):
            yield pd.DataFrame({n: self._column(frame, n, kind, decimal) for n, kind in kinds.items()}, copy=False)


def _reconcile_labels(parts: list[_Part], name: str) -> Finding | None:
    """Keep apart the namesakes that the files declare, and tell what else their labels leave in doubt."""
    labelled = [(part, labels) for part in parts if (labels := part.value_labels(name))]
    if len(labelled) < 2:
        return None
    in_use = [{code: own.meanings[code] for code in own.codes if code in own.meanings} for _, own in labelled]
    in_words = labelled[0][1].in_words
    shared = namesakes([own.meanings for _, own in labelled], in_use)
    for part, labels in labelled if shared and in_words else ():
        part.renamed[name] = labels.names(shared)
    return labels_across_parts(name, [part.file.name.as_posix() for part, _ in labelled], in_use, shared, in_words)


def stacked(sources: dict[File, Source], options: ReadOptions) -> Source:
    """One source of all parts, in which each column has a type that holds every part's values."""
    parts = [_Part(file, source) for file, source in sources.items()]
    columns = list(parts[0].source.columns)
    for part in parts:
        known = set(map(folded, columns))
        columns += [name for key, name in part.spelling.items() if key not in known]
    marks = {part.decimal for part in parts} - {None}
    decimal = options.decimal_mark or ("," if marks == {","} else ".")
    if options.decimal_mark:
        for part in parts:
            part.decimal = None
    each = [source.traits for source in sources.values()]
    traits = Traits(
        untyped=any(own.untyped for own in each),
        decimal=decimal if any(own.decimal for own in each) else None,
        point_by_convention=decimal == "." and all(own.point_by_convention or not own.untyped for own in each),
        notes=list(dict.fromkeys(note for own in each for note in own.notes)),
        column_notes={name: note for own in each for name, note in own.column_notes.items()},
        repeated=[name for own in each for name in own.repeated],
        single_precision=[name for name in columns if any(part.is_single_precision(name) for part in parts)],
        compound=[name for name in columns if any(p.own_name(name) in p.source.traits.compound for p in parts)],
    )
    kinds = {}
    for name in columns:
        found = {part.kind(name) for part in parts} - {"empty"} or {"float"}
        widest = "text" if found - _NUMBERS else "float" if "float" in found else "integer"
        widest = "codes" if found == {"codes", "integer"} else widest
        kinds[name] = next(iter(found)) if len(found) == 1 else widest
        if "text" in found and found & _NUMBERS:
            traits.untyped_columns.append(name)
        if doubt := _reconcile_labels(parts, name):
            traits.column_notes[name] = doubt
        elif lacking := [part.file.name for part in parts if part.own_name(name) is None]:
            traits.column_notes[name] = COLUMN_LACKING(column=name, files=lacking)
        elif "category" in found and found & {*_NUMBERS, "codes"}:
            traits.column_notes[name] = LABELS_AND_CODES(column=name)

    def batches(names: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for part in parts:
            traits.part_starts[part.file.name.as_posix()] = end = start
            for frame in part.batches({name: kinds[name] for name in names}, decimal):
                if len(frame):
                    end = start + int(frame.index[-1]) + 1
                    yield frame.set_axis(frame.index + start)
            for note in part.source.traits.notes:  # some arise only as the rows are read
                traits.note(note)
            start = end

    return Source(columns, batches, traits, sum(part.source.size or 0 for part in parts), kinds)
