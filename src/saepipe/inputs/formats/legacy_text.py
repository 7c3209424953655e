"""Text in files that do not say how it is encoded. It is read byte for byte, as Latin-1, and decoded here."""

import codecs
from collections.abc import Callable, Iterable

import pandas as pd

from saepipe.inputs.encodings import code_page

BYTE_FOR_BYTE = "ISO-8859-1"


def _as_utf8(text: str) -> str:
    # A field of fixed width can end in the middle of a character.
    return codecs.getincrementaldecoder("utf-8")().decode(text.encode("latin-1"))


def _is_utf8(texts: list[str]) -> bool:
    try:
        return not "".join(map(_as_utf8, texts)).isascii()
    except UnicodeDecodeError:
        return False


def _texts(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Each column's distinct texts that are not plain ASCII."""
    distinct = {name: column.dropna().unique() for name, column in frame.items() if column.dtype.kind == "O"}
    return {name: [v for v in values if isinstance(v, str) and not v.isascii()] for name, values in distinct.items()}


def decoded(frame: pd.DataFrame, labels: Iterable[str] = ()) -> tuple[pd.DataFrame, Callable[[str], str], str | None]:
    """The frame with its true text, the function that decodes a label, and a note if the encoding is a guess."""
    by_column = _texts(frame)
    texts = [text for group in (*by_column.values(), frame.columns, labels) for text in group if not text.isascii()]
    decode, note = _as_utf8, None
    if texts and not _is_utf8(texts):
        encoding, note = code_page(" ".join(texts).encode("latin-1"))
        decode = lambda text: text.encode("latin-1").decode(encoding, errors="replace")  # noqa: E731
    for name, own in by_column.items():
        if own:
            true_text = {text: decode(text) for text in own}
            frame[name] = frame[name].map(true_text).fillna(frame[name]).astype(frame[name].dtype)
    return frame.rename(columns=decode), decode, note
