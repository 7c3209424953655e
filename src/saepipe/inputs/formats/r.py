"""Files that R saved: one object in an .rds, or a workspace."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import RData, RObject, RObjectType, parse_data

from saepipe._errors import InputError, listing, suggestion
from saepipe.checks.files import R_OBJECTS
from saepipe.inputs.encodings import code_page
from saepipe.inputs.formats.file import File
from saepipe.inputs.formats.labels import apply_labels
from saepipe.inputs.source import Source, Traits, ValueLabels, frame_source
from saepipe.options.reading import ReadOptions

_MISSING_INTEGER64 = np.iinfo(np.int64).min
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


class UndecodedText(ValueError):
    """Text that R did not mark with an encoding, and that is not in the one presumed."""

    def __init__(self, texts: bytes) -> None:
        super().__init__("its text is in an unknown encoding; set the option encoding")
        self.texts = texts


def _resolved(thing: RObject) -> RObject:
    return thing.referenced_object or thing


class RValue:
    """A parsed object, with its attributes by name."""

    def __init__(self, thing: RObject, encoding: str) -> None:
        self.thing, self.encoding = _resolved(thing), encoding
        self.type = self.thing.info.type

    def _texts(self, stored: list[RObject]) -> list[Any]:
        texts = [convert_char(_resolved(characters), default_encoding=self.encoding) for characters in stored]
        if undecoded := [text for text in texts if isinstance(text, bytes)]:
            raise UndecodedText(b" ".join(undecoded))
        return texts

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """The named members of a pairlist, in which R keeps attributes and the objects of a workspace."""
        node = self.thing
        while node.info.type is RObjectType.LIST and node.tag is not None:
            yield self._texts([_resolved(node.tag).value])[0], RValue(node.value[0], self.encoding)
            node = node.value[1]

    def attribute(self, name: str) -> "RValue | None":
        attributes = self.thing.attributes
        return dict(RValue(attributes, self.encoding).pairs()).get(name) if attributes else None

    def listed(self, name: str) -> list[Any]:
        """An attribute's values; none if it is absent."""
        attribute = self.attribute(name)
        return attribute.items() if attribute else []

    def items(self) -> list[Any]:
        if self.type is RObjectType.STR:
            return self._texts(self.thing.value)
        if self.type is RObjectType.VEC:
            return [RValue(member, self.encoding) for member in self.thing.value]
        return self.thing.value.tolist() if self.type in _NUMBERS else []

    @property
    def is_data_frame(self) -> bool:
        return self.type is RObjectType.VEC and "data.frame" in self.listed("class")

    @property
    def is_vector(self) -> bool:
        return self.type in (*_NUMBERS, RObjectType.STR)

    def values(self) -> Any:
        """A vector as an array that pandas takes, flat even if it is a matrix."""
        if self.type is RObjectType.STR:
            return pd.array(self.items(), "string")
        stored, classes = self.thing.value, self.listed("class")
        plain, missing = np.array(np.ma.getdata(stored)), np.ma.getmaskarray(stored)
        if "integer64" in classes:  # 64-bit integers, in the bits of doubles
            whole = plain.astype(np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == _MISSING_INTEGER64)
        if "factor" in classes:
            # addNA() makes a level of NA, and old versions of R allowed a level twice.
            merged, levels = pd.factorize(np.array([*self.listed("levels"), None], dtype=object))
            codes = merged[np.where(missing, -1, plain - 1)]
            return pd.Categorical.from_codes(codes, list(levels), ordered="ordered" in classes)
        if self.type is RObjectType.REAL:
            return np.where(missing | np.isnan(plain), np.nan, plain)
        if self.type is RObjectType.LGL:
            return pd.arrays.BooleanArray(plain.astype(bool), missing)
        return pd.arrays.IntegerArray(plain.astype(np.int32), missing)


def _parsed_past_raw_vectors(data: bytes) -> RData:
    """rdata stops at a raw vector, which fitted models and other objects in a workspace often hold."""
    from rdata.parser._parser import DEFAULT_ALTREP_MAP, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: Any = None) -> RObject:
            start = self.file.tell()
            flags = self.parse_int() if info_int is None else 0
            if flags & 0xFF != RObjectType.RAW.value:
                self.file.seek(start)
                return super().parse_R_object(references, repeats, info_int)
            info, value = parse_r_object_info(flags), self.file.read(self.parse_int())
            return RObject(info, value, self.parse_R_object(references, repeats) if info.attributes else None)

    content = memoryview(data)[data.index(b"X\n") + 2 :]
    return Parser(content, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP).parse_all()


