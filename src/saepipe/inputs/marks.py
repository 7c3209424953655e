"""Percent signs and currency marks on numbers, and the brackets that accountants write for a minus."""

import pyarrow as pa
import pyarrow.compute as pc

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
