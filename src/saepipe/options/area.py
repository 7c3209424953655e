"""Options of the Fay–Herriot family, and the table of the combinations that have a method."""

from collections.abc import Collection
from typing import Annotated, Any, NamedTuple

from saepipe._errors import InputError
from saepipe.options.base import (
    Count,
    Domains,
    EstimatorOptions,
    Interval,
    Name,
    Options,
    Positive,
    Switch,
    Whole,
    one_of,
)

LIKELIHOOD = ("reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl")
ROBUST = ("reblup", "reblupbc")
PLAIN_CRITERIA = ("AIC", "BIC", "KIC")
BOOTSTRAP_CRITERIA = ("AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2")
_SPATIAL_MSES = ("analytical", "spatialparboot", "spatialparbootbc")


class Variant(NamedTuple):
    methods: tuple[str, ...]
    correlation: str
    transformation: str
    backtransformation: str | None
    mse_types: tuple[str, ...]

    def __str__(self) -> str:
        scale = f"{self.transformation} ({self.backtransformation})" if self.backtransformation else "no"
        return (
            f"method {'/'.join(self.methods)}, correlation {self.correlation}, transformation {scale}: "
            f"mse_type {'/'.join(self.mse_types)}"
        )


# Where backtransformation or mse_type is left out, the first that fits is taken.
VARIANTS = (
    Variant(LIKELIHOOD, "no", "no", None, ("analytical",)),
    Variant(LIKELIHOOD, "no", "log", "bc_crude", ("analytical",)),
    Variant(("ml",), "no", "log", "bc_sm", ("analytical",)),
    Variant(LIKELIHOOD, "no", "arcsin", "bc", ("boot",)),
    Variant(LIKELIHOOD, "no", "arcsin", "naive", ("jackknife", "weighted_jackknife", "boot")),
    Variant(LIKELIHOOD, "no", "logit", "bc", ("boot",)),
    Variant(LIKELIHOOD, "no", "logit", "naive", ("boot",)),
    Variant(("reml",), "spatial", "no", None, (*_SPATIAL_MSES, "spatialnonparboot", "spatialnonparbootbc")),
    Variant(("ml",), "spatial", "no", None, _SPATIAL_MSES),
    Variant(ROBUST, "no", "no", None, ("pseudo", "boot")),
    Variant(ROBUST, "spatial", "no", None, ("pseudo", "boot")),
    Variant(("me",), "no", "no", None, ("jackknife",)),
)
MSE_TYPES = tuple(dict.fromkeys(name for variant in VARIANTS for name in variant.mse_types))


class FhOptions(EstimatorOptions):
    COLUMNS = {"combined_data": ("vardir", "domains", "eff_smpsize", "smooth_variances")}

    fixed: str
    vardir: Name
    domains: Domains | None = None
    method: Annotated[str, one_of(*LIKELIHOOD, *ROBUST, "me")] = "reml"
    interval: Interval | None = None
    k: Positive = 1.345
    mult_constant: Positive = 1
    transformation: Annotated[str, one_of("no", "log", "arcsin", "logit")] = "no"
    backtransformation: Annotated[str, one_of("naive", "bc", "bc_crude", "bc_sm")] | None = None
    eff_smpsize: Name | None = None
    correlation: Annotated[str, one_of("no", "spatial")] = "no"
    smooth_variances: Name | None = None
    tol: Positive = 1e-9
    maxit: Count = 500
    mse: bool = False
    mse_type: Annotated[str, one_of(*MSE_TYPES)] | None = None
    B: Count = 50
    B_criteria: Whole = 0
    seed: Whole = 123
    cpus: Count = 1

    @property
    def variant(self) -> Variant:
        for variant in VARIANTS:
            if (
                self.method in variant.methods
                and (self.correlation, self.transformation) == (variant.correlation, variant.transformation)
                and self.backtransformation in (None, variant.backtransformation)
                and self.mse_type in (None, *variant.mse_types)
            ):
                return variant
        keys = ("method", "correlation", "transformation", "backtransformation", "mse_type")
        asked = ", ".join(f"{key} '{value}'" for key in keys if (value := getattr(self, key)))
        raise ValueError(f"There is no method for {asked}. These exist:" + "".join(f"\n  {v}" for v in VARIANTS))

    @property
    def mse_method(self) -> str | None:
        return (self.mse_type or self.variant.mse_types[0]) if self.mse else None

    @property
    def has_likelihood(self) -> bool:
        return self.method in LIKELIHOOD

    @property
    def is_standard(self) -> bool:
        """Whether it is the model of Fay and Herriot, fitted by a likelihood."""
        return self.method in LIKELIHOOD and self.correlation == "no"

    @property
    def resamples(self) -> bool:
        return self.mse_method not in (None, "analytical", "pseudo")

    @property
    def planned_replicates(self) -> int:
        return self.B if self.resamples else 0

    @property
    def replicate_cost(self) -> float:
        return 100 if self.correlation == "spatial" else 1

    def model_post_init(self, _: Any) -> None:
        if self.variant.transformation == "arcsin" and self.eff_smpsize is None:
            raise ValueError("transformation 'arcsin' needs eff_smpsize, the column of effective sample sizes.")
        if self.transformation == "arcsin" and self.smooth_variances:
            raise ValueError("transformation 'arcsin' takes its variances from eff_smpsize. Drop smooth_variances.")
        if self.B_criteria and not self.is_standard:
            raise ValueError("B_criteria needs a likelihood method without spatial correlation. Leave it at 0.")
        if self.interval and not self.is_standard:
            raise ValueError("interval needs a likelihood method without spatial correlation. Leave it out.")
        if self.interval and self.interval[0] < 0:
            raise ValueError("interval bounds a variance. Start it at 0 or above.")

    def check_extras(self, has_neighbours: bool, has_errors: bool) -> None:
        if has_neighbours != (self.correlation == "spatial"):
            raise InputError("correlation 'spatial' and cor_matrix go together. Give both or neither.")
        if has_errors != (self.method == "me"):
            raise InputError("method 'me' and ci go together. Give both or neither.")


class StepOptions(Options):
    criteria: Annotated[str, one_of(*PLAIN_CRITERIA, *BOOTSTRAP_CRITERIA)] = "AIC"
    direction: Annotated[str, one_of("backward", "forward", "both")] = "backward"
    scope: Any = None

    def check_model(self, model: FhOptions) -> None:
        if model.method not in LIKELIHOOD:
            raise InputError(f"step compares likelihoods, and method '{model.method}' has none. Select with 'ml'.")
        if self.criteria in BOOTSTRAP_CRITERIA and model.correlation == "spatial":
            raise InputError(f"The spatial model has no {self.criteria}. Use one of {', '.join(PLAIN_CRITERIA)}.")
        if self.criteria in BOOTSTRAP_CRITERIA and not model.B_criteria:
            raise InputError(f"{self.criteria} is a bootstrap criterion. Fit the model with B_criteria, such as 50.")
        if self.direction == "forward" and self.scope is None:
            raise InputError("A forward search needs scope, the terms that may be added.")


class FhAnalysisOptions(FhOptions):
    """With what the library takes as an argument of its own, or as a further call."""

    ci: dict[str, Name] | None = None
    step: Annotated[StepOptions | None, Switch] = None

    @property
    def model_options(self) -> FhOptions:
        return FhOptions.model_construct(**{key: getattr(self, key) for key in FhOptions.model_fields})

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.step:
            self.step.check_model(self)

    def check_tables(self, given: Collection[str]) -> None:
        self.check_extras("cor_matrix" in given, self.ci is not None)
