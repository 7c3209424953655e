"""Model formulas over columns with any kind of name.

Each column is replaced by a plain alias before formulaic sees the formula, so that dots, spaces, accents and
names such as `scale` or `class` cannot be taken for syntax.
"""

import keyword
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from formulaic import Formula
from formulaic.errors import FormulaicError

from saepipe._errors import InputError
from saepipe.inputs.source import ROW_NAME, folded
from saepipe.inputs.terms.expressions import ALIAS, spellings, with_precedence_of_r
from saepipe.inputs.terms.size import require_few_terms

_WORD = r"[^\W\d][\w.\u0300-\u036f]*"
_NOT_COLUMNS = ("np.", "contr.")
_FROM_R = {
    "TRUE": "True",
    "FALSE": "False",
    "Inf": "np.inf",
    "as.factor": "factor",
    "include.lowest": "include_lowest",
    "Boundary.knots": "boundary_knots",
}


def _tokens(columns: Collection[str]) -> re.Pattern[str]:
    """The pattern of a formula's words. Odd names need no backticks where they make no sense as a formula."""
    known = {folded(column) for column in columns}
    odd = [
        column
        for column in columns
        if not re.fullmatch(_WORD, column) and any(folded(word) not in known for word in re.findall(_WORD, column))
    ]
    spelt_out = "|".join(re.escape(column) for column in sorted(odd, key=len, reverse=True)) or "(?!)"
    return re.compile(
        r"`(?P<quoted>[^`]+)`|Q\([\"'](?P<called>[^\"']+)[\"']\)"
        rf"|(?<![\w.])(?P<odd>{spelt_out})(?![\w.])"
        r"|\"[^\"]*\"|'[^']*'|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
        rf"|(?<![\w.)\]])(?P<word>{_WORD})(?P<syntax>\s*(?:\(|=(?!=)))?|(?P<dot>(?<![\w)\]])\.(?!\w))|(?P<power>\^)",
        re.IGNORECASE,
    )


@dataclass(frozen=True)
class ModelFormula:
    variables: list[str]  # the columns, in the order of their aliases
    response: Any
    terms: Any

    @classmethod
    def parse(cls, text: str, columns: Collection[str], for_dot: Iterable[str] = ()) -> Self:
        """`for_dot` are the columns that a dot stands for, the response aside."""
        variables: list[str] = []
        known = {folded(column): column for column in columns}

        def alias(name: str) -> str:
            if name not in variables:
                variables.append(name)
            return f"_v{variables.index(name)}_"

        def replace(token: re.Match[str]) -> str:
            if token["power"]:
                return "**"  # R's power; inside I(), Python would take it for exclusive or
            if token["dot"]:
                taken = {ROW_NAME, *(n if n in columns else known.get(folded(n), n) for n in variables[:n_response])}
                return f"({' + '.join(alias(name) for name in for_dot if name not in taken) or 1})"
            word = token["word"]
            if word in _FROM_R and folded(word) not in known:
                return _FROM_R[word] + (token["syntax"] or "")
            owner, _, method = (word or "").rpartition(".")
            if token["syntax"] and folded(owner) in known:
                return f"{alias(owner)}.{method}{token['syntax']}"
            reserved = word and folded(word) not in known and (keyword.iskeyword(word) or word.startswith(_NOT_COLUMNS))
            name = token["quoted"] or token["called"] or token["odd"] or word
            return token[0] if not name or token["syntax"] or reserved else alias(name)

        tildes = [at for at, sign in enumerate(text) if sign == "~"]  # one inside the response's brackets means "not"
        outside = [at for at in tildes if text.count("(", 0, at) == text.count(")", 0, at)] or tildes
        left, right = (text[: outside[0]], text[outside[0] + 1 :]) if outside else (text, "")
        if not (left.strip() and right.strip()):
            raise InputError(f"The formula '{text}' needs a response and covariates, as in 'income ~ age + tenure'.")
        tokens, n_response = _tokens(columns), 0
        left = tokens.sub(replace, left)
        n_response = len(variables)
        try:
            aliased = with_precedence_of_r(f"{left} ~ {tokens.sub(replace, right)}")
            require_few_terms(aliased)
            formula: Any = Formula(aliased)
            terms = list(formula.rhs)
        except (FormulaicError, SyntaxError, TypeError) as error:
            reason = cls(variables, None, None).named(str(error).splitlines()[0])
            raise InputError(
                f"The formula '{text}' cannot be read: {reason} Put unusual names in `backticks`, "
                f"and conditions in I(), as in I(urban & age > 60).{spellings(text)}"
            ) from None
        if len(formula.lhs) != 1 or not terms or not all(hasattr(term, "factors") for term in terms):
            raise InputError(
                f"The formula '{text}' needs one response, and only fixed effects: no '|' and at least one."
            )
        return cls(variables, formula.lhs, formula.rhs)

    def named(self, aliased: object, quote: bool = False) -> str:
        """Text with the columns' own names back in it."""

        def name(alias: re.Match[str]) -> str:
            column = self.variables[int(alias[1])]
            return f"`{column}`" if quote and (not column.isidentifier() or keyword.iskeyword(column)) else column

        return ALIAS.sub(name, str(aliased))

    def used_in(self, part: Any) -> dict[str, str]:
        """Alias and column of each variable in the response, the terms or one factor."""
        return {found[0]: self.variables[int(found[1])] for found in ALIAS.finditer(str(part))}

    @property
    def response_name(self) -> str:
        return self.named(self.response[0])

    @property
    def covariates(self) -> list[str]:
        return list(self.used_in(self.terms).values())

    @property
    def columns(self) -> list[str]:
        return [*self.used_in(self.response).values(), *self.covariates]

    @property
    def labelled_terms(self) -> dict[frozenset[str], str]:
        """The terms other than the intercept: their factors, and how they are written in a formula."""
        return {
            frozenset(map(self.named, term.factors)): self.named(term, quote=True)
            for term in self.terms
            if str(term) != "1"
        }

    @property
    def has_intercept(self) -> bool:
        return any(str(term) == "1" for term in self.terms)

    def with_terms(self, labels: Sequence[str]) -> str:
        right = " + ".join(labels) or "1"
        return f"{self.named(self.response[0], quote=True)} ~ {right}{'' if self.has_intercept else ' - 1'}"
