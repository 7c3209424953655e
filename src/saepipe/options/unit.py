"""Options of the empirical best predictor."""

from typing import Annotated, Any

from saepipe.indicators.catalogue import CATALOGUE
from saepipe.options.base import Count, IndicatorOptions, Interval, Name, Whole, indicator_names, one_of

# arpr and rmpg are taken against the EBP's own threshold. arpt would only repeat it.
INDICATORS = tuple(name for name in CATALOGUE if name != "arpt")


class EbpOptions(IndicatorOptions):
    fixed: str
    pop_domains: Name
    smp_domains: Name
    L: Count = 50
    transformation: Annotated[str, one_of("box.cox", "log", "no", "dual", "log.shift")] = "box.cox"
    interval: Interval | None = None
    mse: bool = False
    B: Count = 50
    seed: Whole = 123
    boot_type: Annotated[str, one_of("parametric", "wild")] = "parametric"
    indicators: Annotated[list[str], indicator_names(INDICATORS)] | None = None
    weights: Name | None = None
    pop_weights: Name | None = None
    aggregate_to: Name | None = None
    engine: Annotated[str, one_of("auto", "simulation", "quadrature")] = "auto"
    na_rm: bool = False
    cpus: Count = 1

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.interval and self.transformation in ("no", "log"):
            raise ValueError(f"interval is for λ, which transformation '{self.transformation}' lacks. Leave it out.")
        if self.interval and self.transformation == "dual" and self.interval[0] < 0:
            raise ValueError("The dual transformation is the same for λ and −λ. Start the interval at 0 or above.")
