"""A result's members, and what is read off them.

`Result` adds the methods that need more than these. The plots that `Result.plot` draws take a `BareResult`, so that
the two do not import each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from saepipe._errors import InputError, listing
from saepipe.indicators.catalogue import CATALOGUE, GROUPS, family_of
from saepipe.options.base import as_list, checked_choice
from saepipe.options.estimators import ESTIMATORS, Estimator
from saepipe.results.frames import empty_coefficients, empty_overall
from saepipe.results.levels import level_names, rows_at


@dataclass(frozen=True, eq=False, repr=False)
class BareResult:
    kind: str
    estimates: pd.DataFrame
    statistics: dict[str, float]
    warnings: list[str]
    settings: dict[str, Any]
    overall: pd.DataFrame = field(default_factory=empty_overall)
    coefficients: pd.DataFrame = field(default_factory=empty_coefficients)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def indicators(self) -> list[str]:
        return list((self.estimates if len(self.estimates) else self.overall)["indicator"].unique())

    def at(self, level: str | Sequence[str]) -> Self:
        """The result for one of the `levels` that it was estimated with: its groups stand where the domains did."""
        if not (names := level_names(self.tables)):
            raise InputError(f"This result has no levels. Estimate again with levels=[{level!r}].")
        name = checked_choice("level", "/".join(map(str, as_list(level))), tuple(names))
        by_level = {"domains": "level_domains", "changes": "level_changes"}
        tables = {own: rows_at(self.tables[key], name) for own, key in by_level.items() if key in self.tables}
        tables |= {"findings": self.tables["findings"]} if "findings" in self.tables else {}
        estimates = rows_at(self.tables["levels"], name)
        return replace(self, estimates=estimates, settings=self.settings | {"level": name}, tables=tables)


def has_mse(result: BareResult) -> bool:
    asked = result.settings.get("mse") or result.settings.get("var")
    return bool(asked or result.estimates["mse"][result.estimates["estimator"] == main_estimator(result)].notna().any())


def described(result: BareResult) -> Estimator:
    """The row of the table of estimators that the result comes from."""
    return ESTIMATORS[result.kind]


def main_estimator(result: BareResult) -> str:
    """The estimator whose numbers the result is about, before any benchmarking."""
    return described(result).label


def group_of(result: BareResult, name: str) -> str:
    family = family_of(name, result.settings)
    if family in (result.settings.get("custom_indicator") or {}):
        return "custom"
    return CATALOGUE[family].group if family in CATALOGUE else "other"


def chosen_indicators(result: BareResult, wanted: str | Sequence[str]) -> list[str]:
    """The result's indicators that these names, groups or `all` stand for."""
    names: list[str] = []
    for item in as_list(wanted):
        choice = checked_choice("indicator", item, (*result.indicators, "all", *GROUPS))
        if choice in result.indicators:
            names.append(choice)
        else:
            names += [name for name in result.indicators if choice in ("all", group_of(result, name))]
    if not names:
        raise InputError(
            f"The result has no indicator in {listing(as_list(wanted))}; it has {listing(result.indicators)}."
        )
    return list(dict.fromkeys(names))
