"""What a result was made with, and from."""

import json
import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from saepipe._version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "snakemake")


def versions() -> dict[str, str]:
    return {"saepipe": __version__, "python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def read_checksums(paths: Mapping[str, str]) -> dict[str, Any]:
    return {name: json.loads(Path(path).read_text(encoding="utf-8")) for name, path in paths.items()}


def write_json(values: Any, path: str | Path) -> None:
    """Whole or not at all."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(json.dumps(values, indent=1, ensure_ascii=False, default=str) + "\n", encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
