"""A result on disk: estimates.parquet, summary.json and tables/*.parquet."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe._errors import InputError
from saepipe._version import __version__

FORMAT_VERSION = 1
_FRAMES = ("overall", "coefficients")


def write(members: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    folder = Path(path)
    if folder.is_file():
        raise InputError(f"'{folder}' is a file, but a result is saved as a folder. Choose another path.")
    tables = {name: members[name] for name in _FRAMES} | members["tables"]
    summary = {
        "format_version": FORMAT_VERSION,
        "saepipe_version": __version__,
        "kind": members["kind"],
        "statistics": {k: v if math.isfinite(v) else None for k, v in members["statistics"].items()},
        "warnings": members["warnings"],
        "settings": members["settings"],
        "tables": list(tables),
    }
    # Everything is encoded before anything is overwritten, so a failure leaves an earlier result whole.
    files = {f"tables/{name}.parquet": table.to_parquet() for name, table in tables.items()}
    files["estimates.parquet"] = members["estimates"].to_parquet(index=False)
    files["summary.json"] = (json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    folder = Path(path)
    folder = folder.parent if folder.name in ("summary.json", "estimates.parquet") else folder
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if summary["format_version"] <= FORMAT_VERSION:
            tables = {name: pd.read_parquet(folder / "tables" / f"{name}.parquet") for name in summary["tables"]}
            return {
                "estimates": pd.read_parquet(folder / "estimates.parquet"),
                "statistics": {k: math.nan if v is None else v for k, v in summary["statistics"].items()},
                **{key: summary[key] for key in ("kind", "warnings", "settings")},
                **{name: tables.pop(name) for name in _FRAMES},
                "tables": tables,
            }
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"'{folder}' holds no whole saepipe result ({error}). Give the folder that save() or the pipeline wrote."
        ) from error
    raise InputError(
        f"'{folder}' has format version {summary['format_version']}, but this saepipe reads up to {FORMAT_VERSION}. "
        "Upgrade saepipe."
    )
