"""What comparing, benchmarking and withholding show."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding

LARGE_ADJUSTMENT = 0.2
_OUT_OF_ORDER = 1e-9  # relative to the value, or to 1; less is rounding
_INDICATORS = "{{ indicators | unique | listing(quote=false) }}"
# Regions, each with its year if there are years. Without regions there is one target for each year.
_REGIONS = (
    "{% if domains %}{{ domains | named(12, details) }}"
    "{% else %}the whole{% if years %} in {{ years | listing(quote=false) }}{% endif %}{% endif %}"
)

OTHER_POVERTY_LINE = Check(
    "other-poverty-line",
    "caution",
    "A model and its direct estimates have different poverty lines",
    "The model's poverty line is {{ model | figure(',.6g') }} but that of the direct estimates is "
    "{{ direct | figure(',.6g') }}, so their poverty indicators do not measure quite the same. "
    "Give both the same threshold.",
)
OTHER_POPULATION = Check(
    "other-population",
    "caution",
    "A model and its direct estimates seem to count different units, such as persons and households",
    "The model's population is {{ model | figure }}, but the weights of the direct estimates sum to "
    "{{ direct | figure }}, so the two may not measure the same. {% if cause == 'model_persons' %}"
    "The model counts persons, by pop_weights '{{ column }}', and the direct estimates seem to count households. "
    "Give them the weights times '{{ column }}', or leave pop_weights out.{% elif cause == 'direct_persons' %}"
    "If the direct estimates count persons and the census lists households, name the household's size in "
    "pop_weights, or give the direct estimates household weights.{% else %}"
    "Weight both to persons or both to households, and check that they cover the same areas.{% endif %}",
)
SAMPLE_CONTRADICTS_MODEL = Check(
    "sample-contradicts-model",
    "caution",
    "A model's estimate is further from the direct one than chance allows",
    "The sample contradicts the model's " + _INDICATORS + " in {% if domains %}"
    "{% if level %}{{ level }} {% endif %}{{ domains | named }}{% else %}the whole population{% endif %}. "
    "At worst, {{ indicators[0] }}{% if domains | length > 1 %} in {{ domains[:1] | named }}{% endif %}"
    "{% if year %} in {{ year }}{% endif %} is {{ model | figure(',.5g') }} against a direct "
    "{{ direct | figure(',.5g') }} (z = {{ z | figure('.1f') }}). Look for what the covariates miss there.",
)
LEVEL_NOT_COMPARED = Check(
    "level-not-compared",
    "caution",
    "The direct estimates lack the model's domains or one of its levels",
    "The model was not compared by {{ levels | listing }}, which the direct estimates lack. "
    "Give both the same domains and levels.",
)
NOTHING_COMPARED = Check(
    "nothing-compared",
    "caution",
    "The analysis in `compare_with` has no estimate in common with the model",
    "The analysis in compare_with has other domains, years or indicators, or its estimates are withheld, "
    "so nothing is compared with it.",
)
COMPARED_WITHOUT_VARIANCES = Check(
    "compared-without-variances",
    "caution",
    "The direct estimates have no variances to test a model by",
    "The direct estimates have no variances, so there are no z-scores. Estimate them with var=True.",
)
COMPARED_WITHOUT_MSE = Check(
    "compared-without-mse",
    "caution",
    "A model is tested without its own error",
    "The model has no MSEs, so the z-scores allow for the survey's error alone. Set mse=True.",
)
CROSS_VALIDATED_WITHOUT_VARIANCES = Check(
    "cross-validated-without-variances",
    "caution",
    "Cross-validation has no direct variances to take from the error",
    "No domain has a direct variance of " + _INDICATORS + ", so cross-validation cannot tell "
    "the model's error from the survey's. Compare models by the column distance.",
)
CROSS_VALIDATED_ERROR_ZERO = Check(
    "cross-validated-error-zero",
    "note",
    "The survey is too noisy to show a model's error",
    "The cross-validated error of " + _INDICATORS + " is 0 only in that the survey is too noisy "
    "to show it. Compare models by the column squared_error.",
)
BENCHMARK_SHARES_RESCALED = Check(
    "benchmark-shares-rescaled",
    "caution",
    "The shares of the population do not sum to 1",
    "The shares sum to {{ total | figure(',.6g') }} and were rescaled to 1. "
    "The benchmark is taken as a mean, not a sum.",
)
BENCHMARK_OTHER_SHARES = Check(
    "benchmark-other-shares",
    "caution",
    "`share` is not the population by which the model adds up its levels",
    "share differs from the population by which the model adds up its levels, so the benchmarked levels "
    "do not meet the targets exactly. Leave share out.",
)
BENCHMARK_LEAVES_OUT = Check(
    "benchmark-leaves-out",
    "caution",
    "An indicator is not benchmarked, since the direct estimates have it at other poverty lines",
    "Benchmarking leaves out " + _INDICATORS + ", which the direct estimates have only at other "
    "poverty lines, or under other names. Give both the same threshold.",
)
BENCHMARK_WITHOUT_TARGET = Check(
    "benchmark-without-target",
    "caution",
    "A region has no direct estimate to be benchmarked to",
    "There is no direct estimate for " + _REGIONS + ", whose domains were not benchmarked.",
)
BENCHMARK_ERROR_UNKNOWN = Check(
    "benchmark-error-unknown",
    "caution",
    "A target has no variance, so the benchmarked MSEs are too small",
    "The benchmarked MSEs leave out the unknown error of the target of " + _REGIONS + ". "
    "{% if has_variances %}Merge it with another region.{% else %}Estimate the targets with var=True.{% endif %}",
)
BENCHMARK_AT_BOUND = Check(
    "benchmark-at-bound",
    "caution",
    "Benchmarked estimates stop at the end of their range",
    "Benchmarking would take {{ indicator }} outside its range in {{ domains | named }}. It stops at the bound "
    "there, and the other domains make up for it. Type 'ratio' keeps small values above 0.",
)
BENCHMARK_MOVES_FAR = Check(
    "benchmark-moves-far",
    "caution",
    "A target is far from the model's own figure",
    "Benchmarking moves " + _INDICATORS + " by over {{ limit | figure('.0%') }}. {% if target == 'survey' %}"
    "Check that both weight the same population, and that the regions' samples are large enough.{% else %}"
    "Check that the benchmark is a {% if target == 'total' %}total{% else %}mean{% endif %} in the same unit."
    "{% endif %}",
    merges=("indicators",),
)
BENCHMARK_FOLLOWS = Check(
    "benchmark-follows",
    "note",
    "An indicator without a target is benchmarked with the one that it is a multiple of",
    "{{ indicator }} is benchmarked with {{ leader }}, so that the two still agree.",
)
BENCHMARK_TARGETS_DISAGREE = Check(
    "benchmark-targets-disagree",
    "caution",
    "A total's target is not that of its mean or rate times the model's population",
    "{{ indicator }} follows the benchmarked {{ leader }} and the model's population, and so differs from its own "
    "target{% if difference %} by up to {{ difference | figure('.1%') }}{% else %} slightly{% endif %}. "
    "The two targets imply another population. To meet that of {{ indicator }}, benchmark it without {{ leader }}.",
)
BENCHMARK_KEEPS_ORDER = Check(
    "benchmark-keeps-order",
    "caution",
    "A poverty indicator stops at another that it cannot pass, as the gap does at the rate",
    "Benchmarking would put {{ indicator }} and {{ other }} in the wrong order in {{ domains | named }}. "
    "{% if has_target %}{{ indicator }} stops at {{ other }} there, and the other domains make up for it."
    "{% else %}{{ indicator }} has no target, and is moved as far as {{ other }} there. Benchmark both.{% endif %}",
)
BENCHMARK_OUT_OF_ORDER = Check(
    "benchmark-out-of-order",
    "serious",
    "The targets make poverty indicators contradict each other, as a gap above the rate does",
    "The benchmarked {{ indicator }} and {{ other }} contradict each other in {% if level %}{{ level }} {% endif %}"
    "{{ domains | named }}, since their targets could not be met otherwise. Without negative incomes, "
    "severity ≤ gap ≤ rate, and none is higher at a lower line. Check the targets.",
)
BENCHMARK_ACROSS_DOMAINS = Check(
    "benchmark-across-domains",
    "note",
    "Groups that cut across domains are moved to add up to the benchmarked areas that hold them",
    "The groups of {{ levels | listing }} cut across domains, so they are moved to add up to the benchmarked whole, "
    "or to the areas in their ids. That ignores which domains moved most.",
)
WITHHELD = Check(
    "withheld",
    "note",
    "`min_sample` withholds direct estimates from few records",
    "Direct estimates from fewer than {{ minimum | counted('record') }} are withheld"
    "{% if count %}, in {{ count | counted('domain') }}{% endif %}.",
)
WITHHELD_WITHOUT_SIZES = Check(
    "withheld-without-sizes",
    "caution",
    "`min_sample` withholds direct estimates whose sample size is not known",
    "Direct estimates from fewer than {{ minimum | counted('record') }} are withheld, in "
    "{{ count | counted('domain') }}, and so are all whose sample size is not known. "
    "Give the table of areas a column n of sample sizes.",
)
WITHHELD_FURTHER = Check(
    "withheld-further",
    "note",
    "Further direct estimates are withheld, so that those from few records cannot be had by subtraction",
    "The direct estimates of {% if domains %}{{ domains | named(12, details) }}{% if whole %} and of {% endif %}"
    "{% endif %}{% if whole %}the whole sample{% endif %} are withheld too, since subtraction would otherwise reveal "
    "those from fewer than {{ minimum | counted('record') }}.",
)


def shown(value: float, digits: int) -> float:
    """Fields are published, so they keep no more significant digits than the text has."""
    return float(f"{value:.{digits}g}")


def region_fields(keys: pd.DataFrame, is_whole: bool) -> dict[str, list[str]]:
    """For the wordings that list regions, from the columns domain and perhaps year."""
    years = list(keys.get("year", []))
    if is_whole:
        return {"domains": [], "details": [], "years": years}
    return {"domains": list(keys["domain"]), "details": years, "years": []}


def contradiction(rows: pd.DataFrame, level: str | None, is_whole: bool) -> Finding:
    """From the contradicted rows of one level, or of the domains. The worst comes first in each list."""
    rows = rows.sort_values("z", key=abs, ascending=False, kind="stable")
    worst = rows.iloc[0]
    return SAMPLE_CONTRADICTS_MODEL(
        indicators=rows["indicator"].unique(),
        level=level,
        domains=[] if is_whole else rows["domain"].unique(),
        year=worst["year"] if pd.notna(worst.get("year")) else None,
        model=shown(worst["model"], 5),
        direct=shown(worst["direct"], 5),
        z=round(worst["z"], 1),
    )


def far_moves(indicator: str, before: Array, targets: Array, variances: Array, is_total: bool) -> list[Finding]:
    if not (np.abs(targets - before) > LARGE_ADJUSTMENT * np.abs(before)).any():
        return []
    target = "survey" if np.isfinite(variances).any() else "total" if is_total else "mean"
    return [BENCHMARK_MOVES_FAR(indicators=[indicator], limit=LARGE_ADJUSTMENT, target=target)]


def missed_target(indicator: str, leader: str, sums: Array, targets: Array) -> Finding:
    differences = np.abs(sums - targets)[targets != 0] / np.abs(targets[targets != 0])
    largest = round(float(np.nanmax(differences, initial=0)), 3)
    return BENCHMARK_TARGETS_DISAGREE(indicator=indicator, leader=leader, difference=largest)


def kept_in_order(
    indicator: str, stopped: Array, limits: Mapping[str, tuple[Array, Array]], ids: pd.Series, has_target: bool
) -> list[Finding]:
    """`stopped` has the values that a limit has set, and else NaN. `limits` are by the indicator that sets them."""
    return [
        BENCHMARK_KEEPS_ORDER(indicator=indicator, other=other, domains=ids[at_limit].unique(), has_target=has_target)
        for other, (low, high) in limits.items()
        if (at_limit := (stopped == low) | (stopped == high)).any()
    ]


def out_of_order(
    indicator: str, values: Array, limits: Mapping[str, tuple[Array, Array]], ids: pd.Series, level: str | None
) -> list[Finding]:
    allowed = _OUT_OF_ORDER * np.maximum(np.abs(values), 1)
    return [
        BENCHMARK_OUT_OF_ORDER(indicator=indicator, other=other, domains=ids[beyond].unique(), level=level)
        for other, (low, high) in limits.items()
        if (beyond := (values < low - allowed) | (values > high + allowed)).any()
    ]


def score_findings(scores: pd.DataFrame) -> list[Finding]:
    errors = scores["squared_error"]
    cases = [(CROSS_VALIDATED_WITHOUT_VARIANCES, errors.isna()), (CROSS_VALIDATED_ERROR_ZERO, errors <= 0)]
    return [check(indicators=scores["indicator"][applies]) for check, applies in cases if applies.any()]
