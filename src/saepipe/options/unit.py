"""Options of the models of survey records."""

from typing import Annotated, Any

from pydantic import Field

from saepipe._errors import listing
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
    Probability,
    Whole,
    indicator_names,
    one_of,
)

# arpr and rmpg are taken against the EBP's own threshold. arpt would only repeat it.
INDICATORS = tuple(name for name in CATALOGUE if name != "arpt")
SHARE_INDICATORS = ("Mean", "Total")


QUADRATURE_FROM = 1000  # units in a domain; below, the finite population shows in the outer quantiles


class SurveyModelOptions(EstimatorOptions):
    """What all models of survey records have in common."""

    fixed: str
    pop_domains: Domains
    smp_domains: Domains
    seed: Whole = 123
    weights: Name | None = None
    cluster: Domains | None = None
    levels: Levels | None = None
    select: Annotated[str, one_of("lasso", "AIC", "BIC")] | None = None
    keep: Names | None = None
    na_rm: bool = False
    cpus: Count = 1

    @property
    def role_columns(self) -> list[str | None]:
        """The columns that a formula's dot does not stand for."""
        return [self.smp_domains, self.pop_domains, self.weights, self.cluster]

    @property
    def group_columns(self) -> list[str]:
        """Columns of the population that the survey may have too."""
        return self.levels or []

    @property
    def selection_scale(self) -> str:
        """The transformation under which terms are selected."""
        return "box.cox"

    @property
    def selection_interval(self) -> tuple[float, float] | None:
        return None

    @property
    def selection_shift(self) -> float | None:
        return None

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.keep and not self.select:
            raise ValueError("keep lists the terms that selection must not drop. Set select, or leave keep out.")


class UnitOptions(SurveyModelOptions, IndicatorOptions):
    """What the estimators that start from a survey and a census have in common."""

    COLUMNS = {
        "smp_data": ("smp_domains", "weights", "cluster"),
        "pop_data": ("pop_domains", "pop_weights", "pop_cluster", "aggregate_to", "levels", "line_columns"),
    }

    indicators: Annotated[list[str], indicator_names(INDICATORS)] | None = None
    pop_weights: Name | None = None
    aggregate_to: Domains | None = None

    @property
    def census_cluster(self) -> str | None:
        return None

    @property
    def role_columns(self) -> list[str | None]:
        return [*super().role_columns, self.pop_weights, self.aggregate_to, self.census_cluster, *self.line_columns]

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.aggregate_to, *super().group_columns])))

    @property
    def patch_columns(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [*(self.levels or []), self.census_cluster])))

    @property
    def has_line_function(self) -> bool:
        return any(map(callable, self.lines.values()))

    @property
    def integrated_from(self) -> float:
        """Domains of this size are stored after the smaller ones, for an engine of their own."""
        return float("inf")

    @property
    def memory_factor(self) -> float:
        """A census streams, unless a function or an aggregate needs much of it at once."""
        whole_groups = self.levels and (self.custom or self.line_columns)
        return 3.0 if self.has_line_function or self.aggregate_to or whole_groups else 0.5


_GAUSSIAN_ONLY = ("threshold", "custom_indicator", "interval", "shift", "cluster", "boot_type", "engine", "L")


class EbpOptions(UnitOptions):
    L: Count = 50
    transformation: Annotated[str, one_of("box.cox", "log", "no", "dual", "log.shift")] = "box.cox"
    interval: Interval | None = None
    shift: Annotated[float, Field(allow_inf_nan=False)] | None = None
    family: Annotated[str, one_of("gaussian", "binomial")] = "gaussian"
    pop_cluster: Domains | None = None
    context: bool = False
    mse: bool = False
    B: Count = 50
    boot_type: Annotated[str, one_of("parametric", "wild")] = "parametric"
    engine: Annotated[str, one_of("auto", "simulation", "quadrature")] = "auto"

    @property
    def built_in(self) -> list[str]:
        return list(SHARE_INDICATORS) if self.family == "binomial" and self.indicators is None else super().built_in

    @property
    def census_cluster(self) -> str | None:
        return self.pop_cluster

    @property
    def integrated_from(self) -> float:
        by_engine = {"auto": QUADRATURE_FROM, "quadrature": 0, "simulation": float("inf")}
        return by_engine[self.engine] if self.built_in and self.family == "gaussian" else float("inf")

    @property
    def selection_scale(self) -> str:
        return "no" if self.family == "binomial" else self.transformation

    @property
    def selection_interval(self) -> tuple[float, float] | None:
        return self.interval

    @property
    def selection_shift(self) -> float | None:
        return self.shift

    @property
    def planned_replicates(self) -> int:
        return self.B if self.mse else 0

    @property
    def replicate_cost(self) -> float:
        return max(self.L / 8, 1) if self.engine == "simulation" or self.custom or self.line_columns else 1

    def result_settings(self) -> dict[str, Any]:
        return super().result_settings() | ({"transformation": "no"} if self.family == "binomial" else {})

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.family == "binomial":
            given = [key for key in _GAUSSIAN_ONLY if getattr(self, key) != type(self).model_fields[key].default]
            given += ["transformation"] * (self.transformation not in ("box.cox", "no"))
            if given:
                raise ValueError(f"family 'binomial' has no use for {listing(given, quote=False)}. Leave that out.")
            if others := [name for name in self.built_in if name not in SHARE_INDICATORS]:
                raise ValueError(
                    f"family 'binomial' gives Mean and Total, not {listing(others)}. Leave indicators out."
                )
        if self.interval and self.transformation in ("no", "log"):
            raise ValueError(f"interval is for λ, which transformation '{self.transformation}' lacks. Leave it out.")
        if self.interval and self.transformation == "dual" and self.interval[0] < 0:
            raise ValueError("The dual transformation is the same for λ and −λ. Start the interval at 0 or above.")
        if self.shift is not None and self.transformation in ("no", "log.shift"):
            raise ValueError(f"transformation '{self.transformation}' takes no shift. Use 'log', 'box.cox' or 'dual'.")
        if self.pop_cluster and not self.cluster:
            raise ValueError("pop_cluster links the census to the survey's clusters. Name those in cluster.")


class EblupOptions(SurveyModelOptions):
    COLUMNS = {"smp_data": ("smp_domains", "weights", "cluster"), "pop_data": ("pop_domains", "pop_size", "levels")}

    pop_size: Name | None = None
    mse: bool = False
    B: Count = 50

    @property
    def role_columns(self) -> list[str | None]:
        return [*super().role_columns, self.pop_size]

    @property
    def selection_scale(self) -> str:
        return "no"

    @property
    def labels(self) -> list[str]:
        return ["Mean"]

    @property
    def planned_replicates(self) -> int:
        return self.B if self.mse else 0

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.levels and not self.pop_size:
            raise ValueError("levels are means weighted by population. Name the column of sizes in pop_size.")


class FlexOptions(UnitOptions):
    draws: Count = 500
    alpha: Probability = 0.05

    @property
    def planned_replicates(self) -> int:
        return self.draws

    @property
    def replicate_cost(self) -> float:
        """A draw is one population and no fit, and many share a reading of the census."""
        return 1.0 if self.custom or self.has_line_function else 0.25

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.draws < 2:
            raise ValueError("draws must be at least 2, since the MSE is their variance. The default is 500.")
