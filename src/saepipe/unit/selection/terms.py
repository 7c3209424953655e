"""Candidate terms, and their hierarchy."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    label: str
    columns: Sequence[int]  # of the candidate matrix; a categorical term has several, which move together
    factors: frozenset[str]  # an interaction has those of its main effects
    variables: frozenset[str] = frozenset()  # the data's columns in it, by which age and I(age**2) are related

    def is_related(self, other: "Term") -> bool:
        return bool(self.factors & other.factors or self.variables & other.variables)


class Candidates:
    """A model is a collection of positions in `terms`. An interaction is in it only together with its margins."""

    def __init__(self, terms: Sequence[Term], keep: Collection[str]) -> None:
        self.terms = terms
        self.margins = [[at for at, other in enumerate(terms) if other.factors < term.factors] for term in terms]
        self.kept = self.with_margins(at for at, term in enumerate(terms) if term.label in keep)

    def with_margins(self, model: Iterable[int]) -> list[int]:
        """In the order given, each term after its margins."""
        ordered: list[int] = []
        for at in model:
            ordered += [*sorted(self.margins[at], key=lambda margin: len(self.margins[margin])), at]
        return list(dict.fromkeys(ordered))

    def columns(self, model: Iterable[int]) -> list[int]:
        return [column for at in model for column in self.terms[at].columns]

    def removable(self, model: Collection[int]) -> list[int]:
        needed = {*self.kept, *(margin for at in model for margin in self.margins[at])}
        return [at for at in model if at not in needed]
