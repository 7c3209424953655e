"""What a result was made with, and from."""

import json
import platform
import secrets
from importlib.metadata import version
from pathlib import Path
from typing import Any

from saepipe._version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "snakemake")


def versions() -> dict[str, str]:
    return {"saepipe": __version__, "python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def write_json(values: Any, path: str | Path, ascii_only: bool = False) -> None:
    """Whole or not at all."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.write_text(json.dumps(values, indent=1, default=str, ensure_ascii=ascii_only) + "\n", encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
