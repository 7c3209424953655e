"""Limits on a model's size, applied before the memory is asked for."""

import math
from typing import Any

from formulaic.parser import DefaultFormulaParser

from saepipe._errors import InputError

MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000  # rows times columns of a design matrix that is held whole: 800 MB
BATCH_CELLS = 10_000_000
_MAX_PRODUCTS = 50_000  # that are multiplied out when a formula is read, repeats included


def require_room(n_columns: float, n_rows: int, what: str, remedy: str) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(f"{what} would make {n_columns:,.0f} columns, and the limit is {MAX_COLUMNS:,}. {remedy}")
    if n_columns * n_rows > MAX_CELLS:
        raise InputError(
            f"{what} would make {n_columns:,.0f} columns for {n_rows:,} rows, and the limit is {MAX_CELLS:,} cells. "
            + remedy
        )


def _products(node: Any) -> float:
    """An upper bound on the number of terms that a node of a formula multiplies out to."""
    if not hasattr(node, "operator"):
        return 1
    symbol, counts = node.operator.symbol, [_products(argument) for argument in node.args]
    if symbol == "**" and str(node.args[-1]).isdigit():
        return min(counts[0], 1e6) ** min(int(str(node.args[-1])), 40)
    if symbol == "*":
        return sum(counts) + math.prod(counts)
    return math.prod(counts) if symbol == ":" else sum(counts)


def require_few_terms(formula: str) -> None:
    """Each * doubles the terms, so that a short formula can take hours to multiply out."""
    if "*" in formula and _products(DefaultFormulaParser().get_ast(formula)) > _MAX_PRODUCTS:
        raise InputError(
            f"The formula multiplies out to over {_MAX_PRODUCTS:,} terms. Write + in place of *, or use a lower power."
        )
