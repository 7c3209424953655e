"""From a formula of candidates to the model's: those that cannot serve are left out, and the rest selected among."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from saepipe._errors import InputError, suggestion
from saepipe.checks.finding import Finding
from saepipe.checks.units import CANDIDATES_DIFFER, CANDIDATES_UNUSABLE, NOTHING_SELECTED
from saepipe.inputs.design import ModelMatrix, read_covariates
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.table import Table
from saepipe.options.unit import SurveyModelOptions
from saepipe.unit import covariates, matching
from saepipe.unit.nested.model import require_transformable
from saepipe.unit.population.domain_means import DomainMeans, OwnDesign, UnusableTerms, too_many_gaps
from saepipe.unit.selection.search import Term, select_terms
from saepipe.unit.survey import Survey, parse_formula, read_survey

PopulationMeans = Callable[[ModelMatrix, OwnDesign], DomainMeans]


@dataclass
class Chosen:
    """The formula to fit, and what its result says of the selection."""

    formula: ModelFormula
    settings: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)


class _Candidates:
    def __init__(self, options: SurveyModelOptions, table: Table, formula: ModelFormula) -> None:
        self.options, self.table, self.formula = options, table, formula
        self.factors = {label: factors for factors, label in formula.labelled_terms.items()}
        self.rows = table.read(formula.columns)
        # The terms to keep, with the main effects of their interactions.
        wanted = self.of(self.options.keep or []).labelled_terms
        if unknown := [label for factors, label in wanted.items() if factors not in self.factors.values()]:
            raise InputError(f"keep: '{unknown[0]}' is not a term of fixed. {suggestion(unknown[0], self.factors)}")
        self.kept = [label for label, factors in self.factors.items() if any(factors <= other for other in wanted)]
        self.left_out: dict[str, dict[str, object]] = {}  # why, as a finding's fields; `z` for one that differs

    def of(self, labels: list[str]) -> ModelFormula:
        return ModelFormula.parse(self.formula.with_terms(labels), self.formula.variables)

    @property
    def remaining(self) -> list[str]:
        return [label for label in self.factors if label not in self.left_out]

    def leave_out(self, label: str, **reason: object) -> None:
        """Its interactions go with it."""
        self.left_out[label] = reason
        for other in self.remaining:
            if self.factors[label] < self.factors[other]:
                self.left_out[other] = {"holds": label}

    def own_design(self, label: str) -> ModelMatrix:
        formula, rows = self.of([label]), self.rows
        columns = read_covariates(formula, rows)
        complete = ~np.any([pd.isna(values) for values in columns.values()], axis=0)
        if not complete.all():
            rows, columns = rows.subset(complete), {name: values[complete] for name, values in columns.items()}
        return ModelMatrix(formula, rows, columns)

    def vet_in_survey(self) -> None:
        for label in self.factors:
            try:
                design = self.own_design(label)
                design.require_row_wise()
            except InputError as error:
                if label in self.kept:
                    raise InputError(str(error)) from None
                self.leave_out(label, error=str(error))
                continue
            gaps = len(self.rows) - len(design.matrix)
            if label not in self.kept and too_many_gaps(gaps, len(self.rows), self.options.na_rm):
                self.leave_out(label, gaps=gaps, table=self.table.name)

    def vet_in_population(self, population_means: PopulationMeans) -> Survey:
        """Leave out the terms that the population cannot supply, or in which it differs from the survey."""
        while True:
            survey = read_survey(self.table, self.options, self.of(self.remaining))
            try:
                population = population_means(survey.design, self.own_design)
                break
            except UnusableTerms as unusable:
                if not (others := [label for label in unusable.reasons if label not in self.kept]):
                    return survey  # the reading of the population says what is wrong with those to keep
                for label in others:
                    self.leave_out(label, error=unusable.reasons[label])
        places = matching.sample_places(survey, population.domains, "census", [])
        table = covariates.national_table(survey, places, covariates.counted_as(survey, places, population.versions))
        for label, columns in survey.design.term_columns.items():
            far = table[table["far"] & table["term"].isin([survey.design.names[at] for at in columns])]
            if len(far) and label not in self.kept:
                self.leave_out(label, z=round(float(far["z"].abs().max()), 2))
        return survey

    def notes(self) -> list[Finding]:
        notes = []
        if differing := [label for label, reason in self.left_out.items() if "z" in reason]:
            notes.append(CANDIDATES_DIFFER(terms=differing, weighted=bool(self.options.weights)))
        if faults := [{"term": label} | reason for label, reason in self.left_out.items() if "z" not in reason]:
            notes.append(CANDIDATES_UNUSABLE(candidates=faults))
        return notes


def choose_terms(
    options: SurveyModelOptions,
    smp_data: Table,
    pop_data: Table,
    population_means: PopulationMeans,
    as_shares: Sequence[str] = (),
) -> Chosen:
    """The formula as it stands; or with `select`, those of its terms that both tables can serve and that are chosen."""
    formula = parse_formula(options, smp_data, pop_data, as_shares)
    if not options.select:
        return Chosen(formula)
    candidates = _Candidates(options, smp_data, formula)
    candidates.vet_in_survey()
    survey = candidates.vet_in_population(population_means)
    require_transformable(survey.y, options.selection_scale, options.selection_interval, options.selection_shift)
    terms = [
        Term(label, columns, candidates.factors[label], frozenset(candidates.of([label]).covariates))
        for label, columns in survey.design.term_columns.items()
        if label not in candidates.left_out
    ]
    selection = select_terms(
        survey.y,
        survey.matrix,
        terms,
        keep=candidates.kept,
        domains=survey.domain_codes,
        clusters=survey.cluster_codes,
        weights=survey.weights,
        transformation=options.selection_scale,
        interval=options.selection_interval,
        shift=options.selection_shift,
        method=options.select,
        seed=options.seed,
        intercept=formula.has_intercept,
    )
    notes = candidates.notes()
    if not selection.terms:
        notes.append(NOTHING_SELECTED())
    rows = [
        (0, "left out", label, "survey against census" if "z" in reason else "unusable", reason.get("z", np.nan))
        for label, reason in candidates.left_out.items()
    ]
    left_out = pd.DataFrame(rows, columns=["step", "change", "term", "by", "value"])
    trace = pd.concat([left_out, selection.trace], ignore_index=True).astype(selection.trace.dtypes)
    chosen = candidates.of(selection.terms)
    return Chosen(chosen, {"selected": formula.with_terms(selection.terms)}, {"selection": trace}, notes)
