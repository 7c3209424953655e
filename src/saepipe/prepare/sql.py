"""Users' SQL expressions, evaluated by a DuckDB that can reach no file, network or extension."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from saepipe._errors import InputError, listing
from saepipe.prepare.column_types import Categories
from saepipe.prepare.spellings import MISSING, hints, misreading
from saepipe.prepare.translation import Translation
from saepipe.prepare.trees import Node, Syntax, function_of, nodes_of, operands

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
_CLOCK = "would differ from run to run. Write the date"
_REFUSED = {
    "random|uuid|uuidv.|gen_random_uuid|setseed": (
        "would differ from run to run. For a reproducible draw, use hash() of an id"
    ),
    r"now|today|ago|(get_)?current_\w+|local_?time(stamp)?|transaction_timestamp|txid_current|pg_\w+_time": _CLOCK,
    "unnest|unlist": "would repeat rows. Give one value for each row",
}
_CLOCK_WORDS = re.compile("(current_|local)(date|time|timestamp)")  # which need no brackets
_NOT_BY_ROW = "It must give a value for each row. For a sum or mean over rows, add OVER () or OVER (PARTITION BY id)."
_ROW = "__row__"


@dataclass(frozen=True)
class Expression:
    place: str  # in messages
    text: str  # as it was written
    sql: str  # as it runs
    names: list[str]  # of the columns in it
    needs_all_rows: bool  # it has a window function


def _refusal(node: Node) -> str | None:
    if node["class"] == "COLUMN_REF":
        return f"{name} {_CLOCK}" if _CLOCK_WORDS.fullmatch(name := node["column_names"][0].lower()) else None
    if (name := function_of(node)) == "age" and len(operands(node)) == 1:
        return f"age() counts up to today, and so {_CLOCK} too, as in age(DATE '2020-12-31', born)"
    return next((f"{name} {reason}" for names, reason in _REFUSED.items() if re.fullmatch(names, name)), None)


def _explained(error: Exception, text: str, columns: Mapping[str, Any]) -> str:
    """DuckDB's message without the query that was built around the expression, and the remedy."""
    reason = re.sub(r"^[\w ]+ Error: ", "", str(error).strip().splitlines()[0])
    reason += "." * reason[-1:].isalnum()
    parts = [_NOT_BY_ROW if "GROUP BY" in str(error) else reason, hints(text)]
    if "BOOLEAN" in reason:
        parts.append("To count true as 1, write CAST(condition AS INTEGER).")
    if re.search(r"\w\(BIGINT", reason):
        parts.append("For a number as text, write CAST(x AS VARCHAR).")
    if re.search(r"convert string '(\.|NA)?'", reason):
        parts.append(MISSING)
    elif re.search("convert string|compare values of type VARCHAR", reason):
        parts.append("A labelled column holds its labels, unless it is read with the option labels set to false.")
    if "+(VARCHAR, " in reason:
        parts.append("Join texts with ||.")
    if re.search("cannot take|undefined", reason):
        parts.append("To leave such rows missing, write as in CASE WHEN x > 0 THEN ln(x) END.")
    if texts := [n for n, v in columns.items() if not (pa.types.is_integer(v.type) or pa.types.is_floating(v.type))]:
        parts.append(f"These columns are not numbers: {listing(texts)}. CAST(x AS DOUBLE) makes numbers of digits.")
    return " ".join(filter(None, parts))


def _zone_name(zone: str) -> str:
    """Arrow writes an offset as +05:30. An older DuckDB knows only whole hours, by names with the other sign."""
    if re.fullmatch(r"[-+]\d\d:00", zone):
        return f"Etc/GMT{-int(zone[:3]):+d}"
    return f"GMT{zone}" if zone[0] in "+-" else zone


