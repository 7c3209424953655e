"""Cells that are out of the ordinary: huge ones, and those that hold more than one value."""

from typing import Any

import numpy as np
import pandas as pd

_QUOTED = 120  # characters


def clipped(text: str, limit: int = _QUOTED) -> str:
    """For a message."""
    return text if len(text) <= limit else f"{text[:limit]}…"


def is_compound(column: pd.Series) -> bool:
    """Whether it holds lists, records or geometries, as its first value shows."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return column.dtype.type in (list, dict)
    if column.dtype != object or column.empty:
        return column.dtype.name == "geometry"
    first: Any = column.iloc[0]
    if pd.isna(first) is True:
        first = column.iloc[column.notna().to_numpy().argmax()]
    return isinstance(first, list | dict | set | np.ndarray) or hasattr(first, "geom_type")
