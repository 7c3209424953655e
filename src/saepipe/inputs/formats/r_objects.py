"""R's vectors as columns. Only what a table needs is converted, so that no other object can fail a file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import RObject, RObjectType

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
