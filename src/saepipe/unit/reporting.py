"""From a unit-level model's numbers to its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Finding
from saepipe.checks.results import out_of_range, undefined_estimates
from saepipe.checks.unit_fits import UNDEFINED_REPLICATES
from saepipe.options.estimators import Outline
from saepipe.results import frames
from saepipe.results.findings import with_findings
from saepipe.results.levels import LevelFrames, level_tables
from saepipe.results.result import Result


@dataclass
class LevelListing:
    name: str
    domains: pd.DataFrame
    in_sample: Array
    of_domain: list[str] | None  # in the result's order of domains


@dataclass
class FitDetails:
    """What a fit says of itself, before any replicate."""

    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[Finding]


@dataclass
class Reporting:
    """What is known before any estimate. The arrays it takes are (rows, measures): first the targets in the store's
    order; then, with levels, the groups of each and last the whole population."""

    labels: list[str]
    bounds: Array
    order: Array  # from the store's order of targets to the result's
    levels: list[LevelListing]
    settings: dict[str, Any]
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[Finding]

    @property
    def n_rows(self) -> int:
        return len(self.order) + sum(len(level.domains) for level in self.levels) + bool(self.levels)

    def outline(self) -> Outline:
        domains = self.tables["domains"]["domain"]
        nested = {level.name: level.of_domain for level in self.levels if level.of_domain is not None}
        tables = {"nesting": pd.DataFrame(nested | {"domain": domains})} if nested else {}
        return Outline(
            list(domains), self.labels, self.notes, tables | {"domains": self.tables["domains"]}, self.statistics
        )

    def result(
        self,
        kind: str,
        details: FitDetails,
        estimate: Array,
        mse: Array,
        successes: Array,
        n_replicates: int,
        interval: tuple[Array, Array] | None = None,
    ) -> Result:
        """`successes` counts the replicates in which each value was defined."""

        def frame(keys: Mapping[str, Any], rows: Array, n: Any, in_sample: Array | None = None) -> pd.DataFrame:
            return frames.estimates_frame(
                keys,
                self.labels,
                kind,
                estimate[rows],
                mse[rows],
                np.asarray(n, dtype=float),
                in_sample=in_sample,
                bounds=self.bounds,
                interval=(interval[0][rows], interval[1][rows]) if interval else None,
            )

        domains = self.tables["domains"]
        estimates = frame({"domain": domains["domain"]}, self.order, domains["n"])
        levels, start = {}, len(self.order)
        for level in self.levels:
            rows = start + np.arange(len(level.domains))
            levels[level.name] = LevelFrames(
                estimates=frame({"domain": level.domains["domain"]}, rows, level.domains["n"], level.in_sample),
                domains=level.domains,
                group_of_domain=None if level.of_domain is None else pd.Series(level.of_domain, domains["domain"]),
            )
            start += len(rows)
        overall = frames.empty_overall()
        if levels:
            overall = frame({}, np.array([start]), [self.statistics["units_in_sample"]])

        cause = "transformation" if "transformation" in self.settings else "scale"
        warnings = [*self.notes, *details.notes, *undefined_estimates(estimates)]
        warnings += out_of_range(estimates, self.labels, self.bounds, cause)
        all_statistics = {**details.statistics, **self.statistics}
        all_tables = {**details.tables, **self.tables, **level_tables(levels)}
        if n_replicates:
            all_statistics |= {"replicates": n_replicates, "replicates_successful_min": int(successes.min())}
            all_tables["replicates"] = frames.replicates_frame(estimates, successes[self.order])
            if short := list(np.array(self.labels)[(successes < n_replicates).any(axis=0)]):
                warnings.append(UNDEFINED_REPLICATES(indicators=short))
        result = Result(kind, estimates, all_statistics, [], self.settings, overall, details.coefficients, all_tables)
        return with_findings(result, warnings)


@dataclass
class UnitFit:
    """What every unit-level estimator holds after its fit."""

    reporting: Reporting
    details: FitDetails

    @property
    def statistics(self) -> dict[str, float]:
        return self.details.statistics
