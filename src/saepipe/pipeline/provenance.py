"""What a result was made with, and from."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from saepipe._version import __version__
from saepipe.pipeline.plan import files_of

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "snakemake")


def versions() -> dict[str, str]:
    return {"saepipe": __version__, "python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def describe_source(path: str) -> dict[str, Any]:
    """For several files, the checksum is that of their contents one after another."""
    digest, files = hashlib.sha256(), files_of(path)
    for file in files:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return {
        "path": path,
        "file": Path(path).name,
        "bytes": sum(file.stat().st_size for file in files),
        "sha256": digest.hexdigest(),
    }


def read_checksums(paths: Mapping[str, str]) -> dict[str, Any]:
    return {name: json.loads(Path(path).read_text(encoding="utf-8")) for name, path in paths.items()}


def write_json(values: Any, path: str | Path) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(values, indent=1, ensure_ascii=False, default=str) + "\n", encoding="utf-8")
