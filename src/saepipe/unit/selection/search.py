"""The selection of terms, after the World Bank's Guidelines to Small Area Estimation for Poverty Mapping (2022)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from saepipe._arrays import Array
from saepipe.numerics.transformations import WITH_PARAMETER, Transformation, likeliest_parameter
from saepipe.unit.selection.inflation import inflation_from
from saepipe.unit.selection.lasso import entry_penalties, fold_of_rows
from saepipe.unit.selection.mixed import SubsetFit, SubsetModels

UNITS_PER_COLUMN = 10
WEAK = 0.05  # a p-value
LARGEST_INFLATION = 3
REFITTED = 5  # the moves that are tried with variances of their own, before a search ends


def transformed_response(
    y: Array, columns: Array, name: str, interval: tuple[float, float] | None, shift: float | None
) -> Array:
    """λ is that of least squares on the standardised candidates, or on the most telling of them if they are many."""
    if np.ptp(y) == 0:
        return y
    if name not in WITH_PARAMETER:
        return Transformation.apply(name, np.nan, y, rescale=True, shift=shift)[1]
    if (limit := len(y) // UNITS_PER_COLUMN) < columns.shape[1]:
        ranks = np.searchsorted(np.sort(y), y)
        columns = columns[:, np.argsort(-np.abs((ranks - ranks.mean()) @ columns), kind="stable")[:limit]]
    inverse = np.linalg.pinv(columns.T @ columns, rcond=1e-10, hermitian=True)

    def deviance(parameter: float) -> float:
        _, values, log_slope = Transformation.apply(name, parameter, y, rescale=True, shift=shift)
        centred = values - values.mean()
        with_columns = centred @ columns
        squares = max(centred @ centred - with_columns @ inverse @ with_columns, 1e-12 * (centred @ centred))
        return float(np.log(squares) - 2 * log_slope)

    best = likeliest_parameter(deviance, name, y, interval, roughly=True)
    return Transformation.apply(name, best, y, rescale=True, shift=shift)[1]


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


@dataclass(frozen=True)
class Selection:
    terms: list[str]  # the labels, in the candidates' order
    trace: pd.DataFrame  # step, change, term, by, value


class _Search:
    def __init__(self, candidates: Candidates, models: SubsetModels, constant: list[int]) -> None:
        self.candidates, self.models, self.constant = candidates, models, constant
        self.is_contextual = models.is_contextual
        self.model = list(candidates.kept)
        self.trace = [("kept", candidates.terms[at].label, "keep", np.nan) for at in self.model]

    def columns(self, model: Collection[int]) -> list[int]:
        return [*self.constant, *self.candidates.columns(model)]

    def groups(self, terms: Sequence[int]) -> list[Sequence[int]]:
        return [self.candidates.terms[at].columns for at in terms]

    def moved(self, terms: Sequence[int]) -> list[int]:
        """The model with those of the terms that it lacks, and without those that it has."""
        return [at for at in self.model if at not in terms] + [at for at in terms if at not in self.model]

    def move(self, terms: Sequence[int], by: str, value: float) -> None:
        for at in terms:
            self.trace.append(("dropped" if at in self.model else "added", self.candidates.terms[at].label, by, value))
        self.model = self.moved(terms)

    def entering(self, terms: Iterable[int]) -> list[list[int]]:
        """Each term with the margins that the model lacks, if half the units and domains are left for the variances."""
        present, used = set(self.model), self.columns(self.model)
        room = self.models.n_units // 2 - len(used)
        room_between = max(self.models.n_domains // 2 - self.is_contextual[used].sum(), 0)
        moves = []
        for term in terms:
            move = [at for at in self.candidates.with_margins([term]) if at not in present]
            columns = self.candidates.columns(move)
            if 0 < len(columns) <= room and self.is_contextual[columns].sum() <= room_between:
                moves.append(move)
        return moves

    def _promising(self, fit: SubsetFit, penalty: float) -> list[list[int]]:
        """The best moves at the present variances."""
        entering = self.entering(range(len(self.candidates.terms)))
        leaving = [[at] for at in self.candidates.removable(self.model)]
        gained, lost = ([self.candidates.columns(move) for move in moves] for moves in (entering, leaving))
        columns = self.columns(self.model)
        by_adding = self.models.changes_by_adding(columns, gained, fit.ratios) + [penalty * len(g) for g in gained]
        by_dropping = self.models.changes_by_dropping(columns, lost, fit.ratios) - [penalty * len(g) for g in lost]
        changes, moves = np.concatenate([by_adding, by_dropping]), entering + leaving
        best_first = np.argsort(changes.round(6), kind="stable")  # of equal candidates, the first is taken
        return [moves[at] for at in best_first[:REFITTED] if np.isfinite(changes[at])]

    def stepwise(self, name: str, penalty: float) -> None:
        """Add or drop a term while the criterion falls."""

        def criterion(model: list[int], fit: SubsetFit) -> float:
            return fit.deviance + penalty * (len(self.columns(model)) + 2 + self.models.has_clusters)

        fit = self.models.fit(self.columns(self.model))
        while True:
            for move in self._promising(fit, penalty):
                tried = self.models.fit(self.columns(self.moved(move)), start=fit)
                if (value := criterion(self.moved(move), tried)) < criterion(self.model, fit) - 1e-3:
                    self.move(move, name, value)
                    fit = tried
                    break
            else:
                return

    def add_from_lasso(self, entries: Array) -> None:
        """In the order of the lasso's path. A term is in if one of its columns is."""
        strength = np.array([entries[list(term.columns)].max(initial=0) for term in self.candidates.terms])
        for term in np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)].tolist():
            for move in self.entering([term]):
                if self.models.has_full_rank(self.columns(self.moved(move))):
                    self.move(move, "lasso", strength[term])

    def _inflations(self, terms: Sequence[int]) -> Array:
        """Each against the terms that it is not made from: age is no rival of age squared."""

        def within(model: list[int]) -> dict[int, float]:
            columns = self.candidates.columns(model)
            groups = [[columns.index(column) for column in group] for group in self.groups(model)]
            return dict(zip(model, inflation_from(self.models.products[np.ix_(columns, columns)], groups), strict=True))

        factors, all_terms = within(self.model), self.candidates.terms
        for term in terms:
            rivals = [at for at in self.model if at == term or not all_terms[term].is_related(all_terms[at])]
            if factors[term] > LARGEST_INFLATION and len(rivals) < len(self.model):
                factors[term] = within(rivals)[term]
        return np.array([factors[term] for term in terms])

    def prune(self) -> None:
        """Drop weak terms under the mixed model, and then the weakest of those with an inflated variance."""
        fit = None
        while leaving := self.candidates.removable(self.model):
            columns, groups = self.columns(self.model), self.groups(leaving)
            fit = self.models.fit(columns, start=fit)
            losses = self.models.changes_by_dropping(columns, groups, fit.ratios)
            p_values = chdtrc([len(group) for group in groups], losses)
            if p_values.max() > WEAK:
                self.move([leaving[p_values.argmax()]], "p-value", p_values.max())
                continue
            inflations = self._inflations(leaving)
            if inflations.max() <= LARGEST_INFLATION:
                return
            weakest = np.where(inflations > LARGEST_INFLATION, losses, np.inf).argmin()
            self.move([leaving[weakest]], "VIF", inflations[weakest])


