"""Options of flex."""

from typing import Any

from saepipe.options.base import Count, Probability
from saepipe.options.unit import UnitOptions


class FlexOptions(UnitOptions):
    draws: Count = 500
    alpha: Probability = 0.05

    @property
    def has_line_function(self) -> bool:
        return any(map(callable, self.lines.values()))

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
