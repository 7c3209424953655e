"""What a result is, in plain words."""

from saepipe._errors import counted
from saepipe.report.series import variable_of
from saepipe.results.result import Result, group_of, has_mse


def method_name(result: Result) -> str:
    if result.kind == "fh":
        spatial = result.settings["correlation"] == "spatial"
        return "Spatial Fay–Herriot model" if spatial else "Fay–Herriot model"
    return "Empirical best predictor (EBP)" if result.kind == "ebp" else "Direct survey estimates"


def _method_sentences(result: Result) -> list[str]:
    statistics = result.statistics
    if result.kind == "ebp":
        return [
            f"A model learnt from {statistics['units_in_sample']:,} survey records how {variable_of(result)} "
            "depends on "
            "characteristics that the census also has, and predicted it for all "
            f"{statistics['units_in_population']:,} census records."
        ]
    if result.kind == "fh":
        neighbours = " and from its neighbours" if result.settings["correlation"] == "spatial" else ""
        return [
            f"Each domain's own survey estimate was combined with a prediction from its characteristics{neighbours}. "
            "The less precise the survey is in a domain, the more the prediction counts."
        ]
    return [
        f"They come from {statistics['units_in_sample']:,} survey records of {variable_of(result)}, without a model."
    ]


def introduction(result: Result, meanings: list[str]) -> list[str]:
    domains = result.estimates["domain"].nunique()
    subject = f"“{meanings[0]}”" + (
        f" and {counted(len(meanings) - 1, 'other indicator')}" if len(meanings) > 1 else ""
    )
    where = f"{counted(domains, 'domain')} (areas or groups)" if domains else "the whole population"
    sentences = [f"This report gives estimates of {subject} for {where}.", *_method_sentences(result)]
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
