"""The functions that a formula can call, besides formulaic's own.

A stateful function learns its knots or breaks from the first rows it sees, the sample's, and keeps them for others.
"""

from collections.abc import Callable
from functools import reduce, wraps
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, C
from formulaic.utils.stateful_transforms import stateful_transform

from saepipe._errors import InputError
from saepipe.inputs.terms.size import require_room


def _bounded(function: Callable[..., Any], size_argument: str) -> Callable[..., Any]:
    """The function, refusing a size for which there is no room."""

    @wraps(function)
    def guarded(x: Any, *arguments: Any, **keywords: Any) -> Any:
        for size in (*arguments[:1], keywords.get(size_argument), keywords.get("degree")):
            if isinstance(size, int | float):
                require_room(size, len(x), f"A term with {size_argument}={size}", "Use a smaller number.")
        return function(x, *arguments, **keywords)

    return guarded


@stateful_transform
def bs(x: Any, *arguments: Any, _state: Any, boundary_knots: Any = None, **keywords: Any) -> Any:
    """B-splines. As in R, the outermost cubics continue beyond the sample's range."""
    if boundary_knots is not None:
        keywords["lower_bound"], keywords["upper_bound"] = boundary_knots
    keywords = {"extrapolation": "extend"} | keywords
    return TRANSFORMS["bs"](x, *arguments, _state=_state, **keywords)


def _beside_an_intercept(spline: Callable[..., Any]) -> Callable[..., Any]:
    """A cardinal spline's columns add up to 1, so one of them must go where the model has an intercept."""

    @stateful_transform
    def basis(x: Any, *arguments: Any, _state: Any, **keywords: Any) -> Any:
        columns = spline(np.asarray(x, dtype=float), *arguments, _state=_state, **keywords)
        return FactorValues(columns, spans_intercept=_state["constraints"] is None, drop_field=1)

    return basis


@stateful_transform
def ns(x: Any, df: int | None = None, knots: Any = None, boundary_knots: Any = None, _state: Any = None) -> Any:
    """Natural cubic splines with the knots of R's `ns`. They are straight beyond the outer knots."""
    x = np.asarray(x, dtype=float)
    if not _state:
        lower, upper = (x.min(), x.max()) if boundary_knots is None else boundary_knots
        if knots is None:
            knots = np.quantile(x[(x >= lower) & (x <= upper)], np.linspace(0, 1, (df or 1) + 1)[1:-1])
        inner = np.setdiff1d(knots, [lower, upper])
        _state.update(lower=lower, upper=upper, inner=inner, cardinal={})
    if not len(_state["inner"]):
        return (x - _state["lower"]) / (_state["upper"] - _state["lower"])
    cardinal = TRANSFORMS["cr"](
        x, knots=_state["inner"], lower_bound=_state["lower"], upper_bound=_state["upper"], _state=_state["cardinal"]
    )
    columns = {number - 1: column for number, column in cardinal.items() if number > 1}
    return FactorValues(columns, kind="numerical", format="{name}[{field}]", encoded=False)


def _classes(x: Any, edges: Any, labels: Any, right: bool, include_lowest: bool) -> Any:
    """Each value's class between the edges, as R's `cut` gives it. A value outside them is refused."""
    if labels is None:
        opening, closing = "(]" if right else "[)"
        labels = [f"{opening}{low:.10g}, {high:.10g}{closing}" for low, high in pairwise(edges)]
    x = np.asarray(x, dtype=float)
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise InputError(
            f"{int(outside.sum()):,} values lie outside the breaks of cut(). Begin them with -Inf and end with Inf."
        )
    if labels is False:
        return pd.Series(codes + 1)
    if len(labels) != len(edges) - 1:
        raise InputError(f"cut() makes {len(edges) - 1} classes, but has {len(labels)} labels. Give one for each.")
    return pd.Series(pd.Categorical.from_codes(codes, list(labels)))


@stateful_transform
def cut(
    x: Any,
    breaks: Any = None,
    labels: Any = None,
    right: bool = True,
    include_lowest: bool = False,
    bins: Any = None,
    _state: Any = None,
) -> Any:
    """Classes between given breaks, or a number of equally wide ones whose first and last are open."""
    if not _state:
        breaks = bins if breaks is None else breaks
        if np.ndim(breaks) == 0:
            breaks = [-np.inf, *np.linspace(np.min(x), np.max(x), int(breaks) + 1)[1:-1], np.inf]
        _state["edges"] = np.unique(np.asarray(breaks, dtype=float))
    return _classes(x, _state["edges"], labels, right, include_lowest)


