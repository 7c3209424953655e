"""What a reader must know before using a result: what its own numbers show, then its warnings, then housekeeping."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saepipe._errors import listing
from saepipe.assess.comparison import Comparison
from saepipe.assess.layers import DOMAINS, OVERALL
from saepipe.report.series import Series
from saepipe.results.result import Result, described

WEAK_R2 = 0.1
SIGNIFICANT = 0.05
LOW_COVERAGE = 0.85
# Notes on how the files were read or the work was done. Any other warning counts as a concern.
_HOUSEKEEPING = re.compile(
    "|".join(
        [
            "got the suffix",
            "only when leading zeros",
            "A column was left out of the domain means",
            "The terms were selected by ML",
            "were replaced by a smooth function",
            "islands were linked to their nearest",
            "had no polygon or no id",
            "polygons? without an estimate",
            "simplified as in the maps",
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


def failed_tests(comparison: Comparison) -> np.ndarray:
    """Among many of Brown's tests one would fail by chance, so Bonferroni's limit applies."""
    p = comparison.tests["brown_p"]
    return (p < SIGNIFICANT / max(p.count(), 1)).to_numpy()


def _disagreements(comparison: Comparison) -> list[str]:
    places = {DOMAINS: "over the domains", OVERALL: "for the whole population"}
    failed = comparison.tests[failed_tests(comparison)].groupby("level", sort=False)["indicator"]
    parts = [f"{listing(names, quote=False)} {places.get(level, f'by {level}')}" for level, names in failed]
    note = (
        f"The model differs from the direct estimates by more than chance (Brown's test) in {'; '.join(parts)}. "
        "It may be biased, or its intervals too short."
    )
    return [note] if parts else []


def _short_intervals(result: Result) -> list[str]:
    if (scores := result.tables.get("cross_validation")) is None:
        return []
    # Two standard errors below the nominal 95%, and low enough to matter.
    limit = np.minimum(LOW_COVERAGE, 0.95 - 2 * np.sqrt(0.95 * 0.05 / scores.get("domains", np.inf)))
    low = scores[scores["coverage"] < limit]
    shown = [f"{row.indicator} ({row.coverage:.0%})" for row in low.itertuples()]
    note = (
        "In cross-validation, far fewer than 95% of the intervals hold the survey's value: "
        f"{listing(shown, quote=False)}. They may be too short for domains without a sample."
    )
    return [note] if shown else []


def _covariates_apart(result: Result) -> list[str]:
    """Those that no warning names already."""
    if (covariates := result.tables.get("covariates")) is None or "far" not in covariates:
        return []
    unnamed = [
        term for term in covariates["term"][covariates["far"]] if not any(term in text for text in result.warnings)
    ]
    note = f"The survey and the census differ in {listing(unnamed)}, which biases the estimates. Check their coding."
    return [note] if unnamed else []


def _imprecision(series: Series, limits: Sequence[float]) -> list[str]:
    publishable, count = series.publishable(limits), len(series.rows)
    if not series.has("cv") or count < 2 or 2 * publishable >= count:
        return []
    return [f"{series.title}: only {publishable:,} of the {count:,} estimates are precise enough to publish."]


def concerns_of(
    result: Result, comparison: Comparison | None, lead: Series, limits: Sequence[float], notes: Sequence[str] = ()
) -> Concerns:
    findings = _weak_model(result) + _covariates_apart(result) if described(result).is_model else []
    findings += _disagreements(comparison) if comparison else []
    findings += _short_intervals(result) + _imprecision(lead, limits)
    every = list(dict.fromkeys([*result.warnings, *(comparison.warnings if comparison else ()), *notes]))
    housekeeping = [text for text in every if _HOUSEKEEPING.search(text)]
    return Concerns(findings, [text for text in every if text not in housekeeping], housekeeping)