def _standardise(columns: Array, intercept: bool) -> None:
    """In place. Beside an intercept, a constant column becomes 0."""
    if intercept:
        varies = np.ptp(columns, axis=0) > 0
        columns -= columns.mean(axis=0)
        columns *= varies
    scale = np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns))
    columns /= np.where(scale > 0, scale, 1)


def select_terms(
    y: Array,
    matrix: Array,
    terms: Sequence[Term],
    *,
    keep: Collection[str] = (),
    domains: Array,
    clusters: Array | None = None,
    weights: Array | None = None,
    transformation: str,
    interval: tuple[float, float] | None = None,
    shift: float | None = None,
    method: str,
    seed: int,
    intercept: bool = True,
) -> Selection:
    """Choose among `terms` by `method`: lasso, AIC or BIC. The rows are sorted by their codes in `domains`.

    The matrix may be collinear, or wider than long; the chosen terms are not, unless those to keep are.
    Columns that belong to no term are ignored. Only the lasso itself is weighted, since the likelihood is not.
    """
    n_columns = matrix.shape[1]
    data = np.zeros((len(y), n_columns + 2))  # the candidates, the constant and the response
    listed = np.isin(np.arange(n_columns), [column for term in terms for column in term.columns])
    np.multiply(matrix, listed, out=data[:, :n_columns])
    _standardise(data[:, :n_columns], intercept)
    data[:, n_columns] = intercept
    data[:, -1] = transformed_response(y, data[:, :-1], transformation, interval, shift)
    _standardise(data[:, -1:], intercept)

    candidates = Candidates(terms, keep)
    search = _Search(candidates, SubsetModels(data, domains, clusters), constant=[n_columns] * intercept)
    # Otherwise there is nothing to search, and the fit of the kept terms will say what is wrong.
    if np.ptp(y) > 0 and search.models.has_full_rank(search.columns(search.model)):
        if method == "lasso":
            weights = np.ones(len(y)) if weights is None else weights
            folds = fold_of_rows(domains, clusters, seed)
            search.add_from_lasso(entry_penalties(data, weights, folds, unpenalised=search.columns(search.model)))
            search.prune()
        else:
            search.stepwise(method, penalty={"AIC": 2.0, "BIC": float(np.log(len(y)))}[method])
    trace = pd.DataFrame(search.trace, columns=["change", "term", "by", "value"])
    trace = trace.astype({"change": "str", "term": "str", "by": "str", "value": float})
    trace.insert(0, "step", np.arange(1, len(trace) + 1))
    return Selection([terms[at].label for at in sorted(search.model)], trace)
