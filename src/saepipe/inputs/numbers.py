"""Numbers as people write them: decimal commas, thousands separators, and marks for missing values."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from saepipe._arrays import Array
from saepipe.inputs.domains import id_text

_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|ETB|EUR|GBP|GHS|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|KRW|KZT"
    "|LKR|MAD|MXN|MYR|MZN|NGN|NOK|NPR|NZD|PEN|PHP|PKR|PLN|RMB|RON|RSD|RUB|RWF|SAR|SEK|SGD|THB|TND|TRY|TZS|UAH|UGX|USD"
    "|VND|XAF|XOF|ZAR|ZMW|FCFA|CFA"
)
_SPACE = r"[\s\x{a0}\x{202f}]"
_SYMBOL = r"[A-Z]{0,3}[$¢£¤¥₠-₿฿៛﷼＄￥￦]|[%‰％٪]"
# Letters before digits are usually a code, as in D12, so most of these need a space after them.
_JOINED = r"EUR|USD|GBP|CHF|R[ps]\.?|[KTU][Ss]hs?\.?|S/\.?"
_BEFORE = rf"{_SYMBOL}|{_JOINED}|(?:{_CODES}|[Kk]r\.?|S?Fr\.|Shs?\.?|RM|Bs\.?|Tk\.?){_SPACE}"
_AFTER = rf"{_SYMBOL}|{_CODES}|[Ee]uros?|[Kk]r\.?|zł|Kč|Ft|lei|TL|kn|din\.?|Fr\.|руб\.?|р\.|грн\.?|лв\.?|đ|元|円|원|บาท"
_DIGITS = r"[\d.,](?:[\d.,'’\s\x{a0}\x{202f}]*\d)?"
_MARKED = (
    rf"^(?P<outer>[-+−(]?)(?P<before>(?:{_BEFORE})?){_SPACE}*(?P<inner>[-+−(]?)(?P<digits>{_DIGITS})(?:[.,]-)?"
    rf"(?P<shut>\)?){_SPACE}*(?P<after>(?:{_AFTER})?)(?P<closed>\)?)$"
)
THOUSANDS_BY_COMMA = {"$", "US$", "£", "¥", "₹", "₦", "₱", "₩"}  # $1,234 is never a dollar and a bit
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".", "..", ":")
_SPACERS = " '’\u00a0\u202f\u2009"
_PREFIX = r"\W*|\w{1,4}\W+|Rp|Rs|[KTU][Ss]hs?|EUR|USD|GBP|CHF"
_LIKE_A_NUMBER = re.compile(rf"({_PREFIX})\d[\d\W]*([eE][-+]?\d+|[^\W\d]{{1,5}}\W?)?")
OTHER_MARK = {".": ",", ",": "."}


def without_marks(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The cells with bare numbers in place of the marked ones, and each cell's mark, if it has one."""
    found = pc.extract_regex(cells, _MARKED)
    part = {field.name: values.cast(pa.string()) for field, values in zip(found.type, found.flatten(), strict=True)}
    mark = pc.utf8_trim_whitespace(pc.binary_join_element_wise(part["before"], part["after"], ""))
    signs = pc.binary_join_element_wise(part["outer"], part["inner"], part["shut"], part["closed"], "")
    bare = pc.binary_join_element_wise(pc.replace_substring(signs, "()", "-"), part["digits"], "")
    is_marked = pc.not_equal(mark, "").fill_null(False)
    return pc.if_else(is_marked, bare, cells.cast(pa.string())), pc.if_else(is_marked, mark, None)


def is_share(mark: str) -> bool:
    return mark in ("%", "‰", "％", "٪")


def _pattern(decimal: str) -> str:
    other = OTHER_MARK[decimal]
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+"
    lakh = rf"[1-9]\d?(?:[{other}]\d{{2}})+[{other}]\d{{3}}"
    digits = rf"(?:\d+|{grouped}|{lakh})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^[-+−]?(?:(?:{digits})(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in OTHER_MARK}


def resembles_number(text: str) -> bool:
    """A quick first look, which lets a percent sign or a currency mark pass, but not a code such as D12."""
    return bool(_LIKE_A_NUMBER.fullmatch(text[:60]))


def may_have_marks(cells: pa.Array) -> bool:
    """Whether any cell holds something besides digits, signs and separators."""
    return bool(matches(cells, r"[^-+0-9.,eE ]").any())


def matches(cells: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def text_cells(column: pd.Series) -> pa.Array:
    try:
        text = column if isinstance(column.dtype, pd.StringDtype) else column.astype("string")
    except (UnicodeError, pa.ArrowInvalid):  # bytes that are not UTF-8
        text = column.astype(object).map(id_text, na_action="ignore").astype("string")
    cells = pa.array(text.array, pa.string(), from_pandas=True)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def without_missing(cells: pa.Array, marks: Iterable[str] = ()) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array([*MISSING, *marks], cells.type)), None, cells)


class Readings(NamedTuple):
    """Which cells are numbers if the decimal mark is a point, and which if it is a comma."""

    point: Array
    comma: Array

    @classmethod
    def of(cls, cells: pa.Array) -> "Readings":
        return cls(matches(cells, _PATTERNS["."]), matches(cells, _PATTERNS[","]))

    @property
    def either(self) -> Array:
        return self.point | self.comma

    def valid(self, decimal: str) -> Array:
        return self.point if decimal == "." else self.comma

    @property
    def evident_mark(self) -> str | None:
        """The mark that more of the cells insist on."""
        balance = int(self.point.sum()) - int(self.comma.sum())
        if balance == 0 and np.array_equal(self.point, self.comma):
            return None
        return "." if balance >= 0 else ","


def common_mark(columns: Iterable[pa.Array]) -> tuple[str | None, bool]:
    """The decimal mark that the numeric columns agree on, and whether any of them insists on a comma."""
    marks = set()
    for cells in map(without_missing, columns):
        readings = Readings.of(cells)
        if not readings.point.all() and any(map(resembles_number, cells.drop_null()[:3].to_pylist())):
            readings = Readings.of(without_marks(cells)[0] if may_have_marks(cells) else cells)
        is_code = matches(cells, r"^0\d").any()  # such as the month 01.2020
        if 2 * readings.either.sum() > len(cells) - cells.null_count and not is_code:
            marks.add(readings.evident_mark)
    marks.discard(None)
    return (next(iter(marks)) if len(marks) == 1 else None), "," in marks


def plain_floats(cells: pa.Array) -> Array | None:
    """The values, if all cells are in the notation of programs. Many times faster than the patterns."""
    try:
        return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def floats(cells: pa.Array, decimal: str) -> Array:
    """The values of cells that are all valid under the decimal mark."""
    cells = pc.replace_substring_regex(cells, f"[+{OTHER_MARK[decimal]}{_SPACERS}]", "")
    cells = pc.replace_substring(pc.replace_substring(cells, "−", "-"), ",", ".")
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)


def floats_where_valid(cells: pa.Array, decimal: str) -> Array:
    """The values, with NaN for whatever is no number."""
    if decimal == "." and (values := plain_floats(cells)) is not None:
        return values
    cells = without_marks(cells)[0] if may_have_marks(cells) else cells
    return floats(pc.if_else(matches(cells, _PATTERNS[decimal]), cells, None), decimal)
