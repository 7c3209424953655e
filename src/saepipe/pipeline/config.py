"""The keys of the config. An analysis takes the options of its estimator, and a few more."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from saepipe._errors import suggestion
from saepipe.options.area import BenchmarkOptions, FhOptions, StepOptions
from saepipe.options.base import Count, Name, Names, Options, Whole, one_of
from saepipe.options.functions import NamedFunction
from saepipe.options.presentation import CV_LIMITS, CvLimits, MapOptions
from saepipe.options.reading import ReadOptions, existing_path
from saepipe.options.survey import DirectOptions, LaekenOptions, PayGapOptions, TailOptions, ThresholdOptions
from saepipe.options.unit import EbpOptions

DEMO_PREFIX = "demo:"
DEMO_FILES = {
    "survey": "survey.parquet",
    "census": "census.parquet",
    "truth": "truth.parquet",
    "districts": "districts.gpkg",
}


def _portable(path: str) -> str:
    if not path.strip() or re.search(r"[{}\x00-\x1f]", path):
        raise ValueError(f"{path!r} is empty, or has braces or control characters. Rename the file or folder.")
    return path.replace("\\", "/")


def _existing(path: str) -> str:
    if not path.startswith(DEMO_PREFIX):
        return existing_path(path).as_posix()
    if path.removeprefix(DEMO_PREFIX) not in DEMO_FILES:
        raise ValueError(
            f"'{path}' is not in the demo. {suggestion(path, [DEMO_PREFIX + name for name in DEMO_FILES])}"
        )
    return path


def _switch(value: Any) -> Any:
    """`true` stands for a group of options at their defaults, and `false` for none."""
    return {"true": {}, "yes": {}, "false": None, "no": None}.get(str(value).lower(), value)


Switch = BeforeValidator(_switch)
AnyPath = Annotated[Name, AfterValidator(_portable)]
InputPath = Annotated[AnyPath, AfterValidator(_existing)]


class FileTable(ReadOptions):
    path: InputPath


class AggregateTable(Options):
    aggregate: Name
    domains: Name
    weights: Name | None = None
    columns: Names | None = None


class CombineTable(Options):
    combine: Annotated[list[Name], Field(min_length=2, max_length=2)]
    pop_domains: Name = "domain"
    smp_domains: Name = "domain"


class TreatedTable(TailOptions):
    treat_outliers: Name
    treatment: Annotated[str, one_of("reweight", "replace", "shrink")]
    x_calib: Names | None = None
    seed: Whole = 123

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.treatment == "reweight" and self.weights is None:
            raise ValueError("treatment 'reweight' changes the weights. Name their column in weights.")
        if self.treatment != "reweight" and self.x_calib:
            raise ValueError(f"x_calib has no effect on treatment '{self.treatment}'. Leave it out.")


TableSpec = FileTable | AggregateTable | CombineTable | TreatedTable
# A derived table is recognised by the key that names what it is made from.
DERIVED: dict[str, type[TableSpec]] = {
    "aggregate": AggregateTable,
    "combine": CombineTable,
    "treat_outliers": TreatedTable,
}


class Shapes(Options):
    path: InputPath
    domain: Name
    layer: Name | None = None
    map_tab: Name | None = None
    islands: Annotated[str, one_of("isolated", "nearest")] = "isolated"


class Presentation(Options):
    """Set at the top for all analyses, or in an analysis for that one."""

    maps: Annotated[MapOptions | None, Switch] = MapOptions()
    cv_limits: CvLimits = CV_LIMITS
    report_indicators: Names = ["all"]
    notebook: InputPath | None = None


class Benchmark(BenchmarkOptions):
    benchmark: Any
    share: Name | None = None
    region: Name | None = None


class Analysis(Presentation):
    OPTIONS: ClassVar[type[Options]]
    TABLE_KEYS: ClassVar[tuple[str, ...]]

    estimator: str
    title: Name | None = None
    shards: Count | None = None
    compare_with: Name | None = None

    @property
    def options(self) -> Any:
        """The part that the library's estimator takes."""
        return self.OPTIONS.model_construct(**{key: getattr(self, key) for key in self.OPTIONS.model_fields})

    @property
    def functions(self) -> list[NamedFunction]:
        """The user's own: a threshold, and custom indicators."""
        given = [getattr(self, "threshold", None), *getattr(self, "custom", {}).values()]
        return [function for function in given if isinstance(function, NamedFunction)]

    @property
    def tables(self) -> dict[str, str]:
        return {key: name for key in self.TABLE_KEYS if (name := getattr(self, key))}


class DirectAnalysis(DirectOptions, Analysis):
    OPTIONS, TABLE_KEYS = DirectOptions, ("smp_data",)
    smp_data: Name


class EbpAnalysis(EbpOptions, Analysis):
    OPTIONS, TABLE_KEYS = EbpOptions, ("smp_data", "pop_data")
    smp_data: Name
    pop_data: Name
    benchmark: Benchmark | None = None


class FhAnalysis(FhOptions, Analysis):
    OPTIONS, TABLE_KEYS = FhOptions, ("combined_data", "cor_matrix")
    combined_data: Name
    cor_matrix: Name | None = None
    ci: dict[str, Name] | None = None
    step: Annotated[StepOptions | None, Switch] = None
    benchmark: Benchmark | None = None

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        self.check_extras(self.cor_matrix is not None, self.ci is not None)
        if self.step:
            self.step.check_model(self)


class LaekenAnalysis(LaekenOptions, Analysis):
    OPTIONS: ClassVar[type[Options]] = LaekenOptions
    TABLE_KEYS = ("data",)
    data: Name


class ThresholdAnalysis(ThresholdOptions, LaekenAnalysis):
    OPTIONS = ThresholdOptions


class PayGapAnalysis(PayGapOptions, LaekenAnalysis):
    OPTIONS = PayGapOptions


ANALYSES: dict[str, type[Analysis]] = {
    "direct": DirectAnalysis,
    "ebp": EbpAnalysis,
    "fh": FhAnalysis,
    **dict.fromkeys(("arpr", "arpt", "rmpg"), ThresholdAnalysis),
    **dict.fromkeys(("qsr", "gini"), LaekenAnalysis),
    "gpg": PayGapAnalysis,
}


class TopLevel(Presentation):
    results: AnyPath = "results"
    title: Name = "Small area estimates"
    seed: Whole = 123
    tables: dict[Name, Any] = {}
    shapes: Shapes | None = None
    truth: Name | None = None
    analyses: Annotated[dict[Name, Any], Field(min_length=1)]
