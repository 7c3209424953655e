"""Options of the design-based estimators."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.base import (
    Count,
    Domains,
    EstimatorOptions,
    IndicatorOptions,
    Interval,
    Levels,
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

_DESIGN_COLUMNS = (
    "weights",
    "design",
    "cluster",
    "x_calib",
    "fpc",
    "subpopulation",
    "levels",
    "years",
    "replicate_columns",
)
USUAL_REPLICATE_WEIGHTS = 80  # for planning, where a pattern hides their number
IntervalType = Annotated[str, one_of("perc", "norm", "basic", "t", percentile="perc", normal="norm")]


def _totals(value: Any) -> Any:
    if value is None:
        raise ValueError("None is no total. Give the population's totals.")
    if hasattr(value, "items"):
        return {str(key): _totals(item) for key, item in value.items()}
    return [float(item) for item in value] if hasattr(value, "__len__") and not isinstance(value, str) else float(value)


Totals = Annotated[Any, BeforeValidator(_totals)]


def _replicate_scale(value: Any) -> float | list[float]:
    try:
        scales = [float(scale) for scale in as_list(value)]
    except (TypeError, ValueError):
        scales = []
    if not any(scales) or not all(0 <= scale < float("inf") for scale in scales):
        raise ValueError(f"{value!r} is no scale. Give a positive number, or one number for each replicate.")
    return scales if len(scales) > 1 else scales[0]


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
    var_method: Annotated[str, one_of("bootstrap", "linearised", linearized="linearised")] = "bootstrap"
    fpc: Name | None = None
    lonely_psu: Annotated[str, one_of("adjust", "certainty", "units")] | None = None
    subpopulation: Name | None = None
    levels: Levels | None = None
    years: Name | None = None
    replicate_weights: Annotated[Names, Field(min_length=1)] | None = None
    replicate_type: Annotated[str, one_of("bootstrap", "brr", "fay", "jk1", "sdr")] = "bootstrap"
    fay_rho: Annotated[float, Field(ge=0, lt=1)] | None = None
    replicate_scale: Annotated[Any, BeforeValidator(_replicate_scale)] | None = None

    @property
    def variance_from(self) -> str:
        """`bootstrap`, `linearised` or `replicate_weights`."""
        return "replicate_weights" if self.replicate_weights else self.var_method

    @property
    def replicate_columns(self) -> list[str]:
        """Those that are named in full."""
        return [name for name in self.replicate_weights or [] if "*" not in name and "?" not in name]

    @property
    def has_percentiles(self) -> bool:
        """Whether the replicates spread as the estimate does, which only those of a bootstrap do."""
        if self.replicate_weights:
            return self.replicate_type == "bootstrap" and self.replicate_scale is None
        return self.var_method == "bootstrap"

    @property
    def planned_replicates(self) -> int:
        if self.replicate_weights:
            all_named = self.replicate_columns == self.replicate_weights
            return len(self.replicate_weights) if all_named else USUAL_REPLICATE_WEIGHTS
        return self.B if self.var and self.var_method == "bootstrap" else 0

    def _settle(self, **values: Any) -> None:
        """Fill in what follows from other options, so that a result's settings say what was done."""
        self.__dict__.update(values)

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.variance_from != "bootstrap":
            self._settle(var=True)
        if self.boot_type == "calibrate" and not self.x_calib:
            raise ValueError("boot_type 'calibrate' needs x_calib, the columns to calibrate on.")
        if self.totals is not None and not self.x_calib:
            raise ValueError("totals needs x_calib, the columns that the totals belong to.")
        if self.x_calib and self.boot_type == "naive" and self.variance_from == "bootstrap":
            raise ValueError("x_calib has no effect on the naive bootstrap. Set boot_type to 'calibrate'.")
        if self.totals is not None and self.years and self.var:
            raise ValueError("totals cannot serve several years. Leave it out to use each year's own weighted totals.")
        self._check_replicate_weights()
        if self.fpc and self.var and self.variance_from == "bootstrap" and self.boot_type != "rescaled":
            raise ValueError(
                f"The '{self.boot_type}' bootstrap cannot take fpc. "
                "Set boot_type to 'rescaled', which also takes x_calib, or var_method to 'linearised'."
            )
        if self.ci_type in ("perc", "basic") and not self.has_percentiles:
            if self.ci_type != type(self).model_fields["ci_type"].default:
                raise ValueError(f"ci_type '{self.ci_type}' needs the replicates of a bootstrap. Set it to 't'.")
            self._settle(ci_type="t")

    def _check_replicate_weights(self) -> None:
        if not self.replicate_weights:
            for key in ("replicate_type", "fay_rho", "replicate_scale"):
                if getattr(self, key) != DesignOptions.model_fields[key].default:
                    raise ValueError(f"{key} needs replicate_weights, the columns that it describes.")
            return
        for key in ("fpc", "lonely_psu"):
            if getattr(self, key):
                raise ValueError(f"{key} cannot change replicate_weights, which hold the whole design. Leave it out.")
        if self.fay_rho is not None and self.replicate_type != "fay":
            raise ValueError("fay_rho belongs to Fay's method. Set replicate_type to 'fay'.")
        if self.replicate_type == "fay" and (self.fay_rho is None) == (self.replicate_scale is None):
            raise ValueError("replicate_type 'fay' needs either fay_rho, such as 0.5, or replicate_scale.")


class DirectOptions(DesignOptions, IndicatorOptions):
    COLUMNS = {"smp_data": ("y", "smp_domains", "gender", "line_columns", *_DESIGN_COLUMNS)}

    y: Name
    smp_domains: Domains
    indicators: Annotated[list[str], indicator_names((*CATALOGUE, "gpg"))] | None = None
    gender: Name | None = None
    female: Name | None = None
    covariances: bool = False

    def model_post_init(self, context: Any) -> None:
        if self.covariances:
            self._settle(var=True)
        super().model_post_init(context)
        if "gpg" in self.built_in and self.gender is None:
            raise ValueError("The indicator 'gpg' needs gender, the column that tells women from men.")
        if "arpt" in self.built_in and self.line_columns:
            raise ValueError("The indicator 'arpt' is one line for all, but threshold names a column. Leave one out.")
        if self.custom and self.variance_from == "linearised":
            raise ValueError(
                "A custom indicator cannot be linearised. "
                "Set var_method to 'bootstrap' and boot_type to 'rescaled', or give replicate_weights."
            )
        if self.covariances and len(self.labels) < 2:
            raise ValueError("covariances are those between a domain's indicators. Ask for at least two.")


class LaekenOptions(DesignOptions):
    COLUMNS = {"data": ("inc", "breakdown", "gender", *_DESIGN_COLUMNS)}

    inc: Name
    breakdown: Domains | None = None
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
