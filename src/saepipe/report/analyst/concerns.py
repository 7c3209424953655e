"""What a reader must know before using a result: what its own numbers show, then its warnings, then housekeeping."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from saepipe._errors import listing
from saepipe.assess.comparison import Comparison
from saepipe.assess.layers import DOMAINS, OVERALL
from saepipe.checks.finding import Finding
from saepipe.report.analyst.agreement import SIGNIFICANT, contradictions, failed_tests
from saepipe.report.meanings import headline_indicators
from saepipe.report.series import Series
from saepipe.results.bare import described
from saepipe.results.gathering import gathered
from saepipe.results.result import Result

WEAK_R2 = 0.1
STRONG_Z = 4
_TOLD_ABOVE = "The sample contradicts"
_BLANK_POLYGON = re.compile("polygons? without an estimate")
# Notes on how the files were read or the work was done. Any other warning counts as a concern.
_HOUSEKEEPING = re.compile(
    "|".join(
        [
            "got the suffix",
            "^'.*' ends in .* of notes, left out",
            "^In .* held the sums or means of other rows",
            "only when leading zeros",
            "A column was left out of the domain means",
            "The terms were selected by ML",
            "were replaced by a smooth function",
            "islands were linked to their nearest",
            "had no polygon or no id",
            "simplified as in the maps",
            "^The condition .* removed",
            "^Direct estimates from fewer than .* are withheld(, in .* domains?)?\\.$",
            "treated as outliers and .*: 0 records",
            "^The cross-validated error of .* is 0 only",
            "No installed font",
            "this version of matplotlib",
        ]
    )
)


@dataclass(frozen=True)
class Concerns:
    findings: list[str]
    warnings: list[str]
    housekeeping: list[str]

    @property
    def count(self) -> int:
        return len(self.findings) + len(self.warnings)


def _weak_model(result: Result) -> list[str]:
    """A finding if the model has no covariates, no significant term, or a low R²."""
    if result.coefficients.empty:
        return []
    slopes = result.coefficients[~result.coefficients.index.str.contains("Intercept")]
    known = (result.statistics.get(name, np.nan) for name in ("r2_marginal", "r2_fh", "r2_adjusted"))
    r2 = next((max(value, 0) for value in known if np.isfinite(value)), np.nan)
    effect = (
        "Estimates for domains with little or no sample are then close to the overall average, whatever the truth. "
        "Look for better covariates."
    )
    if slopes.empty:
        return [f"The model has no covariates. {effect}"]
    if slopes["p_value"].notna().any() and not (slopes["p_value"] < SIGNIFICANT).any():
        return [f"No term of the model is significant{f', and its R² is {r2:.2f}' * bool(np.isfinite(r2))}. {effect}"]
    return [f"The covariates explain little: R² is {r2:.2f}. {effect}"] if r2 < WEAK_R2 else []


def _in_words(indicators: Iterable[str], every: Sequence[Series]) -> str:
    """The report's leading indicators first."""
    meanings, wanted = {series.indicator: series.meaning for series in every}, list(dict.fromkeys(indicators))
    known = [meaning for name, meaning in meanings.items() if name in wanted]
    return listing([f"“{text}”" for text in known + [name for name in wanted if name not in meanings]], 3, quote=False)


def _disagreements(comparison: Comparison, every: Sequence[Series]) -> list[str]:
    places = {DOMAINS: "over the domains", OVERALL: "for the whole population"}
    failed = comparison.tests[failed_tests(comparison)].groupby("level", sort=False)["indicator"]
    parts = [f"{places.get(level, f'by {level}')} in {_in_words(names, every)}" for level, names in failed]
    note = (
        f"The model differs from the direct estimates by more than chance (Brown's test): {'; '.join(parts)}. "
        "It may be biased, or its intervals too short."
    )
    return [note] if parts else []


def _contradicted(result: Result, comparison: Comparison, every: Sequence[Series]) -> list[str]:
    """Among many indicators a few flags come by chance, so those of the lesser ones must be strong to lead a report."""
    leading = {every[0].indicator, *headline_indicators(result)}
    rows = [row for row in contradictions(comparison, every) if row["indicator"] in leading or abs(row["z"]) > STRONG_Z]
    if not rows:
        return []
    worst, series = rows[0], rows[0]["series"]
    places = list(dict.fromkeys(row["place"] for row in rows))
    when = f" in {worst['year']}" if isinstance(worst.get("year"), str) else ""
    return [
        f"The survey contradicts the model in {listing(places, 5, quote=False)}. At worst, “{series.meaning}”"
        f"{f' in {places[0]}' * (len(places) > 1)}{when} is {series.text(worst['model'])} against a direct "
        f"{series.text(worst['direct'])}. Look for what the covariates miss there."
    ]


def _covariates_apart(result: Result) -> list[str]:
    """Those that no warning names already."""
    if (covariates := result.tables.get("covariates")) is None or "far" not in covariates:
        return []
    far = covariates["term"][covariates["far"]]
    unnamed = [term for term in far if not any(term in text for text in result.warnings)]
    note = f"The survey and the census differ in {listing(unnamed)}, which biases the estimates. Check their coding."
    return [note] if unnamed else []


def concerns_of(
    result: Result,
    comparison: Comparison | None,
    every: Sequence[Series],
    limits: Sequence[float],
    notes: Sequence[Finding] = (),
) -> Concerns:
    """`every` holds the series of the domains, the leading one first."""
    findings = _weak_model(result) + _covariates_apart(result)
    findings += _disagreements(comparison, every) + _contradicted(result, comparison, every) if comparison else []
    lead, publishable, count = every[0], every[0].publishable(limits), len(every[0].rows)
    if lead.has("cv") and count > 1 and 2 * publishable < count:
        few = f"only {publishable:,}" if publishable else "none"
        findings.append(f"{lead.title}: {few} of the {count:,} estimates are precise enough to publish.")
    texts = gathered([*result.warnings, *(comparison.warnings if comparison else ()), *notes])
    texts = [text for text in texts if not (comparison and text.startswith(_TOLD_ABOVE))]
    is_survey = not described(result).is_model  # which is expected to miss some polygons, as a model is not
    housekeeping = [text for text in texts if _HOUSEKEEPING.search(text) or (is_survey and _BLANK_POLYGON.search(text))]
    return Concerns(findings, [text for text in texts if text not in housekeeping], housekeeping)
