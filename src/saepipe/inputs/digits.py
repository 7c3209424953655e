"""Signs that a file has lost the last digits of its ids, so that different ids may have become one."""

import re
from collections.abc import Sequence

_LONG = re.compile(r"^-?([0-9]{8,})(?:\.0)?$", re.MULTILINE)
_SCIENTIFIC = re.compile(r"^[0-9](?:[.,]([0-9]+))?[eE]\+([0-9]+)$", re.MULTILINE)
_EXACT_IN_SINGLE, _EXACT_IN_DOUBLE = 2**24, 2**53
_EXCEL_DIGITS = 15
_EXCEL_SCIENTIFIC_FROM = 11  # as a power of ten


def lost_digits(ids: Sequence[str], stored_as: str) -> str | None:
    """The cause for doubt, as `LOST_DIGITS` names it. `stored_as` is single, double, integer or text."""
    text = "\n".join(ids)
    for scientific in _SCIENTIFIC.finditer(text) if "E+" in text or "e+" in text else ():
        decimals, exponent = len(scientific[1] or ""), int(scientific[2])
        # R writes 100000 as 1e+05 and loses nothing by it.
        if decimals < exponent and (exponent >= _EXCEL_SCIENTIFIC_FROM or decimals > 2):
            return "scientific"
    if max(map(len, ids), default=0) < (8 if stored_as == "single" else 16):
        return None
    numbers = [digits for digits in _LONG.findall(text) if len(digits) < 300]
    if stored_as == "single" and any(int(digits) >= _EXACT_IN_SINGLE for digits in numbers):
        return "single"
    beyond_double = [int(digits) for digits in numbers if int(digits) >= _EXACT_IN_DOUBLE]
    # By chance, at most every second such number is one that a double can hold.
    were_doubles = len(beyond_double) >= 20 and all(int(float(number)) == number for number in beyond_double)
    if beyond_double and (stored_as == "double" or were_doubles):
        return "double"
    last_digits = [digits[_EXCEL_DIGITS:] for digits in numbers if len(digits) > _EXCEL_DIGITS and digits[0] != "0"]
    if stored_as != "integer" and last_digits and not "".join(last_digits).strip("0"):
        return "excel"
    return None
