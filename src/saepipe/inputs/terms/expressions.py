"""The Python expressions inside terms: their logic, and whether a row's value depends on other rows."""

import ast
import re
from collections.abc import Iterator
from functools import reduce

import numpy as np

ALIAS = re.compile(r"_v(\d+)_")
_STRING = r"\"[^\"]*\"|'[^']*'"
_BRACKETS = re.compile(rf"{_STRING}|(?P<call>[\w.]+\(|\{{)|(?P<open>\()|(?P<close>[)}}])")
_LOGIC = re.compile(rf"{_STRING}|(?P<sign>&&?|\|\|?|!(?!=))")
_WORDS = {"&": " and ", "|": " or ", "!": " not "}
_LOGICAL_OPERATORS = (ast.BitAnd, ast.BitOr, ast.Invert)
_STATEFUL = {"bs", "ns", "cr", "cs", "cc", "poly", "scale", "center", "standardize", "cut", "qcut"}
_ROW_WISE = {"I", "C", "factor", "ifelse", "where", "pmin", "pmax", "abs", "clip", "isin", "between", *_STATEFUL}
_ROW_WISE |= {"ln", "exp10", "ceiling"}
_ACROSS_ROWS = re.compile(
    r"(nan|arg|idx|a)?(min|max|mean|median|sum|prod|std|var|quantile|percentile|sort)|cum\w+|average|ptp|mode|sem|mad"
    r"|any|all|len|size|shape|count|nunique|unique|value_counts|duplicated|factorize|rank|sort_values|groupby"
    r"|lag|shift|diff|roll|rolling|expanding|ewm|pct_change|gradient|index|iloc|loc|iat|sample"
)
_SPELLINGS = {
    r"%%|\bmod\(": "Write % for the remainder.",
    r"%/%": "Write // for whole division.",
    r"%in%|\binlist\(": "Write x.isin([1, 2]).",
    r"~=": "Write != for 'not equal'.",
    r"(?<![\w.])(min|max)\([^()]*,": "For the smaller or larger of two, write pmin(a, b) or pmax(a, b).",
    r"\b(int|as\.integer)\(": "Write trunc(x) to cut off decimals.",
    r"\bas\.numeric\(": "True counts as 1 without as.numeric().",
    r"\b(cond|if_else)\(": "Write ifelse(condition, a, b).",
    r"\binrange\(|[<>]=?\s*\w+\s*[<>]": "Write I(x >= 1 & x <= 9).",
    r"\b(is\.na|missing)\(": "A covariate cannot be missing. Fill it in, and mark those rows, with derive.",
    r"\brelevel\(": "Write C(x, contr.treatment(base='b')).",
    r"(?<![\w.])(mean|sd)\(": "Write center(x) or scale(x).",
}


class _WordsToSigns(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, sign, right), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return ast.UnaryOp(ast.Invert() if isinstance(node.op, ast.Not) else node.op, self.visit(node.operand))


def with_precedence_of_r(text: str) -> str:
    """A formula with brackets wherever Python would take `a & b > 1` for `(a & b) > 1`, and with ~ for R's !."""
    calls = []  # where the outermost function calls and {braces} start and end; within them a formula is Python
    start = depth = 0
    for token in _BRACKETS.finditer(text):
        if token["call"] and not depth:
            start, depth = token.start(), 1
        elif depth and token.lastgroup:
            depth += -1 if token["close"] else 1
            if not depth:
                calls.append((start, token.end()))
    for start, end in reversed(calls):
        worded = _LOGIC.sub(lambda token: _WORDS[token[0][0]] if token["sign"] else token[0], text[start:end])
        if re.search(r"\b(and|or|not)\b", worded):
            text = text[:start] + ast.unparse(_WordsToSigns().visit(ast.parse(worded, mode="eval"))) + text[end:]
    return text


class _TypedOperands(ast.NodeTransformer):
    def _operand(self, operand: ast.expr, of: ast.AST) -> ast.expr:
        is_logic, in_logic = (isinstance(getattr(node, "op", None), _LOGICAL_OPERATORS) for node in (operand, of))
        if not (in_logic or is_logic or isinstance(operand, ast.Compare | ast.Call)):
            return self.visit(operand)
        return ast.Call(ast.Name("_truth" if in_logic else "_number"), [self.visit(operand)], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return ast.BinOp(self._operand(node.left, node), node.op, self._operand(node.right, node))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return ast.UnaryOp(node.op, self._operand(node.operand, node))

    def _compared(self, operand: ast.expr, other: ast.expr) -> ast.expr:
        if ALIAS.fullmatch(ast.unparse(operand)) and not ALIAS.search(ast.unparse(other)):
            return ast.Call(ast.Name("_comparable"), [operand, other], [])
        return self.visit(operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        left, right, *more = node.left, *node.comparators
        return ast.Compare(self._compared(left, right), node.ops, [self._compared(right, left), *more])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "isin" and node.args:
            node.func.value = self._compared(node.func.value, node.args[0])
        return self.generic_visit(node)


def spellings(text: str) -> str:
    """For a formula that has failed: how it spells what R or Stata spell otherwise."""
    return "".join(f" {hint}" for sign, hint in _SPELLINGS.items() if re.search(sign, text))


def with_typed_operands(expression: str) -> str:
    """The expression as it is evaluated: logic takes truths, and arithmetic takes numbers."""
    return ast.unparse(_TypedOperands().visit(ast.parse(expression, mode="eval")))


def _name(node: ast.AST) -> str:
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _evaluated_each_time(node: ast.AST) -> Iterator[ast.AST]:
    """All nodes but the knots and breaks of stateful functions, which are evaluated on the sample only."""
    yield node
    is_stateful = isinstance(node, ast.Call) and _name(node.func) in _STATEFUL
    for child in node.args[:1] if isinstance(node, ast.Call) and is_stateful else ast.iter_child_nodes(node):
        yield from _evaluated_each_time(child)


def is_row_wise(expression: str) -> bool | None:
    """Whether a row's value follows from that row alone; None if the names in the expression do not tell."""
    nodes = list(_evaluated_each_time(ast.parse(expression, mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    methods = [call.func for call in calls]
    verdict: bool | None = True
    for node in nodes:
        if node in methods or not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            continue
        if not ALIAS.search(ast.unparse(node)):
            continue
        name = _name(node.func if isinstance(node, ast.Call) else node)
        along_an_axis = isinstance(node, ast.Call) and any(keyword.arg == "axis" for keyword in node.keywords)
        if _ACROSS_ROWS.fullmatch(name) and not along_an_axis:
            return False
        if name not in _ROW_WISE and not isinstance(getattr(np, name, None), np.ufunc):
            verdict = None
    return verdict


def cubic_spline_arguments(expression: str) -> list[str]:
    """The aliases that enter `bs` directly, and so are extrapolated as cubics."""
    return [] if "extrapolation" in expression else re.findall(r"\bbs\((_v\d+_)[,)]", expression)
