"""Options of the Fay–Herriot family."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from saepipe._errors import InputError
from saepipe.options.area_variants import LIKELIHOOD, MSE_TYPES, ROBUST, VARIANTS, Variant
from saepipe.options.base import (
    Count,
    Domains,
    EstimatorOptions,
    Interval,
    Levels,
    Name,
    Options,
    Positive,
    Probability,
    Switch,
    Whole,
    as_list,
    one_of,
    plain,
)

PLAIN_CRITERIA = ("AIC", "BIC", "KIC")
BOOTSTRAP_CRITERIA = ("AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2")
_FH_COLUMNS = ("vardir", "domains", "eff_smpsize", "smooth_variances", "years", "vardir_df", "levels", "pop_size")
MAX_RESPONSES = 10


class AreaOptions(EstimatorOptions):
    """What the models of one response and of several have in common."""

    domains: Domains | None = None
    smooth_variances: Name | None = None
    levels: Levels | None = None
    pop_size: Name | None = None
    tol: Positive = 1e-9
    maxit: Count = 500
    mse: bool = False
    B: Count = 50
    seed: Whole = 123
    cpus: Count = 1

    def result_settings(self) -> dict[str, Any]:
        """The formula and the variances lead."""
        return {"fixed": None, "vardir": None} | super().result_settings()

    def model_post_init(self, _: Any) -> None:
        if self.levels and not self.pop_size:
            raise ValueError("levels are population-weighted means. Give pop_size, the column of the populations.")


class FhOptions(AreaOptions):
    COLUMNS = {"combined_data": _FH_COLUMNS}

    fixed: str
    vardir: Name | None = None
    method: Annotated[str, one_of(*LIKELIHOOD, "moments", "hb", *ROBUST, "me")] = "reml"
    interval: Interval | None = None
    k: Positive = 1.345
    mult_constant: Positive = 1
    transformation: Annotated[str, one_of("no", "log", "arcsin", "logit")] = "no"
    backtransformation: Annotated[str, one_of("naive", "bc", "bc_crude", "bc_sm")] | None = None
    eff_smpsize: Name | None = None
    correlation: Annotated[str, one_of("no", "spatial")] = "no"
    years: Name | None = None
    temporal: Annotated[str, one_of("ar1", "independent")] = "ar1"
    family: Annotated[str, one_of("gaussian", "binomial")] = "gaussian"
    vardir_df: Name | None = None
    pretest: Probability | None = None
    mse_type: Annotated[str, one_of(*MSE_TYPES)] | None = None
    B_criteria: Whole = 0

    @property
    def variant(self) -> Variant:
        """The first row of `VARIANTS` that fits the options."""
        kind = (self.family, bool(self.years), self.correlation, self.transformation)
        for variant in VARIANTS:
            if (
                self.method in variant.methods
                and kind == (variant.family, variant.over_time, variant.correlation, variant.transformation)
                and self.backtransformation in (None, variant.backtransformation)
                and self.mse_type in (None, *variant.mse_types)
            ):
                return variant
        keys = ["method", "correlation", "transformation", "backtransformation", "mse_type", "years"]
        keys += ["family"] if self.family != "gaussian" else []
        asked = ", ".join(f"{key} '{value}'" for key in keys if (value := getattr(self, key)))
        alike = [v for v in VARIANTS if v.over_time == bool(self.years) or v.family == self.family == "binomial"]
        raise ValueError(f"There is no method for {asked}. These exist:" + "".join(f"\n  {v}" for v in alike))

    @property
    def columns(self) -> list[str]:
        """Those that the options name, outside the formula."""
        return [name for key in _FH_COLUMNS for name in as_list(getattr(self, key)) if name]

    @property
    def mse_method(self) -> str | None:
        return (self.mse_type or self.variant.mse_types[0]) if self.mse else None

    @property
    def has_likelihood(self) -> bool:
        return self.method not in (*ROBUST, "me")

    @property
    def is_standard(self) -> bool:
        """Whether it is the model of Fay and Herriot: normal, independent effects, and one time."""
        return self.has_likelihood and (self.correlation, self.family, self.years) == ("no", "gaussian", None)

    @property
    def variances_from_sizes(self) -> bool:
        return self.transformation == "arcsin" or self.family == "binomial"

    @property
    def resamples(self) -> bool:
        return self.mse_method not in (None, "analytical", "pseudo")

    @property
    def planned_replicates(self) -> int:
        return self.B if self.resamples else 0

    @property
    def replicate_cost(self) -> float:
        of_robust_time = 10 if self.years and self.method in ROBUST else 1
        return of_robust_time * (100 if self.correlation == "spatial" else 5 if self.years else 1)

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        is_binomial = self.variant.family == "binomial"
        choice = "family 'binomial'" if is_binomial else "transformation 'arcsin'"
        if self.vardir is None and not is_binomial:
            raise ValueError(
                "vardir: this key is required, except with family 'binomial'. Name the column of variances."
            )
        if self.variances_from_sizes and self.eff_smpsize is None:
            raise ValueError(f"{choice} needs eff_smpsize, the column of effective sample sizes.")
        for key in ("smooth_variances", "vardir_df"):
            if self.variances_from_sizes and getattr(self, key):
                raise ValueError(f"{choice} takes its variances from eff_smpsize. Drop {key}.")

        self._check_fit()
        if self.years and not self.domains:
            raise ValueError("years needs domains, the column of ids, to follow each domain over time.")
        if self.temporal != "ar1" and not self.years:
            raise ValueError(
                f"temporal '{self.temporal}' needs years, the column of periods. Give it, or drop temporal."
            )
        if self.levels and self.mse_method == "pseudo":
            raise ValueError("mse_type 'pseudo' has no covariances between domains, which levels need. Use 'boot'.")

    def _check_fit(self) -> None:
        standard = "the standard model: no spatial correlation, years or family, and neither a robust method nor 'me'"
        if self.B_criteria and not (self.is_standard and self.method in LIKELIHOOD):
            raise ValueError(
                "B_criteria needs a likelihood method without spatial correlation, years or family. Leave it at 0."
            )
        if self.interval and not self.is_standard:
            raise ValueError(f"interval needs {standard}. Leave it out.")
        if self.interval and self.interval[0] < 0:
            raise ValueError("interval bounds a variance. Start it at 0 or above.")
        if self.pretest is None:
            return
        if not self.is_standard:
            raise ValueError(f"pretest needs {standard}. Leave it out.")
        if self.transformation != "no":
            raise ValueError("pretest has an MSE only for a model without a transformation. Drop one of them.")
        if self.method == "hb":
            raise ValueError("method 'hb' averages over all variances of the effects, so there is no pretest. Drop it.")
        if self.B_criteria or (self.interval and self.interval[0] > 0):
            raise ValueError(
                "pretest may set the variance to 0, so it goes with neither B_criteria nor an interval above 0."
            )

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
        if not model.has_likelihood:
            raise InputError(f"step compares likelihoods, and method '{model.method}' has none. Select with 'ml'.")
        if self.criteria in BOOTSTRAP_CRITERIA and not model.is_standard:
            raise InputError(f"Only the standard model has {self.criteria}. Use one of {', '.join(PLAIN_CRITERIA)}.")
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


class MfhOptions(AreaOptions):
    COLUMNS = {"combined_data": ("domains", "smooth_variances", "levels", "pop_size")}

    fixed: Annotated[list[str], BeforeValidator(as_list)]
    vardir: Annotated[
        dict[str, Name], BeforeValidator(lambda given: plain(given) if isinstance(given, Mapping) else given)
    ]
    mse_type: Annotated[str, one_of("analytical", "boot")] | None = None

    @property
    def mse_method(self) -> str | None:
        return (self.mse_type or "analytical") if self.mse else None

    @property
    def planned_replicates(self) -> int:
        return self.B if self.mse_method == "boot" else 0

    @property
    def replicate_cost(self) -> float:
        return len(self.fixed) ** 2

    def of_response(self, formula: str, variances: str) -> FhOptions:
        """To read one response as `fh` would."""
        shared = {key: getattr(self, key) for key in AreaOptions.model_fields}
        return FhOptions.checked(shared | {"fixed": formula, "vardir": variances})

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if not 2 <= len(self.fixed) <= MAX_RESPONSES:
            raise ValueError(f"fixed: give a formula for each of 2 to {MAX_RESPONSES} responses. For one, use fh.")
