"""A result's domains, levels and whole as layers of rows, and which layer of another result holds the same areas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._errors import InputError
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import CATALOGUE, family_of
from saepipe.inputs.domains import loose_key, match_ids
from saepipe.inputs.source import folded
from saepipe.results.bare import BareResult, described
from saepipe.results.levels import level_names, rows_at

DOMAINS, OVERALL = "domain", "overall"
SAME_AREAS = 0.5  # the share of ids in common, from which two columns of different names are taken for one
# Persons are so many times their households. A wider gap tells of weights on some other scale, and nothing of the unit.
CLEAR_GAP, OTHER_SCALE = 1.5, 12.0
NORMALISED = 1.25  # up to this mean, weights are not meant to add up to a population
ALIKE = 0.2


@dataclass(frozen=True)
class Layer:
    level: str
    columns: frozenset[str]  # the names that the user's tables have for it
    rows: pd.DataFrame

    @property
    def sampled_ids(self) -> list[str]:
        return list(self.rows["domain"][self.rows["in_sample"]].unique())


def layers_of(result: BareResult) -> list[Layer]:
    """The domains and the levels, without the whole."""
    settings, keys = result.settings, ("smp_domains", "pop_domains", "domains", "breakdown")
    reported = settings.get("level") or settings.get("aggregate_to")
    columns = [reported] if reported else [settings[key] for key in keys if settings.get(key)]
    layers = [Layer(DOMAINS, frozenset(map(folded, columns)), result.estimates)] if len(result.estimates) else []
    for name in level_names(result.tables):
        layers.append(Layer(name, frozenset([folded(name)]), rows_at(result.tables["levels"], name)))
    return layers


def whole_of(result: BareResult) -> Layer:
    return Layer(OVERALL, frozenset(), result.overall.assign(domain=OVERALL))


def overlap(ids: Sequence[str], others: Sequence[str]) -> float:
    """Jaccard's index of two sets of ids, whatever their spelling."""
    ours, theirs = set(map(loose_key, ids)), set(map(loose_key, others))
    return len(ours & theirs) / max(len(ours | theirs), 1)


def paired_layers(model: BareResult, direct: BareResult) -> dict[str, Layer]:
    """The direct layer for each level of the model that has one.

    The column's name decides. Ids do so only among the layers that are left, and never between two levels:
    regions 1 to 9 are not districts 1 to 9, nor is urban 0/1 the same as female 0/1.
    """
    ours, theirs = layers_of(model), layers_of(direct)
    candidates = []
    for own in ours:
        for other in theirs:
            common = overlap(own.sampled_ids, other.sampled_ids)
            same_name = bool(own.columns & other.columns) and common > 0
            if same_name or (common >= SAME_AREAS and DOMAINS in (own.level, other.level)):
                candidates.append((same_name + common, own.level, other))
    pairs: dict[str, Layer] = {}
    for _, level, other in sorted(candidates, key=lambda candidate: -candidate[0]):
        if level not in pairs and all(other is not taken for taken in pairs.values()):
            pairs[level] = other
    return pairs | {OVERALL: whole_of(direct)}


def respelt(rows: pd.DataFrame, like: pd.DataFrame, notes: list[Finding]) -> pd.DataFrame:
    """Direct rows with the ids and years as the model spells them, less those that the model lacks."""
    if "year" in like and "year" not in rows:
        raise InputError("The model has years and the direct estimates have none. Estimate them with years too.")
    if "year" in rows and "year" not in like:
        if rows["year"].nunique() > 1:
            raise InputError("The direct estimates have several years and the model has one. Choose it with subset().")
        rows = rows.drop(columns="year")
    for key in like.columns.intersection(["domain", "year"]):
        ids, known = rows[key].unique(), np.asarray(like[key].unique())
        found = match_ids(ids, known, "the direct estimates", "the model", notes)
        spelling = dict(zip(ids[found >= 0], known[found[found >= 0]], strict=True))
        rows = rows.assign(**{key: rows[key].map(spelling).astype("str")}).dropna(subset=key)
    return rows


def require_design_based(direct: object, role: str) -> None:
    if not isinstance(direct, BareResult) or described(direct).is_model:
        raise InputError(f"{role} must be a design-based result. Pass that of direct() or of a Laeken function.")


def lines_of(indicator: str, model: BareResult, direct: BareResult) -> tuple[float, float]:
    """The two results' poverty lines for an indicator; NaN where it has none, or the line is a column."""
    family = family_of(indicator, model.settings)
    if family not in CATALOGUE or not CATALOGUE[family].uses_line:
        return np.nan, np.nan
    key = "threshold" + indicator.removeprefix(family)
    return model.statistics.get(key, np.nan), direct.statistics.get(key, np.nan)


def line_notes(indicators: Sequence[str], model: BareResult, direct: BareResult) -> list[Finding]:
    lines = dict.fromkeys(lines_of(name, model, direct) for name in indicators)
    return [
        checks.OTHER_POVERTY_LINE(model=checks.shown(ours, 6), direct=checks.shown(theirs, 6))
        for ours, theirs in lines
        if abs(ours - theirs) > 1e-9 * abs(ours)
    ]


def population_notes(model: BareResult, direct: BareResult) -> list[Finding]:
    """A warning if the model's population and the sum of the survey's weights seem to count different units."""
    domains, direct_total = model.tables.get("domains"), direct.statistics.get("sum_of_weights")
    if domains is None or not direct_total or direct_total <= NORMALISED * direct.statistics["units_in_sample"]:
        return []
    column = next((name for name in ("population", "N") if name in domains), None)
    if column is None or "year" in domains or not (model_total := float(domains[column].sum())) > 0:
        return []
    if not CLEAR_GAP <= max(direct_total / model_total, model_total / direct_total) <= OTHER_SCALE:
        return []
    sizes, rows = model.settings.get("pop_weights"), model.statistics.get("units_in_population")
    cause = None
    if sizes and rows and abs(direct_total / rows - 1) < ALIKE:
        cause = "model_persons"
    elif rows and not sizes and direct_total > model_total:
        cause = "direct_persons"
    return [checks.OTHER_POPULATION(model=round(model_total), direct=round(direct_total), cause=cause, column=sizes)]
