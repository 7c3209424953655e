"""What a reader must know before using a result: its findings, and those that only a report can make."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from saepipe.assess.comparison import Comparison
from saepipe.assess.layers import DOMAINS, OVERALL
from saepipe.checks.assessments import SAMPLE_CONTRADICTS_MODEL
from saepipe.checks.finding import Finding, gathered, with_accepted
from saepipe.checks.results import CONTRADICTION_IN_REPORT, FEW_PUBLISHABLE, MODEL_DIFFERS, weak_model
from saepipe.report.analyst.agreement import SIGNIFICANT, contradictions, failed_tests
from saepipe.report.meanings import headline_indicators
from saepipe.report.series import Series
from saepipe.results.findings import findings_of
from saepipe.results.result import Result

STRONG_Z = 4


@dataclass(frozen=True)
class Concerns:
    serious: list[Finding]
    cautions: list[Finding]
    accepted: list[Finding]
    notes: list[Finding]

    @classmethod
    def of(cls, findings: Sequence[Finding]) -> "Concerns":
        def at(level: str) -> list[Finding]:
            return [each for each in findings if each.is_open(level)]

        return cls(at("serious"), at("caution"), [each for each in findings if each.accepted], at("note"))

    @property
    def count(self) -> int:
        return len(self.serious) + len(self.cautions)


def _in_words(indicators: Iterable[str], every: Sequence[Series]) -> list[str]:
    """The report's leading indicators first."""
    meanings, wanted = {series.indicator: series.meaning for series in every}, list(dict.fromkeys(indicators))
    known = [meaning for name, meaning in meanings.items() if name in wanted]
    return [f"“{text}”" for text in known + [name for name in wanted if name not in meanings]]


def _disagreements(comparison: Comparison, every: Sequence[Series]) -> list[Finding]:
    scopes = {DOMAINS: "domains", OVERALL: "whole"}
    failed = comparison.tests[failed_tests(comparison)].groupby("level", sort=False)["indicator"]
    parts = [
        {"scope": scopes.get(level), "level": level, "indicators": _in_words(names, every)} for level, names in failed
    ]
    return [MODEL_DIFFERS(parts=parts)] if parts else []


def _contradicted(result: Result, comparison: Comparison, every: Sequence[Series]) -> list[Finding]:
    """Among many indicators a few flags come by chance, so those of the lesser ones must be strong to lead a report."""
    leading = {every[0].indicator, *headline_indicators(result)}
    rows = [row for row in contradictions(comparison, every) if row["indicator"] in leading or abs(row["z"]) > STRONG_Z]
    if not rows:
        return []
    worst, series = rows[0], rows[0]["series"]
    finding = replace(SAMPLE_CONTRADICTS_MODEL, wording=CONTRADICTION_IN_REPORT)(
        places=dict.fromkeys(row["place"] for row in rows).keys(),
        meaning=series.meaning,
        year=worst["year"] if isinstance(worst.get("year"), str) else None,
        model=series.text(worst["model"]),
        direct=series.text(worst["direct"]),
    )
    return [finding]


def concerns_of(
    result: Result,
    comparison: Comparison | None,
    every: Sequence[Series],
    limits: Sequence[float],
    notes: Sequence[Finding] = (),
    accepted: Collection[str] = (),
) -> Concerns:
    """`every` holds the series of the domains, the leading one first."""
    own = weak_model(result.coefficients, result.statistics, SIGNIFICANT)
    given = [*findings_of(result), *(comparison.findings if comparison else ()), *notes]
    if comparison:
        own += _disagreements(comparison, every) + _contradicted(result, comparison, every)
        given = [each for each in given if each.code != SAMPLE_CONTRADICTS_MODEL.code]
    lead, publishable, count = every[0], every[0].publishable(limits), len(every[0].rows)
    if lead.has("cv") and count > 1 and 2 * publishable < count:
        own.append(FEW_PUBLISHABLE(title=lead.title, publishable=publishable, count=count))
    return Concerns.of(gathered(with_accepted(own + given, accepted)))
