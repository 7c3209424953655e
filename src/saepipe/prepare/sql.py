"""Users' SQL expressions, evaluated by a DuckDB that can reach no file, network or extension."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from saepipe._errors import InputError, listing

_LOCKED = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "threads": 1,  # so that sums have one order
}
# A division by 0 is missing. As NaN, it would be larger than any number in a comparison.
_SETTINGS = {
    "ieee_floating_point_ops": "false",
    "error_on_division_by_zero": "false",
    "python_enable_replacements": "false",
}
_REFUSED = {
    **dict.fromkeys(
        ("random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid"),
        "would differ from run to run. For a reproducible draw, use hash() of an id",
    ),
    **dict.fromkeys(
        ("now", "today", "current_date", "current_timestamp"), "would differ from run to run. Write the date"
    ),
    **dict.fromkeys(("unnest", "unlist"), "would repeat rows. Give one value for each row"),
}
_NOT_BY_ROW = "It must give a value for each row. For a sum or mean over rows, add OVER () or OVER (PARTITION BY id)."
_ROW = "__row__"


@dataclass(frozen=True)
class Expression:
    place: str  # in messages
    text: str
    names: list[str]  # of the columns in it
    needs_all_rows: bool  # it has a window function


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(branch)


def _plain(values: pa.ChunkedArray, place: str) -> pa.ChunkedArray:
    """In a type that the estimators read."""
    kind = values.type
    if pa.types.is_nested(kind):
        raise InputError(f"{place} gives a list or a structure. Give a number, a text or true/false for each row.")
    if pa.types.is_decimal(kind):
        values = values.cast(pa.string()).cast(pa.float64())  # the direct cast misses 0.1 by a last digit
    elif pa.types.is_dictionary(kind):
        values = values.cast(kind.value_type)
    return pc.if_else(pc.is_finite(values), values, None) if pa.types.is_floating(values.type) else values


class Engine:
    def __init__(self) -> None:
        self.connection = duckdb.connect(config={**_LOCKED, "temp_directory": ""})
        for name, value in _SETTINGS.items():
            with suppress(duckdb.CatalogException):  # an older DuckDB lacks the setting, and behaves so anyway
                self.connection.execute(f"SET {name} = {value}").fetchall()
        self.connection.execute("SET lock_configuration = true").fetchall()

    def parse(self, text: str, place: str) -> Expression:
        """One expression over the columns, which gives the same in every run. Anything else is refused."""
        [(tree,)] = self.connection.execute("SELECT json_serialize_sql(?::VARCHAR)", [f"SELECT {text}"]).fetchall()
        tree = json.loads(tree)
        if tree["error"]:
            raise InputError(
                f"{place}: {text!r} is no SQL expression: {tree['error_message']}. "
                "Put text in 'single quotes', and unusual column names in \"double quotes\"."
            )
        nodes = list(_nodes(tree))
        selects = [node for node in nodes if "select_list" in node]
        classes = {node.get("class") for node in nodes}
        is_one = len(selects) == 1 == len(selects[0]["select_list"]) and selects[0]["from_table"]["type"] == "EMPTY"
        if not is_one or classes & {"SUBQUERY", "STAR"}:
            raise InputError(
                f"{place}: {text!r} must be one expression over the table's columns, without SELECT or FROM. "
                "Bring in other tables with join."
            )
        references = [".".join(node["column_names"]) for node in nodes if node.get("class") == "COLUMN_REF"]
        if dotted := [node["column_names"] for node in nodes if len(node.get("column_names", ())) > 1]:
            raise InputError(f'{place}: write "{".".join(dotted[0])}" in double quotes, or without a table\'s name.')
        for name in [*(node.get("function_name", "") for node in nodes), *references]:
            if name.lower() in _REFUSED and (name not in references or name.lower().startswith("current_")):
                raise InputError(f"{place}: {name} {_REFUSED[name.lower()]}.")
        return Expression(place, text, list(dict.fromkeys(references)), needs_all_rows="WINDOW" in classes)

    def evaluate(self, expression: Expression, columns: Mapping[str, Any], n_rows: int) -> pa.ChunkedArray:
        self.connection.register("input", pa.table({**columns, _ROW: np.arange(n_rows)}))
        # Only a window changes the order of the rows.
        query = f"SELECT ({expression.text}\n), {_ROW} FROM input"
        try:
            found = pa.table(self.connection.sql(query + f" ORDER BY {_ROW}" * expression.needs_all_rows))
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            # DuckDB's message, without the query that was built around the expression.
            reason = re.sub(r"^[\w ]+ Error: ", "", str(error).strip().splitlines()[0])
            if "GROUP BY" in str(error):
                reason = _NOT_BY_ROW
            texts = [n for n, v in columns.items() if not (pa.types.is_integer(v.type) or pa.types.is_floating(v.type))]
            hint = f" These columns are not numbers: {listing(texts)}." * bool(texts)
            raise InputError(f"{expression.place}: {expression.text!r} fails. {reason}{hint}") from None
        finally:
            self.connection.unregister("input")
        if found.num_rows != n_rows:
            raise InputError(f"{expression.place}: {expression.text!r} must give one value for each row.")
        return _plain(found.column(0), expression.place)
