"""DuckDB's syntax trees: from text, back to text, and their parts."""

import json
from collections.abc import Iterator
from typing import Any

import duckdb

Node = dict[str, Any]


def nodes_of(tree: Any) -> Iterator[Node]:
    if isinstance(tree, dict):
        yield tree
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from nodes_of(branch)


def branches(tree: Any) -> Iterator[Node]:
    """The expressions directly inside one."""
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from [branch] if isinstance(branch, dict) and "class" in branch else branches(branch)


def operands(node: Node) -> list[Node]:
    """Of a function or an operator. DuckDB's versions keep them under different keys."""
    keys = ("left", "right", "input", "lower", "upper", "child", "children", "arguments")
    return list(branches([node.get(key) for key in keys]))


def function_of(node: Node) -> str:
    return "coalesce" if node["type"] == "OPERATOR_COALESCE" else node.get("function_name", "").lower()


def is_constant(node: Node) -> bool:
    return not any(part.get("class") in ("COLUMN_REF", "WINDOW") for part in nodes_of(node))


class Syntax:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._select = self.statement("1")

    def statement(self, text: str) -> Node:
        """The tree of SELECT and the text, or the parser's error."""
        [(tree,)] = self.connection.execute("SELECT json_serialize_sql(?::VARCHAR)", [f"SELECT {text}"]).fetchall()
        return json.loads(tree)

    def tree(self, text: str) -> Node:
        return self.statement(text)["statements"][0]["node"]["select_list"][0]

    def text(self, node: Node) -> str:
        """In brackets, so that it can stand anywhere."""
        self._select["statements"][0]["node"]["select_list"] = [node]
        tree = json.dumps(self._select)
        [(text,)] = self.connection.execute("SELECT json_deserialize_sql(?::JSON)", [tree]).fetchall()
        return f"({text.removeprefix('SELECT ')})"
