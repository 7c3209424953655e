"""What a result is, in plain words."""

from saepipe._errors import counted
from saepipe.report.series import variable_of
from saepipe.results.result import Result, described, group_of, has_mse


def method_name(result: Result) -> str:
    return described(result).method_name(result.settings)


def introduction(result: Result, meanings: list[str]) -> list[str]:
    domains = result.estimates["domain"].nunique()
    subject = f"“{meanings[0]}”" + (
        f" and {counted(len(meanings) - 1, 'other indicator')}" if len(meanings) > 1 else ""
    )
    where = f"{counted(domains, 'domain')} (areas or groups)" if domains else "the whole population"
    method = described(result).sentences(result.settings, result.statistics, variable_of(result))
    sentences = [f"This report gives estimates of {subject} for {where}.", *method]
    if unsampled := result.estimates["domain"][~result.estimates["in_sample"]].nunique():
        sentences.append(
            f"For {counted(int(unsampled), 'domain')} without usable survey data, the estimate rests on the model "
            "alone."
        )
    if "threshold" in result.statistics and any(group_of(result, name) == "poverty" for name in result.indicators):
        line = result.statistics["threshold"]
        sentences.append(
            f"The poverty line is {line:,.2f}.".replace(".00.", ".")
            if line >= 100
            else f"The poverty line is {line:.4g}."
        )
    if "benchmark" in result.tables:
        sentences.append("Estimates marked “benchmarked” were adjusted to agree with a known figure for a larger area.")
    if treated := result.statistics.get("records_treated"):
        sentences.append(
            f"Before the estimation, {counted(int(treated), 'survey record')} with an outlying income had to be "
            "treated."
        )
    if not has_mse(result):
        sentences.append("No uncertainty was estimated, so nothing here says how reliable the estimates are.")
    return sentences
