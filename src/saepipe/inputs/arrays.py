"""Arguments that are either column names of `data` or arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from saepipe._errors import InputError, listing
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import JOINT
from saepipe.inputs.formats.arrow import as_series
from saepipe.inputs.source import Traits, frame_source
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.reading import ReadOptions


def _calibration_columns(value: Any, others: Iterable[Any]) -> dict[str, Any]:
    """The columns of `x_calib` under distinct names. `others` are the other arguments' values."""
    if isinstance(value, str):
        return {value: value}
    if isinstance(value, pd.DataFrame | Mapping):
        pairs = list(value.items())
    else:
        listed = isinstance(value, list | tuple) and all(isinstance(item, str) or np.ndim(item) == 1 for item in value)
        columns = list(value) if listed else [value] if np.ndim(value) == 1 else list(np.asarray(value).T)
        pairs = [
            (c if isinstance(c, str) else getattr(c, "name", None) or f"x{i + 1}", c) for i, c in enumerate(columns)
        ]
    named: dict[str, Any] = {}
    taken = [item for item in (*others, *(column for _, column in pairs)) if isinstance(item, str)]
    for name, column in pairs:
        # An array must not take the place of another column that happens to have its name.
        clashes = not isinstance(column, str) and (str(name) in named or name in taken)
        named[f"{name} ({len(named) + 1})" if clashes else str(name)] = column
    return named


def _positional(name: str, values: Any, index: pd.Index | None) -> Any:
    """The values as an array. A Series that has the labels of `index` in another order is aligned with it."""
    if isinstance(values, pd.Series):
        reordered = index is not None and len(index) == len(values) and not values.index.equals(index)
        if reordered and values.index.is_unique and values.index.isin(index).all():
            values = values.reindex(index)
        return values.array
    if hasattr(values, "__arrow_c_stream__") or hasattr(values, "__arrow_c_array__"):
        return as_series(pa.chunked_array(values if hasattr(values, "__arrow_c_stream__") else [values])).array
    if np.ndim(values) != 1:
        raise InputError(f"{name} must be a column name or a one-dimensional array.")
    return values


def _as_one_column(value: Any, data: "TableLike | None") -> Any:
    """Several columns' names as one name, and a frame of ids as one array. A list of labels stays as it is."""
    if isinstance(value, pd.DataFrame):
        table = open_table(value.reset_index(drop=True), "breakdown", ReadOptions(keep_totals=True))
        name = JOINT.join(table.columns)
        return pd.Series(table.read([name]).ids(name), value.index)
    if data is None or not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
        return value
    if not value or len(set(value)) < len(value):
        return value
    table = open_table(data, "data")
    known = [table.lookup(item) is not None for item in value]
    is_label_for_each_row = not all(known) and len(value) == len(table.read(table.unique_columns[:1]))
    return value if is_label_for_each_row else JOINT.join(value)


def as_columns(
    data: "TableLike | None", arguments: Mapping[str, Any], keys: tuple[str, ...]
) -> tuple[Table, dict[str, Any]]:
    """One table that holds what the arguments under `keys` stand for, and the arguments as its column names."""
    given = {key: arguments[key] for key in keys if arguments.get(key) is not None}
    if "breakdown" in given:
        given["breakdown"] = _as_one_column(given["breakdown"], data)
    calibration = _calibration_columns(given.pop("x_calib"), given.values()) if "x_calib" in given else {}
    names = {key: value if isinstance(value, str) else f"<{key}>" for key, value in given.items()}
    wanted = {names[key]: value for key, value in given.items()} | calibration
    renamed = dict(arguments) | names | ({"x_calib": list(calibration)} if calibration else {})
    by_name = [name for name, value in wanted.items() if isinstance(value, str)]
    if data is None and by_name:
        raise InputError(f"{listing(by_name)} names a column, but data is not given. Pass data, or pass arrays.")
    if data is not None and len(by_name) == len(wanted):
        return open_table(data, "data"), renamed
    indexed = [value.index for value in (data, *wanted.values()) if isinstance(value, pd.Series | pd.DataFrame)]
    columns = {n: _positional(n, v, indexed[0] if indexed else None) for n, v in wanted.items() if n not in by_name}
    notes: list[Finding] = []
    if data is not None and by_name:
        table = open_table(data, "data", all_rows=True)
        labels = [names[key] for key in given if key not in ("inc", "x", "age", "weights") and names[key] in by_name]
        frame = table.to_frame(by_name, ids=labels)
        columns |= {name: frame[table.find(name)].array for name in by_name}
        notes = table.notes
    if len({len(values) for values in columns.values()}) > 1:
        lengths = listing((f"{name}: {len(values):,}" for name, values in columns.items()), quote=False)
        raise InputError(f"The arguments differ in length ({lengths}). Give one value for each row.")
    source = frame_source(pd.DataFrame(columns), Traits(notes=notes))
    return Table(source, "data", ReadOptions(keep_totals=True)), renamed
