"""What every file format is turned into: column names, and batches of rows on request."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from saepipe._arrays import spans
from saepipe.checks.finding import Finding, from_json
from saepipe.inputs.cells import is_compound

BATCH_ROWS = 250_000
ROW_NAME = "row_name"  # a first column without a header, as R and pandas write it
_KINDS = {"i": "integer", "u": "integer", "f": "float", "b": "bool", "O": "text", "U": "text"}


@dataclass
class Traits:
    """What must be known about a source to interpret its cells. It travels with a Parquet copy."""

    untyped: bool = False  # cells are text as typed by people, whatever they mean
    decimal: str | None = None  # the mark that the file's unambiguous numbers use
    point_by_convention: bool = False  # comma-separated files write a decimal point
    header_line: int | None = None
    notes: list[Finding] = field(default_factory=list)
    column_notes: dict[str, Finding] = field(default_factory=dict)  # told only if the column is used
    statistics: dict[str, float] = field(default_factory=dict)  # for the results that are made from it
    repeated: list[str] = field(default_factory=list)
    untyped_columns: list[str] = field(default_factory=list)  # text in some parts of the table, numbers in others
    single_precision: list[str] = field(default_factory=list)  # stored with 7 digits, though handed over with 16
    compound: list[str] = field(default_factory=list)  # of lists, records or geometries
    titles: dict[str, str] = field(default_factory=dict)  # the columns' labels, in a file of Stata, SPSS or SAS
    part_starts: dict[str, int] = field(default_factory=dict)  # each part's first row number

    def note(self, finding: Finding) -> None:
        """Once, however often the source is read."""
        if finding not in self.notes:
            self.notes.append(finding)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Traits":
        """The inverse of `dataclasses.asdict`, through JSON."""
        column_notes = {column: from_json(note) for column, note in stored["column_notes"].items()}
        findings: dict[str, Any] = {"notes": list(map(from_json, stored["notes"])), "column_notes": column_notes}
        return cls(**stored | findings)


@dataclass
class ValueLabels:
    """Those of a column that was made of codes, which are given as text here."""

    meanings: dict[str, str]  # also of codes that no row has
    codes: list[str]  # one for each category
    in_words: bool

    def names(self, namesakes: Collection[str] = ()) -> list[str]:
        """Of the categories. Two districts may share a name; their codes must keep them apart."""
        names = [self.meanings.get(code, code) if self.in_words else code for code in self.codes]
        shared = {name for name, count in Counter(names).items() if count > 1 or name in namesakes}
        return [f"{name} ({code})" if name in shared else name for name, code in zip(names, self.codes, strict=True)]


@dataclass
class Source:
    columns: list[str]
    # Frames are indexed by row number from 0, counting empty rows, so that errors can point at a line.
    batches: Callable[[Sequence[str]], Iterator[pd.DataFrame]]
    traits: Traits = field(default_factory=Traits)
    size: int | None = None  # roughly, in rows; None for a table that was derived from others as it streams
    kinds: dict[str, str] = field(default_factory=dict)  # of a file's columns: text, integer, float, category, …
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)


def folded(name: object) -> str:
    """A name without the differences that people do not see as such."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").casefold().split())


def tidy_names(names: Sequence[object], traits: Traits) -> list[str]:
    """Distinct, trimmed column names."""
    tidy: list[str] = []
    for position, raw in enumerate(names):
        name = unicodedata.normalize("NFC", str(raw)).strip()
        if not name or name == "Unnamed: 0":
            name = f"column_{position + 1}" if position else ROW_NAME
        if name in tidy:
            traits.repeated.append(name)
            name = f"{name}_{position + 1}"
        tidy.append(name)
    return tidy


def are_codes(dtype: Any) -> bool:
    """Whether it is a type of categories that are numbers."""
    return isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "iuf"


def _kind(dtype: Any) -> str:
    if isinstance(dtype, pd.CategoricalDtype):
        return "codes" if are_codes(dtype) else "category"
    return _KINDS.get(dtype.kind, "other")


def frame_source(frame: pd.DataFrame, traits: Traits | None = None, numbered: bool = False) -> Source:
    """A table in memory. `numbered` says that its index already holds the row numbers."""
    traits = traits or Traits()
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    names = tidy_names(frame.columns, traits)
    frame = frame.set_axis(names, axis=1)
    if not numbered:
        frame = frame.set_axis(pd.RangeIndex(len(frame)))

    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        positions = [names.index(name) for name in columns]
        for rows in spans(len(frame), BATCH_ROWS):
            some = frame if len(frame) <= BATCH_ROWS else frame.iloc[rows]
            yield some.copy(deep=False) if list(columns) == names else some.take(positions, axis=1)

    kinds = dict(zip(names, map(_kind, frame.dtypes), strict=True))
    compound = [name for name, kind in kinds.items() if kind in ("text", "other") and is_compound(frame[name])]
    traits.compound = compound
    return Source(names, batches, traits, len(frame), kinds | dict.fromkeys(compound, "other"))