@stateful_transform
def qcut(x: Any, q: Any, labels: Any = None, _state: Any = None) -> Any:
    """Classes between the sample's quantiles. The first and last are open."""
    if not _state:
        shares = np.linspace(0, 1, int(q) + 1) if np.ndim(q) == 0 else np.asarray(q)
        inner = np.quantile(x, shares[(shares > 0) & (shares < 1)])
        _state["edges"] = np.unique([-np.inf, *inner[inner < np.max(x)], np.inf])
    return _classes(x, _state["edges"], labels, right=True, include_lowest=False)


def _truth(values: Any) -> Any:
    """An operand of &, | or ~. True/false columns arrive as 0 and 1."""
    if _is_categorical(values):
        values = values.astype(str).str.lower().map({"true": 1, "false": 0, "1": 1, "0": 0}).fillna(-1)
    if not np.all((values == 0) | (values == 1) | pd.isna(values)):
        raise InputError("&, | and ~ need true/false values, or 0 and 1. Compare the column first, as in (age > 60).")
    return np.equal(values, 1)


def _number(values: Any) -> Any:
    """An operand of arithmetic, in which true counts as 1. To numpy, true plus true is true."""
    return values * 1.0 if getattr(values, "dtype", None) == np.dtype(bool) else values


def _is_categorical(values: Any) -> bool:
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)


def _comparable(values: Any, others: Any) -> Any:
    """A column in the type of the constants that it is compared with. To pandas, the code '1' is not 1."""
    others = np.ravel(others)
    if others.dtype.kind == "U" and not _is_categorical(values):
        raise InputError(f"A column of numbers is compared with the text '{others[0]}'. Leave out the quotes.")
    if others.dtype.kind not in "if":
        return values
    if _is_categorical(values):
        labels = values.cat.categories.astype(str).str.lower()
        codes = pd.to_numeric(labels.map(lambda label: {"true": "1", "false": "0"}.get(label, label)), errors="coerce")
        if codes.isna().any():
            raise InputError(
                f"A column of categories is compared with the number {others[0]:g}. Write a category in 'quotes', "
                "or read the file with the option labels set to false."
            )
        return pd.Series(np.append(codes, np.nan)[values.cat.codes], values.index)
    for number in others[others != np.round(others)]:  # in single precision, 0.3 is 0.30000001
        values = values.mask(values == float(np.float32(number)), number)
    return values


def _ifelse(condition: Any, yes: Any, no: Any) -> pd.Series:
    return pd.Series(np.where(_comparable(condition, 0) if _is_categorical(condition) else condition, yes, no))


def _log(x: Any, base: Any = None) -> Any:
    return np.log(_number(x)) / (1 if base is None else np.log(base))


def _of_one(name: str, function: Callable[[Any], Any]) -> Callable[..., Any]:
    """NumPy would take a second argument for the place of its result, and give exp(true) four digits."""

    def guarded(x: Any, *more: Any) -> Any:
        if more:
            raise InputError(f"{name}() takes one argument. Remove the others.")
        return function(_number(x))

    return guarded


_OF_ONE: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sign", "floor", "ceil", "trunc")},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "exp2", "expm1")},
    "ln": np.log,
    "ceiling": np.ceil,
    "exp10": lambda x: 10.0**x,  # formulaic's is x to the tenth
}
FUNCTIONS: dict[str, Any] = {
    "bs": _bounded(bs, "df"),
    "ns": _bounded(ns, "df"),
    **{name: _bounded(_beside_an_intercept(TRANSFORMS[name]), "df") for name in ("cr", "cs", "cc")},
    "poly": _bounded(TRANSFORMS["poly"], "degree"),
    "hashed": _bounded(TRANSFORMS["hashed"], "levels"),
    "cut": _bounded(cut, "breaks"),
    "qcut": _bounded(qcut, "q"),
    "factor": C,
    "ifelse": _ifelse,
    "c": lambda *values: list(values),
    "quantile": np.quantile,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "log": _log,
    **{name: _of_one(name, function) for name, function in _OF_ONE.items()},
    "_truth": _truth,
    "_number": _number,
    "_comparable": _comparable,
}
FUNCTIONS["pd"] = SimpleNamespace(cut=FUNCTIONS["cut"], qcut=FUNCTIONS["qcut"])
