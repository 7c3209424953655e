"""Stepwise selection of a Fay–Herriot model's terms."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from saepipe._errors import InputError, listing
from saepipe._resampling import complete, reproducible
from saepipe.area.criteria import information_criteria
from saepipe.area.data.reading import parse_formula, read_areas
from saepipe.area.estimator import FhFit
from saepipe.area.fitting import fit_fh
from saepipe.area.preparing import prepare
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.inputs.table import Table, open_table
from saepipe.options.area import BOOTSTRAP_CRITERIA, FhOptions, StepOptions
from saepipe.options.base import as_list
from saepipe.results.result import Result, announced

Term = frozenset[str]  # its factors, so that a:b is b:a


def _terms(options: FhOptions, table: Table, scope: Any) -> dict[Term, str]:
    """The terms of a formula, of its right side, or of a list. As in R, a dot is the model as it stands."""
    response, _, present = options.fixed.partition("~")
    right = " + ".join(str(item).rpartition("~")[2] for item in as_list(scope)) or "1"
    right = re.sub(r"(?<![\w`)])\.(?![\w`])", lambda _: f"({present})", right)
    return parse_formula(options, table, f"{response} ~ {right}").labelled_terms


def _moves(current: list[Term], lower: set[Term], upper: list[Term], direction: str) -> list[tuple[str, Term]]:
    """An interaction enters only after its parts, and leaves before them."""
    drops = [("-", term) for term in current if term not in lower and not any(term < other for other in current)]
    absent = [term for term in upper if term not in current]
    adds = [("+", term) for term in absent if not any(other < term for other in absent)]
    return drops * (direction != "forward") + adds * (direction != "backward")


def _first_collinear(options: FhOptions, table: Table, protected: Collection[str]) -> str | None:
    """The first term with a column that those before it determine in the sampled areas. Protected terms go first."""
    data = read_areas(table, options)
    matrix, columns = data.design.matrix[data.sample.sampled], data.design.term_columns
    if len(matrix) <= matrix.shape[1]:
        return None  # there are too many terms, whatever their values
    labels = sorted(columns, key=lambda label: label not in protected)
    owners = {at: label for label in labels for at in columns[label]}
    order = [at for at in range(matrix.shape[1]) if at not in owners] + list(owners)
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr((matrix / np.where(lengths > 0, lengths, 1))[:, order], mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-9)
    label = owners.get(order[dependent[0]]) if len(dependent) else None
    return None if label in protected else label


def _scope(options: FhOptions, search: StepOptions, table: Table) -> tuple[dict[Term, str], dict[Term, str]]:
    scope = search.scope if isinstance(search.scope, Mapping) else {"upper": search.scope}
    if unknown := set(scope) - {"lower", "upper"}:
        raise InputError(f"scope has the keys {listing(unknown)}. It takes 'lower' and 'upper'.")
    return _terms(options, table, scope.get("lower") or []), _terms(options, table, scope.get("upper") or [])


def starting_model(options: FhOptions, search: StepOptions, table: Table) -> tuple[FhOptions, dict[Term, str]]:
    """The model without its collinear terms, and those terms. Its terms are only candidates, so they are no error."""
    formula, (lower, _) = parse_formula(options, table), _scope(options, search, table)
    kept, left_out = formula.labelled_terms, dict[Term, str]()
    protected = [label for term, label in kept.items() if term in lower]
    while (label := _first_collinear(options, table, protected)) in kept.values():
        term = next(term for term in kept if kept[term] == label)
        left_out[term] = kept.pop(term)
        options = options.model_copy(update={"fixed": formula.with_terms(list(kept.values()))})
    return options, left_out


def collinear_findings(left_out: dict[Term, str]) -> list[Finding]:
    return [checks.COLLINEAR_CANDIDATES(terms=list(left_out.values()))] if left_out else []


def fit_selected(options: FhOptions, search: StepOptions, table: Table, cor_matrix: Any) -> FhFit:
    """Takes the best single addition or removal until none lowers the criterion, and fits that model."""
    search.check_model(options)
    lower, upper = _scope(options, search, table)
    options, left_out = starting_model(options, search, table)
    formula = parse_formula(options, table)
    upper = {term: label for term, label in upper.items() if term not in left_out}
    labels, current = formula.labelled_terms | upper, list(formula.labelled_terms)
    if absent := [label for term, label in lower.items() if term not in current]:
        raise InputError(
            f"The lower scope has {listing(absent)}, which the model lacks. Start from a model that has it."
        )
    replicates = options.B_criteria if search.criteria in BOOTSTRAP_CRITERIA else 0

    def text(terms: frozenset[Term]) -> str:
        return formula.with_terms([label for term, label in labels.items() if term in terms])

    @cache
    def score(terms: frozenset[Term]) -> tuple[float, int]:
        # Restricted likelihoods of different covariates cannot be compared, so the search always uses ML.
        candidate = options.model_copy(update={"fixed": text(terms), "pretest": None})
        prepared = prepare(candidate, table, cor_matrix, method="ml")
        if (prepared.data.kept != rows_used).any():
            raise InputError("it is missing in some rows, and likelihoods of different rows cannot be compared.")
        model, y = prepared.model, prepared.response.y
        fit = model.fit(y)
        return information_criteria(model, y, fit, replicates, options.seed)[search.criteria], len(fit.beta)

    rows_used = read_areas(table, options).kept
    for label in upper.values():
        for column in parse_formula(options, table, formula.with_terms([label])).columns:
            table.find(column)
    trace, refused = list[tuple[Any, ...]](), dict[str, str]()
    for number in count(1):
        here = frozenset(current)
        candidates = [(score(here)[0], "none", Term(), 0)]
        for sign, term in _moves(current, set(lower), list(labels), search.direction):
            if not here ^ {term} and not formula.has_intercept:
                continue
            try:
                value, size = score(here ^ {term})
                candidates.append((value, sign, term, abs(size - score(here)[1])))
            except InputError as error:
                refused[labels[term]] = str(error)
        candidates.sort(key=lambda candidate: candidate[0])
        for rank, (value, sign, term, df) in enumerate(candidates):
            trace.append((number, text(here), f"{sign} {labels[term]}" if term else "<none>", df, value, rank == 0))
        if not (best := candidates[0][2]):
            break
        current = [term for term in labels if term in here ^ {best}]
    fitted = fit_fh(options.model_copy(update={"fixed": text(frozenset(current))}), table, cor_matrix)
    fitted.tables["step"] = pd.DataFrame(trace, columns=["step", "model", "change", "df", search.criteria, "chosen"])
    fitted.notes += collinear_findings(left_out)
    fitted.notes += [checks.TERM_NOT_TRIED(term=label, error=reason) for label, reason in refused.items()]
    if fitted.settings["method"] != "ml":
        fitted.notes.append(checks.SELECTED_BY_ML(method=options.method))
    return fitted


def step(result: Result, criteria: str = "AIC", direction: str = "backward", scope: Any = None) -> Result:
    """Add and drop terms of an `fh` model, one at a time, while an information criterion falls.

    Parameters
    ----------
    criteria : ``AIC``, ``BIC``, ``KIC``, or, if the model was fitted with `B_criteria`, ``AICc``, ``AICb1``,
        ``AICb2``, ``KICc``, ``KICb1`` or ``KICb2``.
    direction : ``backward``, ``forward`` or ``both``.
    scope : the terms that may enter, as a formula or a list; or ``{"lower": …, "upper": …}``. Lower terms stay.

    Returns
    -------
    The result of the selected model. Its summary and ``tables["step"]`` have the trace.
    A categorical term enters and leaves whole.
    """
    search = StepOptions.among(locals())
    if not isinstance(result, Result) or result.kind != "fh" or "areas" not in result.tables:
        raise InputError(
            "step selects the terms of an area-level model of one response. Pass the whole result of fh(); for mfh, "
            "select each response's terms with fh() first."
        )
    options = FhOptions.among(result.settings)
    with reproducible():
        fitted = fit_selected(
            options, search, open_table(result.tables["areas"], "combined_data"), result.tables.get("links")
        )
        return announced(complete(fitted, options.cpus))
