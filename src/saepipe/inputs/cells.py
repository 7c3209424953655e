"""Cells that are out of the ordinary: huge ones, and those that hold more than one value."""

from typing import Any

import numpy as np
import pandas as pd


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
