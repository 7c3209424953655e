"""The character encoding of text. A file that does not name its own is read as Latin-1, and decoded here."""

import codecs
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import IO

import pandas as pd
from charset_normalizer import from_bytes

from saepipe._errors import InputError, clipped
from saepipe.checks.finding import Finding
from saepipe.checks.layouts import ENCODING_GUESSED

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    *(f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 949, 950, 850)),
    "gb18030",
    "mac_roman",
]
_WESTERN_SIGNS = set("€–—‘’“”„…«»°§\u00a0")
_CHUNK = 1 << 22
BYTE_FOR_BYTE = "ISO-8859-1"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _looks_western(words: list[bytes]) -> bool:
    letters = "".join(word.decode("cp1252", errors="replace") for word in words)
    accented = [letter for letter in letters if not letter.isascii()]
    if not all(letter.isalpha() or letter in _WESTERN_SIGNS for letter in accented):
        return False
    return len(accented) < 3 or len(accented) <= 0.6 * len(letters)


def code_page(data: bytes, name: str = "") -> tuple[str, Finding]:
    """The likeliest legacy encoding, and a finding that lets the user check the guess. `name` is the file's."""
    damaged = data.decode("utf-8", errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", damaged)) > 2 * damaged.count("\ufffd"):
        around = damaged[max(damaged.index("\ufffd") - 15, 0) :][:30]
        raise InputError(
            f"The text is mostly UTF-8, but has a byte that is not, in {around!r}. Save it again as UTF-8."
        )
    words = list(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", data)))[:2000]
    encoding = "cp1252"
    if not _looks_western(words):
        best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=1.0).best()
        encoding = best.encoding if best else encoding
    example = words[0].decode(encoding, errors="replace") if words else ""
    return encoding, ENCODING_GUESSED(file=name, encoding=encoding, example=clipped(example))


def detect_encoding(
    opener: Callable[[], AbstractContextManager[IO[bytes]]], name: str = ""
) -> tuple[str, Finding | None]:
    """A file's encoding, and a note if it is a guess."""
    with opener() as file:
        chunk = file.read(_CHUNK)
        if encoding := marked_encoding(chunk[:4096]):
            return encoding, None
        decoder = codecs.getincrementaldecoder("utf-8")()
        accented = b""  # an earlier chunk that was UTF-8 beyond doubt
        while chunk:
            try:
                accented = accented if decoder.decode(chunk).isascii() else chunk
            except UnicodeDecodeError:
                return code_page(accented + chunk, name)
            chunk = file.read(_CHUNK)
    return "utf-8", None


def _as_utf8(text: str) -> str:
    # A field of fixed width can end in the middle of a character.
    return codecs.getincrementaldecoder("utf-8")().decode(text.encode("latin-1"))


def decoded(
    frame: pd.DataFrame, labels: Iterable[str] = (), name: str = ""
) -> tuple[pd.DataFrame, Callable[[str], str], Finding | None]:
    """The frame with its true text, the function that decodes a label, and a note if the encoding is a guess."""
    distinct = {name: column.dropna().unique() for name, column in frame.items() if column.dtype.kind == "O"}
    by_column = {name: [v for v in own if isinstance(v, str) and not v.isascii()] for name, own in distinct.items()}
    texts = [text for group in (*by_column.values(), frame.columns, labels) for text in group if not text.isascii()]
    decode, note = _as_utf8, None
    try:
        is_utf8 = not "".join(map(_as_utf8, texts)).isascii()
    except UnicodeDecodeError:
        is_utf8 = False
    if texts and not is_utf8:
        encoding, note = code_page(" ".join(texts).encode("latin-1"), name)
        decode = lambda text: text.encode("latin-1").decode(encoding, errors="replace")  # noqa: E731
    for column, own in by_column.items():
        if own:
            true_text = {text: decode(text) for text in own}
            frame[column] = frame[column].map(true_text).fillna(frame[column]).astype(frame[column].dtype)
    return frame.rename(columns=decode), decode, note
