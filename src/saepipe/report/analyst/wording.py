"""What a result is, in plain words."""

from collections.abc import Sequence

from saepipe._errors import counted
from saepipe.checks.prepared import ROWS_FILTERED
from saepipe.report.meanings import poverty_lines, variable_of
from saepipe.report.series import Series, in_time_order
from saepipe.results.bare import described, group_of, has_mse, main_estimator
from saepipe.results.findings import findings_of
from saepipe.results.levels import level_names
from saepipe.results.result import Result


def method_name(result: Result) -> str:
    return described(result).method_name(result.settings)


def _amount(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if value >= 100 else f"{value:.4g}"


def _lines(result: Result) -> list[str]:
    if not any(group_of(result, name) == "poverty" for name in result.indicators):
        return []
    lines = poverty_lines(result)
    if "" in lines:
        return [f"The poverty line is {_amount(lines[''])}."]
    if lines:
        texts = [_amount(value) + f" ({name})" * (name != f"{value:g}") for name, value in lines.items()]
        if len(texts) == 1:
            return [f"The poverty line is {texts[0]}."]
        return [f"The poverty lines are {', '.join(texts[:-1])} and {texts[-1]}."]
    column = result.settings.get("threshold")
    return [f"Each record has its own poverty line, in “{column}”."] if isinstance(column, str) else []


def introduction(result: Result, every: Sequence[Series]) -> list[str]:
    """A report's first sentences: what was estimated, how, and what was done to the data."""
    statistics = result.statistics
    meanings = list(dict.fromkeys(series.meaning for series in every))
    what = f"“{meanings[0]}”" + f" and {counted(len(meanings) - 1, 'other indicator')}" * (len(meanings) > 1)
    domains = result.estimates["domain"].nunique()
    where = f"{counted(domains, 'domain')} (areas or groups)" if domains else "the whole population"
    if levels := level_names(result.tables):
        where += f", and by {' and by '.join(levels)}"
    years = in_time_order(list(dict.fromkeys(series.year for series in reversed(every) if series.year)))
    when = f", from {years[0]} to {years[-1]}" if len(years) > 1 else ""
    sentences = [f"This report gives estimates of {what} for {where}{when}."]
    sentences += described(result).sentences(result.settings, statistics, variable_of(result))
    own = result.estimates[result.estimates["estimator"] == main_estimator(result)]
    unsampled = int((~own.groupby("domain")["in_sample"].any()).sum())
    if unsampled and described(result).is_model:
        sentences.append(
            f"For {counted(unsampled, 'domain')} without usable survey data, the estimate rests on the model alone."
        )
    sentences += _lines(result)
    if "benchmark" in result.tables:
        sentences.append("Estimates marked “benchmarked” were adjusted to agree with a figure for a larger area.")
    if filters := [str(each) for each in findings_of(result) if each.code == ROWS_FILTERED.code]:
        sentences += filters
    elif filtered := statistics.get("rows_filtered"):
        sentences.append(f"A filter (“where”) removed {counted(int(filtered), 'row')} before the estimation.")
    if treated := statistics.get("records_treated"):
        sentences.append(
            f"Before the estimation, {counted(int(treated), 'survey record')} with an outlying income had to be "
            "treated."
        )
    if any(own.withheld.any() for series in every for own in (series, series.direct) if own):
        limit = f"fewer than {statistics['min_sample']:,.0f}" if "min_sample" in statistics else "too few"
        sentences.append(f"Direct estimates from {limit} records are withheld.")
    if not has_mse(result):
        sentences.append("No uncertainty was estimated, so nothing here says how reliable the estimates are.")
    return sentences
