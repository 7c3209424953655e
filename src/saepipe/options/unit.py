"""Options of the empirical best predictor."""

from typing import Annotated, Any

from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.base import Count, Domains, IndicatorOptions, Interval, Name, Whole, indicator_names, one_of

# arpr and rmpg are taken against the EBP's own threshold. arpt would only repeat it.
INDICATORS = tuple(name for name in CATALOGUE if name != "arpt")


class UnitOptions(IndicatorOptions):
    """What the estimators that start from a survey and a census have in common."""

    COLUMNS = {
        "smp_data": ("smp_domains", "weights", "cluster"),
        "pop_data": ("pop_domains", "pop_weights", "pop_cluster", "aggregate_to", "levels", "line_columns"),
    }

    fixed: str
    pop_domains: Domains
    smp_domains: Domains
    seed: Whole = 123
    indicators: Annotated[list[str], indicator_names(INDICATORS)] | None = None
    weights: Name | None = None
    pop_weights: Name | None = None
    aggregate_to: Domains | None = None
    na_rm: bool = False
    cpus: Count = 1

    @property
    def memory_factor(self) -> float:
        """A census streams, unless a function or an aggregate needs much of it at once."""
        return 3.0 if callable(self.threshold) or self.aggregate_to else 0.5


class EbpOptions(UnitOptions):
    L: Count = 50
    transformation: Annotated[str, one_of("box.cox", "log", "no", "dual", "log.shift")] = "box.cox"
    interval: Interval | None = None
    mse: bool = False
    B: Count = 50
    boot_type: Annotated[str, one_of("parametric", "wild")] = "parametric"
    engine: Annotated[str, one_of("auto", "simulation", "quadrature")] = "auto"

    @property
    def planned_replicates(self) -> int:
        return self.B if self.mse else 0

    @property
    def replicate_cost(self) -> float:
        return max(self.L / 8, 1) if self.engine == "simulation" or self.custom else 1

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.interval and self.transformation in ("no", "log"):
            raise ValueError(f"interval is for λ, which transformation '{self.transformation}' lacks. Leave it out.")
        if self.interval and self.transformation == "dual" and self.interval[0] < 0:
            raise ValueError("The dual transformation is the same for λ and −λ. Start the interval at 0 or above.")
