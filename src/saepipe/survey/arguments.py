"""The arguments of the Laeken functions, each of which names a column of `data` or is an array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError
from saepipe.inputs.arrays import as_columns
from saepipe.inputs.checks import finite
from saepipe.inputs.table import Table, open_table
from saepipe.options.survey import DesignOptions
from saepipe.survey.sample import replicate_names

_COLUMNS = ("inc", "weights", "breakdown", "years", "design", "cluster", "gender", "x_calib", "fpc", "subpopulation")


def _is_named(value: Any) -> bool:
    return value is None or isinstance(value, str)


def _are_named(value: Any) -> bool:
    return _is_named(value) or (np.ndim(value) == 1 and all(isinstance(item, str) for item in value))


def _replicate_arrays(arguments: Mapping[str, Any]) -> list[Any]:
    given, data, weights = arguments["replicate_weights"], arguments["data"], arguments["weights"]
    if given is None:
        return []
    if not _are_named(given):
        if np.ndim(given) != 2:
            raise InputError("replicate_weights must name columns, or be a table with a column for each replicate.")
        return [column for _, column in given.items()] if isinstance(given, pd.DataFrame) else list(np.asarray(given).T)
    if data is None:
        raise InputError("replicate_weights names columns, but data is not given. Pass data, or pass a table of them.")
    table = open_table(data, "data")
    options = DesignOptions.checked({"replicate_weights": given, "weights": weights if _is_named(weights) else None})
    names = replicate_names(table, options)
    rows = table.read(names)
    return [finite(rows, name) for name in names]


def as_table(arguments: Mapping[str, Any]) -> tuple[Table, dict[str, Any]]:
    """One table that holds all that the arguments stand for, and the arguments as its column names."""
    data = arguments["data"]
    single = (arguments.get(key) for key in _COLUMNS if key not in ("breakdown", "x_calib"))
    if data is not None and all(map(_is_named, single)) and _are_named(arguments["replicate_weights"]):
        source = open_table(data, "data")
        table, named = as_columns(source, arguments, _COLUMNS)
        if table is source:
            return table, named
    # Arrays make a new table, which must take in the columns of the levels and the replicates too.
    levels = DesignOptions.checked({"levels": arguments["levels"]}).levels or []
    replicates = {f"replicate {at + 1}": column for at, column in enumerate(_replicate_arrays(arguments))}
    further = {f"level {name}": name for name in levels} | replicates
    table, named = as_columns(data, {**arguments, **further}, (*_COLUMNS, *further))
    return table, named | {"replicate_weights": [named[key] for key in replicates] or None}
