"""Domain ids: always text, in a natural order, and matched across tables one to one."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, nearest
from saepipe.checks.finding import Finding
from saepipe.checks.places import LOOSE_MATCH, NA_AS_ID, TWIN_IDS
from saepipe.inputs.source import folded

JOINT = "/"  # between the parts of an id made of several columns, and between their names
_DIGITS = re.compile(r"([0-9]+)")


def id_text(value: object) -> str:
    if type(value) is str:
        return value
    if isinstance(value, float | np.floating):
        if float(value).is_integer():
            return str(int(value))
        # 1.06 in single precision is 1.059999942779541 in double, and must still be the id 1.06.
        text = str(value)
        was_single = len(text) > 12 and 1e-30 < abs(float(value)) < 1e30 and float(np.float32(value)) == value
        return str(np.float32(value)) if was_single else text
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def distinct_values(column: pd.Series, single_precision: bool = False) -> tuple[Array, list[Any]]:
    """Each row's position among the column's distinct values, or −1; and those values. Categories keep their order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, values = pd.factorize(column)
    if values.dtype.kind == "f" and (single_precision or values.dtype.itemsize == 4):
        doubles = values.to_numpy(dtype=float)
        with np.errstate(over="ignore"):
            singles = doubles.astype(np.float32)
        return codes, list(singles if (singles == doubles).all() else doubles)
    return codes, values.tolist()


def natural_order(ids: Sequence[str] | Array | pd.Index) -> Array:
    """The order in which D2 comes before D10. It depends on no locale."""
    texts = list(ids)
    # One split of all ids together is several times faster than one for each.
    parts = _DIGITS.split("\0".join(text.replace("\0", "") for text in texts).casefold())
    parts[1::2] = [digits.zfill(24) for digits in parts[1::2]]
    keys = [f"{padded}\1{text}" for padded, text in zip("".join(parts).split("\0"), texts, strict=False)]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def in_natural_order(ids: pd.Categorical) -> pd.Categorical:
    ids = ids.remove_unused_categories()
    return ids.reorder_categories(ids.categories[natural_order(ids.categories)])


def joined_ids(parts: Sequence[pd.Categorical], seen: dict[str, tuple[str, ...]]) -> pd.Categorical:
    """Each row's ids joined, or missing if one of them is. `seen` carries doubtful ids from batch to batch."""
    complete = np.logical_and.reduce([part.codes >= 0 for part in parts])
    groups = np.zeros(int(complete.sum()), dtype=np.int64)
    for part in parts:
        groups, distinct = pd.factorize(groups * len(part.categories) + part.codes[complete])
    examples = np.empty(len(distinct), dtype=np.intp)  # a row of each group
    examples[groups] = np.flatnonzero(complete)
    labels = []
    for pieces in zip(*(np.asarray(part[examples], dtype=object) for part in parts), strict=True):
        label = JOINT.join(pieces)
        if label.count(JOINT) >= len(parts) and seen.setdefault(label, pieces) != pieces:
            raise InputError(
                f"The ids {listing(pieces)} and {listing(seen[label])} both join to '{label}'. Remove their slashes."
            )
        labels.append(label)
    ranks, categories = pd.factorize(np.array(labels, dtype=object), sort=True)
    codes = np.full(len(complete), -1)
    codes[complete] = ranks[groups]
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype=object), validate=False)


def loose_key(text: str) -> str:
    """An id without its leading zeros, letter case, extra spaces and Unicode form, which matching ignores."""
    if JOINT in text:
        return JOINT.join(map(loose_key, text.split(JOINT)))
    key = folded(text)
    if re.fullmatch(r"[1-9](\.[0-9]+)?e\+[0-9]{2}", key):  # as R writes 100000
        key = f"{Decimal(key):f}"
    number = re.fullmatch(r"0*([0-9]+?)(?:[.,]0+)?", key)
    return number[1] if number else key


def _by_key(ids: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for text in ids:
        groups[loose_key(text)].append(text)
    return groups


def doubtful_id_notes(ids: Sequence[str], where: str) -> list[Finding]:
    notes = []
    if twins := [group for group in _by_key(ids).values() if len(group) > 1]:
        groups = [number for number, group in enumerate(twins) for _ in group]
        notes.append(TWIN_IDS(where=where, domains=[text for group in twins for text in group], details=groups))
    if "NA" in ids and len(ids) > 2 and all(text.isdigit() or text == "NA" for text in ids):
        notes.append(NA_AS_ID(where=where))
    return notes


def match_ids(ids: Iterable[str], known: Iterable[str], where: str, known_where: str, notes: list[Finding]) -> Array:
    """The position of each distinct id among the known ones, or −1."""
    ids, position = list(ids), {text: index for index, text in enumerate(known)}
    found = np.array([position.get(text, -1) for text in ids], dtype=np.intp)
    if (found >= 0).all():
        return found
    ours, theirs, examples = _by_key(ids), _by_key(position), []
    for index in np.flatnonzero(found < 0):
        key = loose_key(ids[index])
        if key not in theirs:
            continue
        if len(ours[key]) > 1 or len(theirs[key]) > 1:
            raise InputError(
                f"The domain ids {listing(ours[key])} in {where} and {listing(theirs[key])} in {known_where} "
                "do not match one to one. Spell each domain the same way everywhere."
            )
        found[index] = position[theirs[key][0]]
        examples.append((ids[index], theirs[key][0]))
    if examples:
        notes.append(LOOSE_MATCH(count=len(examples), where=where, known_where=known_where, domains=examples[0]))
    return found


def _have_same_numbers(one: list[str], other: list[str]) -> bool:
    """Takes each id's runs of digits. 1-01 may be 101, but 1/12 is not 11/2."""
    if min(len(one), len(other)) == 1:
        return "".join(one).lstrip("0") == "".join(other).lstrip("0")
    return [run.lstrip("0") for run in one] == [run.lstrip("0") for run in other]


def near_matches(ids: Sequence[str], candidates: Sequence[str], limit: int = 12) -> list[str | None]:
    """For each of the first ids, the candidate that it may be a misspelling of. Another number is another place."""
    numbers = {candidate: _DIGITS.findall(candidate) for candidate in candidates}
    found: list[str | None] = [None] * len(ids)
    for at, text in enumerate(ids[:limit]):
        own = _DIGITS.findall(text)
        found[at] = nearest(text, (other for other, its in numbers.items() if _have_same_numbers(own, its)))
    return found


def with_near_matches(ids: Sequence[str], candidates: Sequence[str], limit: int = 12) -> str:
    """A list of ids, each with the candidate that it may be a misspelling of."""
    hints = zip(ids[:limit], near_matches(ids[:limit], candidates, limit), strict=True)
    shown = [f"'{text}'" + (f" (perhaps '{near}')" if near else "") for text, near in hints]
    return listing([*shown, *ids[limit:]], limit, quote=False)


def labels_hint(one: Iterable[str], other: Iterable[str]) -> str:
    """The remedy where one table has codes and the other words."""
    are_codes = [all(text.replace(JOINT, "").isdigit() for text in ids) for ids in (one, other)]
    if are_codes[0] == are_codes[1]:
        return ""
    return (
        " If one file has value labels and the other their codes, read the first with the option labels set to false."
    )


def require_some_match(
    found: Array, ids: Collection[str], known: Collection[str], where: str, known_where: str, remedy: str = ""
) -> None:
    if not (found >= 0).any():
        raise InputError(
            f"No domain of {where} ({listing(ids, 3)}) matches one of {known_where} ({listing(known, 3)}). "
            + (remedy or f"Check that both columns hold the same kind of id.{labels_hint(ids, known)}")
        )