def _labelled(vector: RValue, name: str, options: ReadOptions, traits: Traits, applied: dict[str, ValueLabels]) -> Any:
    """A column as the package haven brings it from Stata or SPSS."""
    column = pd.Series(vector.values(), name=name)
    column = column.mask(column.isin(vector.listed("na_values")))
    if missing_range := vector.listed("na_range"):
        column = column.mask(column.between(*missing_range))
    labels, frame = vector.attribute("labels"), column.to_frame()
    meanings = dict(zip(labels.items(), labels.listed("names"), strict=False)) if labels else {}
    applied |= apply_labels(frame, {name: meanings}, traits, options)
    return frame[name].array


def _matrix_columns(matrix: RValue) -> list[tuple[str, Any]]:
    n_rows, n_columns = map(int, matrix.listed("dim"))
    values, axes = matrix.values(), matrix.listed("dimnames")
    names = (axes and axes[1].items()) or range(n_columns)
    return [(str(name), values[at * n_rows : (at + 1) * n_rows]) for at, name in enumerate(names)]


def _columns(
    frame: RValue, options: ReadOptions, traits: Traits, applied: dict[str, ValueLabels]
) -> list[tuple[str, Any]]:
    """A data frame's columns by name, with nested frames and matrices spread out. Value labels go to `applied`."""
    columns: list[tuple[str, Any]] = []
    for name, column in zip(frame.listed("names"), frame.items(), strict=True):
        shape = column.listed("dim")
        if column.is_data_frame:
            columns += [(f"{name}.{inner}", values) for inner, values in _columns(column, options, traits, {})]
        elif not column.is_vector or len(shape) > 2:
            traits.column_notes[name] = R_OBJECTS(column=name)
            columns.append((name, np.full(len(_row_names(frame)), np.nan)))
        elif len(shape) == 2 and shape[1] != 1:
            columns += [(f"{name}.{inner}", values) for inner, values in _matrix_columns(column)]
        elif "haven_labelled" in column.listed("class"):
            columns.append((name, _labelled(column, name, options, traits, applied)))
        else:
            columns.append((name, column.values()))
    return columns


def _row_names(table: RValue) -> list[Any]:
    if not table.is_data_frame:
        axes = table.listed("dimnames")
        return (axes and axes[0].items()) or list(range(int(table.listed("dim")[0])))
    names = table.listed("row.names")
    is_compact = len(names) == 2 and names[0] is None  # NA and the number of rows
    return list(range(1, abs(names[1]) + 1)) if is_compact else names


def _chosen(saved: RValue, is_workspace: bool, file: File, sheet: str | None) -> RValue:
    """The data frame or matrix that `sheet` names, or else the only one. Data frames come before matrices."""
    objects = dict(saved.pairs()) if is_workspace else {file.plain_name.stem: saved}
    frames = {name: value for name, value in objects.items() if value.is_data_frame}
    matrices = {name: value for name, value in objects.items() if value.is_vector and len(value.listed("dim")) == 2}
    tables = frames | matrices
    if not tables:
        raise InputError(f"'{file}' holds no data frame. Save one with saveRDS().")
    if sheet is None and len(frames or matrices) > 1:
        raise InputError(f"'{file}' holds the tables {listing(tables)}. Name one with the option sheet.")
    if sheet is not None and sheet not in tables:
        raise InputError(f"'{file}' holds no table '{sheet}'. {suggestion(sheet, tables)}")
    return tables[sheet or next(iter(tables))]


def r_source(file: File, options: ReadOptions) -> Source:
    with file.open() as content:
        data = content.read()
    is_workspace = data.startswith(b"RD")

    def source(encoding: str) -> Source:
        table, traits = _chosen(RValue(parsed.object, encoding), is_workspace, file, options.sheet), Traits()
        applied: dict[str, ValueLabels] = {}
        columns = _columns(table, options, traits, applied) if table.is_data_frame else _matrix_columns(table)
        row_names = pd.Index(_row_names(table)).astype(str)
        are_numbers = row_names.str.fullmatch(r"[1-9]\d{0,14}|0").all()
        names, values = zip(("", row_names.astype(np.int64) if are_numbers else row_names), *columns, strict=True)
        frame = pd.DataFrame(dict(enumerate(values))).set_axis(names, axis=1)
        return replace(frame_source(frame, traits), value_labels=applied)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the parser's, and those about text that does not decode, dealt with here
        try:
            parsed = parse_data(data, extension=".rda" if is_workspace else ".rds")
        except NotImplementedError:
            parsed = _parsed_past_raw_vectors(data)
        try:
            return source(options.encoding or "utf-8")
        except UndecodedText as failure:
            if options.encoding:
                raise
            encoding, note = code_page(failure.texts, str(file.name))
        guessed = source(encoding)
    guessed.traits.note(note)
    return guessed
