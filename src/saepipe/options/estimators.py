"""The table of estimators. Nothing outside an estimator's own folder knows more of it than its row says."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from saepipe.checks.finding import Finding
from saepipe.options.area import FhAnalysisOptions, MfhOptions
from saepipe.options.base import EstimatorOptions
from saepipe.options.survey import LAEKEN, DirectOptions
from saepipe.options.unit import EblupOptions, EbpOptions, FlexOptions


class Outline(NamedTuple):
    """What reading an estimator's data tells of its result, without a fit."""

    domains: list[str]
    indicators: list[str]
    notes: list[Finding]
    tables: Mapping[str, Any]  # those of the result's tables that benchmarking reads
    statistics: Mapping[str, float] = {}  # those that are known before the fit, such as the poverty lines


class Variation(NamedTuple):
    """Wording for an option that changes the method."""

    key: str
    value: Any  # None stands for any that is set
    name: str  # a pattern around the name of the method
    sentence: str

    def applies(self, settings: Mapping[str, Any]) -> bool:
        return bool(settings.get(self.key)) if self.value is None else settings.get(self.key) == self.value


@dataclass(frozen=True)
class Estimator:
    name: str
    options: type[EstimatorOptions]
    tables: tuple[str, ...]  # the arguments that are tables; the first holds the survey or its estimates
    # "design" uses the survey alone, "unit" models its records, and "area" its direct estimates, which it repeats.
    approach: Literal["design", "unit", "area"]
    label: str  # in the column `estimator`
    title: str  # of its summary
    short_title: str  # beside an indicator
    method: str  # in a report's heading
    explanation: str  # for lay readers; a pattern for `variable` and the result's statistics
    variations: tuple[Variation, ...] = ()
    optional_tables: tuple[str, ...] = ()
    census: str | None = None  # the table of population records, which is streamed

    @property
    def is_model(self) -> bool:
        """Only a model can be benchmarked, cross-validated, and compared with direct estimates."""
        return self.approach != "design"

    def method_name(self, settings: Mapping[str, Any]) -> str:
        name = self.method
        for variation in self.variations:
            name = variation.name.format(name) if variation.applies(settings) else name
        return name

    def sentences(self, settings: Mapping[str, Any], statistics: Mapping[str, float], variable: str) -> list[str]:
        further = [variation.sentence for variation in self.variations if variation.applies(settings)]
        return [self.explanation.format(variable=variable, **statistics), *further]


def _design_based(name: str, title: str, options: type[EstimatorOptions], table: str = "data") -> Estimator:
    return Estimator(
        name=name,
        options=options,
        tables=(table,),
        approach="design",
        label="direct",
        title=title,
        short_title="direct",
        method="Direct survey estimates",
        explanation="They come from {units_in_sample:,} survey records of {variable}, without a model.",
    )


_FROM_CENSUS = (
    "A model learnt from {units_in_sample:,} survey records how {variable} depends on characteristics that the census "
    "also has, and predicted it for all {units_in_population:,} census records."
)
_CLUSTERED = "It allows for households of one cluster being alike."
_FROM_AREAS = (
    "Each domain's own survey estimate was combined with a prediction from its characteristics. "
    "The less precise the survey is in a domain, the more the prediction counts."
)
_ROWS = (
    _design_based("direct", "Direct estimation", DirectOptions, table="smp_data"),
    Estimator(
        name="flex",
        options=FlexOptions,
        tables=("smp_data", "pop_data"),
        census="pop_data",
        approach="unit",
        label="flex",
        title="Flexible unit-level model",
        short_title="flex",
        method="Flexible unit-level model (flex)",
        explanation=_FROM_CENSUS
        + " It lets the spread and the shape of incomes differ between households and domains.",
        variations=(Variation("cluster", None, "{}", _CLUSTERED),),
    ),
    Estimator(
        name="ebp",
        options=EbpOptions,
        tables=("smp_data", "pop_data"),
        census="pop_data",
        approach="unit",
        label="ebp",
        title="Empirical best prediction",
        short_title="EBP",
        method="Empirical best predictor (EBP)",
        explanation=_FROM_CENSUS,
        variations=(
            Variation("cluster", None, "{}, two-fold", _CLUSTERED),
            Variation("family", "binomial", "{}, binomial", "What it predicts is each record's probability."),
        ),
    ),
    Estimator(
        name="eblup",
        options=EblupOptions,
        tables=("smp_data", "pop_data"),
        approach="unit",
        label="eblup",
        title="Empirical best linear unbiased prediction",
        short_title="EBLUP",
        method="Unit-level EBLUP",
        explanation=(
            "A model learnt from {units_in_sample:,} survey records how {variable} depends on some characteristics, "
            "and predicted each domain's mean from its means of those."
        ),
    ),
    Estimator(
        name="fh",
        options=FhAnalysisOptions,
        tables=("combined_data",),
        optional_tables=("cor_matrix",),
        approach="area",
        label="fh",
        title="Fay–Herriot model",
        short_title="Fay–Herriot",
        method="Fay–Herriot model",
        explanation=_FROM_AREAS,
        variations=(
            Variation("correlation", "spatial", "Spatial {}", "The prediction also draws on the domain's neighbours."),
            Variation("years", None, "{} over time", "The prediction also draws on the domain's other years."),
            Variation("family", "binomial", "{}, binomial", "A sample without a single case counts as evidence too."),
        ),
    ),
    Estimator(
        name="mfh",
        options=MfhOptions,
        tables=("combined_data",),
        approach="area",
        label="fh",
        title="Multivariate Fay–Herriot model",
        short_title="Fay–Herriot",
        method="Multivariate Fay–Herriot model",
        explanation=_FROM_AREAS + " Each indicator also draws on the survey estimates of the others.",
    ),
    _design_based("arpr", "At-risk-of-poverty rate", LAEKEN["arpr"]),
    _design_based("arpt", "At-risk-of-poverty threshold", LAEKEN["arpt"]),
    _design_based("rmpg", "Relative median at-risk-of-poverty gap", LAEKEN["rmpg"]),
    _design_based("qsr", "Quintile share ratio", LAEKEN["qsr"]),
    _design_based("gini", "Gini coefficient", LAEKEN["gini"]),
    _design_based("gpg", "Gender pay gap", LAEKEN["gpg"]),
)
ESTIMATORS = {row.name: row for row in _ROWS}
