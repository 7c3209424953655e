"""The table of areas for several responses: each as `fh` reads it, and the correlations of their sampling errors."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, suggestion
from saepipe.area.data.reading import AreaData, read_areas
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.inputs.checks import finite
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.options.area import MfhOptions

# Of a domain's correlation matrix. Below the first it was not rounded, but wrong; below the second it is singular.
IMPOSSIBLE_EIGENVALUE = -0.05
SMALLEST_EIGENVALUE = 1e-3
FEWEST_IN_COMMON = 3


@dataclass
class JointData:
    responses: list[AreaData]
    correlations: Array  # (domains, responses, responses), in the model's order
    notes: list[Finding]


def _columns_by_pair(vardir: dict[str, str], names: list[str]) -> dict[tuple[int, int], str]:
    """A variance belongs to a response paired with itself."""

    def plain(text: str) -> str:
        return folded(text).replace(" ", "")

    pairs = {plain(f"{names[j]},{names[k]}"): (min(j, k), max(j, k)) for j, k in np.ndindex(len(names), len(names))}
    pairs |= {plain(name): (j, j) for j, name in enumerate(names)}
    columns: dict[tuple[int, int], str] = {}
    for key, column in vardir.items():
        if plain(key) not in pairs:
            raise InputError(f"vardir: '{key}' is not a response, or a pair of them. {suggestion(key, names)}")
        if pairs[plain(key)] in columns:
            raise InputError(f"vardir: '{key}' is given twice. Keep one.")
        columns[pairs[plain(key)]] = column
    if absent := [name for j, name in enumerate(names) if (j, j) not in columns]:
        raise InputError(f"vardir has no variances for {listing(absent)}. Name a column for each response.")
    return columns


def _pair_correlations(one: AreaData, other: AreaData, covariances: Array, pooled: bool, notes: list[Finding]) -> Array:
    """In the model's order. Variances that were smoothed go with one correlation for all domains."""
    order = one.layout.order
    both, covariances = (one.sample.sampled & other.sample.sampled)[order], covariances[order]
    sds = np.sqrt(np.where(both, (one.sample.variances * other.sample.variances)[order], 1))
    known = both & ~np.isnan(covariances)
    if pooled and known.any():
        sizes = one.sample.sizes[order][known]
        return both * np.clip(sizes @ covariances[known] / (sizes @ sds[known]), -1, 1)
    if len(absent := one.layout.domains[both & ~known]):
        notes.append(checks.MISSING_COVARIANCES(first=one.response, second=other.response, domains=absent))
    return np.where(known, covariances, 0) / sds


def _positive_definite(correlations: Array, ids: Array, is_given: bool, notes: list[Finding]) -> Array:
    """Singular correlation matrices, shrunk towards the identity. One that is given and impossible is an error."""
    smallest = np.linalg.eigvalsh(correlations)[:, 0]
    if is_given and (impossible := smallest < IMPOSSIBLE_EIGENVALUE).any():
        raise InputError(
            f"vardir is no covariance matrix in {listing(ids[impossible])}. Check its covariances against its "
            "variances, and give those of all pairs: one that is left out counts as 0."
        )
    if not (singular := smallest < SMALLEST_EIGENVALUE).any():
        return correlations
    notes.append(checks.SINGULAR_COVARIANCES(domains=ids[singular], pooled=not is_given))
    kept = (1 - SMALLEST_EIGENVALUE) / (1 - np.minimum(smallest, SMALLEST_EIGENVALUE))[:, None, None]
    return kept * correlations + (1 - kept) * np.eye(correlations.shape[1])


def read_responses(table: Table, options: MfhOptions) -> JointData:
    """Each response as `fh` reads it, and the correlations of their sampling errors."""
    formulas = [ModelFormula.parse(text, table.columns, table.columns) for text in options.fixed]
    names = [formula.response_name for formula in formulas]
    if len(set(map(folded, names))) < len(names):
        raise InputError(f"fixed has the responses {listing(names)}. Give each of them one formula.")
    columns = _columns_by_pair(options.vardir, names)
    reserved = [
        *columns.values(),
        *(name for formula in formulas for name in formula.used_in(formula.response).values()),
    ]
    responses = [
        read_areas(table, options.of_response(text, columns[j, j]), reserved) for j, text in enumerate(options.fixed)
    ]
    notes = [note.with_fields(response=data.response) for data in responses for note in data.sample.notes]
    notes += dict.fromkeys(doubt for data in responses for doubt in data.doubts)
    domains = responses[0].layout.domains
    correlations = np.tile(np.eye(len(names)), (len(domains), 1, 1))
    for j, k in combinations(range(len(names)), 2):
        if (responses[j].sample.sampled & responses[k].sample.sampled).sum() < FEWEST_IN_COMMON:
            raise InputError(
                f"Fewer than {FEWEST_IN_COMMON} domains have both {names[j]} and {names[k]}, so their correlation "
                "cannot be estimated. Model them apart, with fh."
            )
        if column := columns.get((j, k)):
            covariances = finite(table.read([column]), column)
            found = _pair_correlations(responses[j], responses[k], covariances, bool(options.smooth_variances), notes)
            correlations[:, j, k] = correlations[:, k, j] = found
    correlations = _positive_definite(correlations, domains, not options.smooth_variances, notes)
    return JointData(responses, correlations, table.notes + notes)
