"""An expression as users of R and Stata mean it, where DuckDB would quietly compute something else.

What they agree on is rewritten. What is ambiguous is refused, or has a probe that tells whether it matters in the data.
"""

import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import NoReturn

from saepipe._errors import InputError, listing
from saepipe.checks import prepared
from saepipe.checks.finding import Finding
from saepipe.prepare.column_types import Categories
from saepipe.prepare.spellings import LOGIC
from saepipe.prepare.trees import Node, Syntax, branches, function_of, is_constant, operands

_POWERS = {"^", "**", "pow", "power"}
_SUMS = {"sum", "avg", "mean"}
_EXTREMES = {"min", "max", "least", "greatest"}
_ON_NUMBERS = {"+", "-", "*", "/", "//", "%", "&", "|", "mod", "abs", "floor", "ceil", "ceiling", "round", "trunc"}
_ON_NUMBERS |= {"ln", "log", "log2", "log10", "exp", "sqrt", "median", "stddev", "variance", *_POWERS, *_SUMS}
_FROM_THE_END = {"last", "last_value", "nth_value"}
_BY_POSITION = {"first", "first_value", "any_value", "arbitrary", "lag", "lead", *_FROM_THE_END}
_NUMBERING = {"row_number", "ntile"}
_RANKS = {"rank", "dense_rank", "rank_dense", "percent_rank", "cume_dist"}
_SEES_ORDER = re.compile(r"arg_?m(in|ax)\w*|m(in|ax)_by|mode|list|listagg|(string|array)_agg|group_concat")
_ORDERING = re.compile(r"COMPARE_(LESS|GREATER|BETWEEN|NOT_BETWEEN)")
_NOT_NAN = "nullif({}, 'nan'::DOUBLE)"  # to DuckDB, NaN is larger than any number

Guard = Callable[[str], str]  # limits a condition to the rows that reach a branch of CASE


@dataclass(frozen=True)
class Probe:
    condition: str
    outcome: Finding | InputError  # if it holds in any row


def _choices(node: Node) -> list[tuple[Node | None, Node]]:
    """The conditions and values of CASE or if(). The last has no condition."""
    if node["class"] == "CASE":
        return [*((check["when_expr"], check["then_expr"]) for check in node["case_checks"]), (None, node["else_expr"])]
    if function_of(node) == "if" and len(parts := operands(node)) == 3:
        return [(parts[0], parts[1]), (None, parts[2])]
    return []


