"""What a call tells its user, in warnings or in a refusal."""

import re
import warnings

import pytest

import saepipe as sp


def told(call):
    """The result, or None if it was refused, and the text of the warnings or the error."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            return call(), " ".join(str(w.message) for w in seen if w.category is sp.SaepipeWarning)
        except sp.InputError as error:
            return None, str(error)


def names(said, cause):
    """Commas within numbers are ignored, so 9,999,999 is 9999999."""
    return bool(re.search(cause, re.sub(r"(?<=\d),(?=\d)", "", said), re.IGNORECASE))


def right_or_told(call, right, cause, rel=1e-6):
    found, said = told(call)
    is_right = found is not None and found == pytest.approx(right, rel=rel)
    assert names(said, cause) or is_right, f"found {found}, right {right}, said {said!r}"


def not_told(call, cause):
    """Gives the result on the sound data."""
    found, said = told(call)
    assert found is not None and not names(said, cause), f"a false alarm: {said!r}"
    return found


def codes(result, level=None):
    """Those of a result's findings."""
    table = result.tables["findings"]
    return set(table["code"] if level is None else table["code"][table["level"] == level])
