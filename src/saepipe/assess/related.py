"""What the definitions of a model's indicators demand of each other, and so of their benchmarked values.

*Twins* are one figure in other units: the number of poor is the rate times the population. And poverty indicators are
in order: severity ≤ gap ≤ rate, and none falls when the line rises.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from saepipe._arrays import Array
from saepipe.assess.benchmark_domains import Tier
from saepipe.assess.targets import built_in, is_total
from saepipe.results.bare import described
from saepipe.results.result import Result

ROUNDING = 1e-9
# Each with the figure that it is in other units. Among twins the first leads, as a survey knows a rate best.
_BASES = {
    "Mean": "Mean",
    "Total": "Mean",
    "Head_Count": "Head_Count",
    "arpr": "Head_Count",
    "Number_Poor": "Head_Count",
    "Poverty_Gap": "Poverty_Gap",
    "Poverty_Severity": "Poverty_Severity",
}
_DESCENDING = ("Head_Count", "Poverty_Gap", "Poverty_Severity")


class _Kind(NamedTuple):
    family: str
    base: str
    suffix: str  # the line's name


class Relations:
    def __init__(self, result: Result, domains: Tier) -> None:
        self.result, self.domains = result, domains
        # The responses of an area-level model are fitted each by itself, so none is another in other units.
        has_twins = described(result).approach == "unit" and domains.sizes is not None
        families = {name: built_in(result, name) for name in result.indicators}
        self._kinds = {
            name: _Kind(family, _BASES[family], name.removeprefix(family))
            for known in (_BASES if has_twins else _DESCENDING)
            for name, family in families.items()
            if family == known
        }

    def scale(self, name: str, areas: Tier) -> Array | float:
        """What the indicator is, if its figure per head is 1."""
        if name not in self._kinds:
            return 1.0
        if is_total(self.result, name) and areas.sizes is not None:
            return areas.sizes
        return 100.0 if self._kinds[name].family == "arpr" else 1.0

    def twins(self, name: str) -> list[str]:
        """Itself among them, with the one that leads first."""
        if not (own := self._kinds.get(name)):
            return [name]
        return [other for other, kind in self._kinds.items() if (kind.base, kind.suffix) == (own.base, own.suffix)]

    def leaders(self, names: Iterable[str]) -> list[str]:
        """One of each set of twins among these, with each before all that lie below it."""
        names = list(names)
        leading = [name for name in names if name == next(twin for twin in self.twins(name) if twin in names)]
        return sorted(leading, key=lambda name: sum(self._is_below(name, other) for other in leading))

    def _per_head(self, name: str, areas: Tier) -> Array:
        return areas.values(name).estimate / self.scale(name, areas)

    def _is_below(self, name: str, other: str) -> bool:
        low, high = self._kinds.get(name), self._kinds.get(other)
        if not (low and high) or "Mean" in (low.base, high.base) or other in self.twins(name):
            return False
        if _DESCENDING.index(low.base) < _DESCENDING.index(high.base):
            return False
        if low.suffix == high.suffix:
            return True
        lines = [self.result.statistics.get(f"threshold{kind.suffix}", np.nan) for kind in (low, high)]
        if np.isfinite(lines).all():
            return bool(lines[0] <= lines[1])
        # Of lines in columns, only the estimates tell which is the higher.
        return bool((self._per_head(name, self.domains) <= self._per_head(other, self.domains) + ROUNDING).all())

    def limits(self, name: str, areas: Tier, settled: Mapping[str, Array]) -> dict[str, tuple[Array, Array]]:
        """The lowest and highest values that each settled indicator leaves to this one.

        There is no limit where the model's own estimates are out of order, as negative incomes make them.
        """
        limits = {}
        for other, values in settled.items():
            is_below, is_above = self._is_below(name, other), self._is_below(other, name)
            if is_below or is_above:
                excess = self._per_head(name, areas) - self._per_head(other, areas)
                limit = values / self.scale(other, areas) * self.scale(name, areas)
                limits[other] = (
                    np.where(is_above & (excess >= -ROUNDING), limit, -np.inf),
                    np.where(is_below & (excess <= ROUNDING), limit, np.inf),
                )
        return limits