class Translation:
    """`sql` is what runs. `categories` are those of its values, if it hands a column's on."""

    def __init__(
        self, syntax: Syntax, text: str, place: str, row: str, categories_of: Callable[[str], Categories | None]
    ) -> None:
        """`row` is the column of row numbers."""
        self.syntax, self.written, self.place, self.row = syntax, text, place, row
        self.probes: list[Probe] = []
        self._categories_of = categories_of
        self._handed_on: dict[int, Categories] = {}  # by the node's identity
        self._seen: list[Node] = []  # so that no identity is used again
        tree = syntax.tree(text)
        original = deepcopy(tree)
        self._visit(tree, lambda condition: condition)
        self.sql = text if tree == original else syntax.text(tree)
        self.categories = self._handed_on.get(id(tree))

    def _error(self, reason: str) -> InputError:
        return InputError(f"{self.place}: {self.written!r} is unclear. {reason}")

    def _refuse(self, reason: str) -> NoReturn:
        raise self._error(reason)

    def _rewrite(self, node: Node, sql: str) -> None:
        node.clear()
        node.update(self.syntax.tree(sql))

    def _visit(self, node: Node, guard: Guard) -> None:
        self._seen.append(node)
        if choices := _choices(node):
            self._visit_choices(choices, guard)
            return
        for branch in list(branches(node)):
            self._visit(branch, guard if node["class"] != "WINDOW" else lambda condition: condition)
        name = function_of(node)
        categories = self._settle_categories(node, name)
        if node["class"] == "WINDOW":
            probes = self._window(node, name)
        elif node["class"] == "CAST":
            probes = self._cast(node)
        elif node["class"] == "FUNCTION" or node["type"].startswith("COMPARE_"):
            parts = operands(node)
            probes = self._function(node, name, parts) if name else self._comparison(node, parts)
        else:
            probes = []
        self.probes += [Probe(guard(probe.condition), probe.outcome) for probe in probes]
        if categories:
            if categories.are_codes and name in _EXTREMES:  # the largest code is a code still
                self._rewrite(node, f"CAST({self.syntax.text(node)} AS VARCHAR)")
            self._handed_on[id(node)] = categories

    def _visit_choices(self, choices: Sequence[tuple[Node | None, Node]], guard: Guard) -> None:
        passed: list[str] = []

        def within(reached: str) -> Guard:
            earlier = "".join(f"WHEN {condition} THEN false " for condition in passed)
            return lambda condition: guard(f"CASE {earlier}WHEN {reached} THEN {condition} END")

        for condition, value in choices:
            if condition:
                self._visit(condition, within("true"))
                text = self.syntax.text(condition)
                self._visit(value, within(text))
                passed.append(text)
                continue
            self._visit(value, within("true"))
            # A branch that hands on a column, as Stata's `replace … if` does, makes up no value.
            if is_constant(value) and self.syntax.text(value) != "(NULL)":
                undecided = " OR ".join(f"{condition} IS NULL" for condition in passed)
                self.probes.append(Probe(within("true")(undecided), prepared.MISSING_TAKES_ELSE(place=self.place)))

    def _settle_categories(self, node: Node, name: str) -> Categories | None:
        """Codes count and sort as numbers. Returns the categories that the node's value is one of."""
        if node["class"] == "COLUMN_REF":
            return self._categories_of(node["column_names"][0])
        parts = operands(node)
        first = self._handed_on.get(id(parts[0])) if parts else None
        ordered = list(branches([node.get("orders"), node.get("arg_orders")]))
        ordered += parts if name in _EXTREMES or _ORDERING.match(node["type"]) else []
        for part in [*ordered, *(parts if name in _ON_NUMBERS else [])]:
            categories = self._handed_on.get(id(part))
            if categories and categories.are_codes:
                self._rewrite(part, f"CAST({self.syntax.text(part)} AS BIGINT)")
            elif categories and name not in _ON_NUMBERS and not categories.are_alphabetical:
                if categories.ordered:
                    self._refuse(
                        f"SQL orders the categories of '{categories.column}' by the alphabet, not as "
                        f"{listing(categories.levels)}. Name those that you mean with IN (…), or number them with CASE."
                    )
                self.probes.append(
                    Probe("true", prepared.LABELS_BY_ALPHABET(place=self.place, column=categories.column))
                )
        if name == "coalesce" and first and first.are_codes and not self.syntax.text(parts[-1]).startswith("('"):
            for part in parts:  # as in coalesce(region, 0)
                self._rewrite(part, f"CAST({self.syntax.text(part)} AS VARCHAR)")
        return first if name in {"coalesce", "nullif", *_EXTREMES, *_BY_POSITION} else None

    def _window(self, node: Node, name: str) -> list[Probe]:
        """Rows count in the table's order, unless ORDER BY tells them apart."""
        parts, has_order = operands(node), bool(node["orders"])
        if name in _RANKS and not has_order and not node.get("arg_orders"):
            self._refuse(f"{name}() needs something to rank by. Write {name}() OVER (ORDER BY x).")
        if name == "quantile":
            self._refuse("Write quantile_cont, which interpolates as R does, or quantile_disc, which does not.")
        is_default = (node["start"], node["end"]) == ("UNBOUNDED_PRECEDING", "CURRENT_ROW_RANGE")
        frame = node["start"] + node["end"]
        by_position = name in _BY_POSITION | _NUMBERING or "ROWS" in frame
        needs_order = by_position or (_SEES_ORDER.fullmatch(name) and not has_order)
        if needs_order and (is_default or not re.search("RANGE|GROUPS", frame)):
            node["orders"] += self.syntax.tree(f"row_number() OVER (ORDER BY {self.row})")["orders"]
            # By default a frame with an order ends at the row itself, which would be its own last.
            fills_down = node["ignore_nulls"] or node["filter_expr"]
            if is_default and (not has_order or (name in _FROM_THE_END and not fills_down)):
                node["start"], node["end"] = "UNBOUNDED_PRECEDING", "UNBOUNDED_FOLLOWING"
        if name == "corr" or name.startswith("regr_"):
            self._rewrite(node, _NOT_NAN.format(self.syntax.text(node)))
        is_chosen = node.get("filter_expr") or any(_choices(part) or function_of(part) == "nullif" for part in parts)
        if name in _SUMS and parts and not is_chosen:
            finding = prepared.SUM_SKIPS_MISSING(place=self.place, function=name)
            return [Probe(f"{self.syntax.text(parts[0])} IS NULL", finding)]
        return []

    def _cast(self, node: Node) -> list[Probe]:
        kind = node.get("type_expr") or node["cast_type"]  # DuckDB's versions differ
        target, whole = (kind.get("type_name") or kind.get("id", "")).upper(), self.syntax.text(node)
        if is_constant(node):
            return []
        if target in ("DOUBLE", "FLOAT", "REAL"):
            self._rewrite(node, _NOT_NAN.format(whole))
        elif re.fullmatch(r"U?(INTEGER|INT\d*|(TINY|SMALL|BIG|HUGE)INT)", target):
            cut = f"trunc(TRY_CAST({self.syntax.text(node['child'])} AS DOUBLE))"
            return [Probe(f"CAST({whole} AS DOUBLE) <> {cut}", prepared.CAST_ROUNDS(place=self.place))]
        return []

    def _comparison(self, node: Node, parts: list[Node]) -> list[Probe]:
        kind = node["type"]
        constants = {self.syntax.text(part) for part in parts if part["class"] == "CONSTANT"}
        if "(NULL)" in constants and "DISTINCT" not in kind:
            self._refuse("A comparison with NULL is never true. Write x IS NULL or x IS NOT NULL.")
        # Blanks and dots were read as missing, so to ask for them is to ask for missing values.
        is_equality = kind in ("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN")
        others = [part for part in parts if not is_constant(part)]
        if is_equality and constants & {"('')", "('.')"} and len(others) == 1:
            self._rewrite(node, f"coalesce({self.syntax.text(node)}, {'NOT' not in kind})")
        return []

    def _function(self, node: Node, name: str, parts: list[Node]) -> list[Probe]:
        def texts() -> list[str]:
            return [self.syntax.text(part) for part in parts]

        match name, len(parts):
            case "log", 1:
                self._refuse("SQL's log has base ten. Write ln(x) for the natural logarithm, or log10(x).")
            case "log", 2 if is_constant(parts[1]) and not is_constant(parts[0]):
                self._refuse("SQL's log takes the base first. Write ln(x) / ln(base).")
            case "~", 1:
                self._refuse(LOGIC)
            case "substr" | "substring", 3 if texts()[1] == "(0)":
                self._refuse("Characters are counted from 1. Write substr(x, 1, length).")
            case "^" | "**" | "pow" | "power", 2:
                self._rewrite(node, _NOT_NAN.format(self.syntax.text(node)))
            case "%" | "mod" | "//", 2:
                a, b = texts()
                rest = f"(CASE WHEN sign({a} % {b}) = -sign({b}) THEN {a} % {b} + {b} ELSE {a} % {b} END)"
                quotient = ("" if b.strip("()").isdigit() else "round") + f"(({a} - {rest}) // {b})"
                self._rewrite(node, quotient if name == "//" else rest)
            case "isnan", 1:
                self._rewrite(node, f"{texts()[0]} IS NULL")
            case "isfinite", 1:
                self._rewrite(node, f"coalesce({self.syntax.text(node)}, false)")
            case "&" | "|", 2 if not any(map(is_constant, parts)):  # with a constant, bits are meant
                a, b = texts()
                self._rewrite(node, f"CAST({a} {'AND' if name == '&' else 'OR'} {b} AS INTEGER)")
                return [Probe(" OR ".join(f"{x}::DOUBLE NOT IN (0, 1)" for x in (a, b)), self._error(LOGIC))]
            case "||", 2 if not any(map(is_constant, parts)):
                both = " AND ".join(f"typeof({text}) = 'BOOLEAN'" for text in texts())
                return [Probe(both, self._error("|| joins texts. Join conditions with OR."))]
            case "round", 2 if is_constant(parts[1]):
                x, digits = texts()
                idle = f"{digits} > 15 OR ({digits} IN (5, 10) AND typeof({x}) LIKE '%INT%')"
                return [Probe(idle, prepared.ROUND_TO_UNIT(place=self.place))]
            case "least" | "greatest" | "concat" | "concat_ws", _:
                gaps = [f"{self.syntax.text(part)} IS NULL" for part in parts if not is_constant(part)]
                if name in _EXTREMES and 0 < len(gaps) < len(parts):  # a limit is no value for a row that has none
                    self._rewrite(node, f"CASE WHEN NOT ({' AND '.join(gaps)}) THEN {self.syntax.text(node)} END")
                if gaps:
                    skips = f"({' OR '.join(gaps)}) AND {self.syntax.text(node)} IS NOT NULL"
                    return [Probe(skips, prepared.ARGUMENT_SKIPPED(place=self.place, function=name))]
        return []
