"""The error and the warning that users see, and the phrases they are made of."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in the data or the options. The message names the cause and the remedy."""


class SaepipeWarning(UserWarning):
    """Something to know before using a result. It is also kept in the result's `warnings`."""


class Stopped(KeyboardInterrupt):
    """The process was told to stop, as by SIGTERM."""


def clipped(text: str, limit: int = 80) -> str:
    """As much of a cell as a message may quote."""
    return text if len(text) <= limit else f"{text[:limit]}…"


def listing(items: Iterable[object], limit: int = 12, quote: bool = True) -> str:
    """The first few items in a row, and how many more there are."""
    texts = [f"'{item}'" if quote else str(item) for item in items]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def nearest(name: object, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    found = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.6)
    return folded[found[0]] if found else None


def suggestion(name: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest match, and what there is to choose from."""
    choices = list(choices)
    near = nearest(name, choices)
    hint = f"Did you mean '{near}'? " if near else ""
    return f"{hint}The choices are {listing(choices, 30)}." if choices else "There are none to choose from."


def raise_warnings(notes: Iterable[object], depth: int = 0) -> None:
    """Warn at the user's line. `depth` counts the helpers between the public function and this one."""
    for note in notes:
        warnings.warn(str(note), SaepipeWarning, stacklevel=3 + depth)
