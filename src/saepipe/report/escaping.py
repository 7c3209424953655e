"""Users' text and figures, made fit for files and pages."""

import base64
import re
from collections.abc import Sequence

_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def printable(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return text if text.isprintable() else _CONTROL.sub("\ufffd", text)


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def file_stems(names: Sequence[str]) -> list[str]:
    """Distinct file names that no text can turn into a path."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:80] or "figure"
        stems.append(f"{stem}_{len(stems) + 1}" if stem.casefold() in map(str.casefold, stems) else stem)
    return stems
