"""Options of the design-based estimators."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.base import (
    Count,
    Domains,
    EstimatorOptions,
    IndicatorOptions,
    Interval,
    Name,
    Names,
    Options,
    Positive,
    Probability,
    Replicates,
    Whole,
    as_list,
    indicator_names,
    one_of,
)

_DESIGN_COLUMNS = ("weights", "design", "cluster", "x_calib")
IntervalType = Annotated[str, one_of("perc", "norm", "basic", percentile="perc", normal="norm")]


def _totals(value: Any) -> Any:
    if value is None:
        raise ValueError("None is no total. Give the population's totals.")
    if hasattr(value, "items"):
        return {str(key): _totals(item) for key, item in value.items()}
    return [float(item) for item in value] if hasattr(value, "__len__") and not isinstance(value, str) else float(value)


Totals = Annotated[Any, BeforeValidator(_totals)]


class DesignOptions(EstimatorOptions):
    weights: Name | None = None
    design: Name | None = None
    cluster: Name | None = None
    var: Annotated[bool, BeforeValidator(lambda value: True if str(value) == "bootstrap" else value)] = False
    boot_type: Annotated[str, one_of("naive", "calibrate", "rescaled", calibrated="calibrate")] = "naive"
    B: Replicates = 50
    ci_type: IntervalType = "norm"
    alpha: Probability = 0.05
    x_calib: Names | None = None
    totals: Totals | None = None
    seed: Whole = 123
    na_rm: bool = False
    cpus: Count = 1

    @property
    def planned_replicates(self) -> int:
        return self.B if self.var else 0

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.boot_type == "calibrate" and not self.x_calib:
            raise ValueError("boot_type 'calibrate' needs x_calib, the columns to calibrate on.")
        if self.totals is not None and not self.x_calib:
            raise ValueError("totals needs x_calib, the columns that the totals belong to.")
        if self.x_calib and self.boot_type == "naive":
            raise ValueError("x_calib has no effect on the naive bootstrap. Set boot_type to 'calibrate'.")


class DirectOptions(DesignOptions, IndicatorOptions):
    COLUMNS = {"smp_data": ("y", "smp_domains", "gender", "line_columns", *_DESIGN_COLUMNS)}

    y: Name
    smp_domains: Domains
    indicators: Annotated[list[str], indicator_names((*CATALOGUE, "gpg"))] | None = None
    gender: Name | None = None
    female: Name | None = None

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if "gpg" in self.built_in and self.gender is None:
            raise ValueError("The indicator 'gpg' needs gender, the column that tells women from men.")


class LaekenOptions(DesignOptions):
    COLUMNS = {"data": ("inc", "breakdown", "years", "gender", *_DESIGN_COLUMNS)}

    inc: Name
    breakdown: Domains | None = None
    years: Name | None = None
    B: Replicates = 100
    ci_type: IntervalType = "perc"

    @property
    def has_domains(self) -> bool:
        return self.breakdown is not None


def _shares_of_median(value: Any) -> float | list[float]:
    shares = [float(share) for share in as_list(value) if share is not None]
    if not shares or not all(0 < share <= 2 for share in shares):
        raise ValueError(f"{value!r} is no share of the median. Give a number such as 0.6, or a list of them.")
    return list(dict.fromkeys(shares)) if hasattr(value, "__len__") and not isinstance(value, str) else shares[0]


class ThresholdOptions(LaekenOptions):
    p: Annotated[Any, BeforeValidator(_shares_of_median)] = 0.6


class PayGapOptions(LaekenOptions):
    gender: Name
    female: Name | None = None
    method: Annotated[str, one_of("mean", "median")] = "mean"


LAEKEN: dict[str, type[LaekenOptions]] = {
    "arpr": ThresholdOptions,
    "arpt": ThresholdOptions,
    "rmpg": ThresholdOptions,
    "qsr": LaekenOptions,
    "gini": LaekenOptions,
    "gpg": PayGapOptions,
}


class CalibrationOptions(Options):
    x_calib: Names
    weights: Name | None = None
    totals: Totals
    method: Annotated[str, one_of("raking", "linear", "logit")] = "raking"
    bounds: Interval = (0, 10)

    def model_post_init(self, _: Any) -> None:
        if not self.bounds[0] < 1 < self.bounds[1]:
            raise ValueError(f"bounds: {self.bounds} must lie on both sides of 1, as (0.5, 2) does.")


class TailOptions(Options):
    inc: Name
    weights: Name | None = None
    groups: Name | None = None
    k: Count | None = None
    x0: Positive | None = None
    method: Annotated[str, one_of("pdc", "ise", "hill")] = "pdc"
    alpha: Probability = 0.01
    na_rm: bool = False

    def model_post_init(self, _: Any) -> None:
        if self.k is not None and self.x0 is not None:
            raise ValueError("k and x0 both say where the tail begins. Give only one.")