def _connect(zone: str) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={**_LOCKED, "temp_directory": ""})
    for name, value in _SETTINGS.items():
        with suppress(duckdb.CatalogException):  # an older DuckDB lacks the setting, and behaves so anyway
            connection.execute(f"SET {name} = {value}").fetchall()
    connection.execute("SET Calendar = 'gregorian'").fetchall()  # both would otherwise be the machine's
    connection.execute("SET TimeZone = '{}'".format(zone.replace("'", "''"))).fetchall()
    connection.execute("SET lock_configuration = true").fetchall()
    return connection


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
        self.connections = {"UTC": _connect("UTC")}  # by time zone
        self.syntax = Syntax(self.connections["UTC"])

    def parse(self, text: str, place: str) -> Expression:
        """One expression over the columns, which gives the same in every run. Anything else is refused."""
        tree = self.syntax.statement(text)
        nodes = list(nodes_of(tree))
        self._require_syntax(tree, text, place)
        selects = [node for node in nodes if "select_list" in node]
        classes = {node.get("class") for node in nodes}
        is_one = len(selects) == 1 == len(selects[0]["select_list"]) and selects[0]["from_table"]["type"] == "EMPTY"
        if not is_one or classes & {"SUBQUERY", "STAR"}:
            raise InputError(
                f"{place}: {text!r} must be one expression over the table's columns, without SELECT or FROM. "
                "Bring in other tables with join."
            )
        self._require_syntax(self.syntax.statement(f"({text}\n)"), text, place)  # as with AS or WHERE in it
        references = [".".join(node["column_names"]) for node in nodes if node.get("class") == "COLUMN_REF"]
        if dotted := [node["column_names"] for node in nodes if len(node.get("column_names", ())) > 1]:
            raise InputError(f'{place}: write "{".".join(dotted[0])}" in double quotes, or without a table\'s name.')
        if refusal := next(filter(None, (_refusal(node) for node in nodes if "class" in node)), None):
            raise InputError(f"{place}: {refusal}.")
        if reason := misreading(text):
            raise InputError(f"{place}: {text!r} is unclear. {reason}")
        return Expression(place, text, text, list(dict.fromkeys(references)), needs_all_rows="WINDOW" in classes)

    def _require_syntax(self, tree: Node, text: str, place: str) -> None:
        if tree["error"]:
            remedy = hints(text) or "Put text in 'single quotes', and unusual column names in \"double quotes\"."
            raise InputError(f"{place}: {text!r} is no SQL expression: {tree['error_message']}. {remedy}")

    def translate(self, expression: Expression, categories_of: Callable[[str], Categories | None]) -> Translation:
        return Translation(self.syntax, expression.text, expression.place, _ROW, categories_of)

    def evaluate(self, expression: Expression, columns: Mapping[str, Any], n_rows: int) -> pa.ChunkedArray:
        """A time's day and hour are those of its own zone."""
        zones = sorted({zone for values in columns.values() if (zone := getattr(values.type, "tz", None))})
        first, *others = [self._evaluate(expression, columns, n_rows, zone) for zone in zones or ["UTC"]]
        if not all(other.cast(first.type).equals(first) for other in others):
            raise InputError(
                f"{expression.place}: {expression.text!r} depends on the time zone, and its columns are in "
                f"{listing(zones)}. Derive from each column in a step of its own, or write t AT TIME ZONE 'UTC'."
            )
        return first

    def _evaluate(self, expression: Expression, columns: Mapping[str, Any], n_rows: int, zone: str) -> pa.ChunkedArray:
        # Only a window changes the order of the rows.
        query = f"SELECT ({expression.sql}\n), {_ROW} FROM input" + f" ORDER BY {_ROW}" * expression.needs_all_rows
        try:
            if zone not in self.connections:
                self.connections[zone] = _connect(_zone_name(zone))
            connection = self.connections[zone]
            connection.register("input", pa.table({**columns, _ROW: np.arange(n_rows)}))
            try:
                found = pa.table(connection.sql(query))
            finally:
                connection.unregister("input")
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            reason = _explained(error, expression.text, columns)
            raise InputError(f"{expression.place}: {expression.text!r} fails. {reason}") from None
        if found.num_rows != n_rows:
            raise InputError(f"{expression.place}: {expression.text!r} must give one value for each row.")
        values = _plain(found.column(0), expression.place)
        return values.cast(pa.timestamp(values.type.unit, zone)) if getattr(values.type, "tz", None) else values
