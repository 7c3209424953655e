"""The design-based estimator behind `direct` and the Laeken functions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from saepipe._arrays import Array, edges_of
from saepipe.checks.finding import Finding
from saepipe.checks.results import undefined_estimates
from saepipe.checks.variances import UNDEFINED_OVERALL
from saepipe.options.survey import DesignOptions
from saepipe.results import frames
from saepipe.results.findings import with_findings
from saepipe.results.levels import LevelFrames, level_tables
from saepipe.results.result import Result
from saepipe.survey import replicates
from saepipe.survey.design import Reweighting
from saepipe.survey.groups import ClusterParts
from saepipe.survey.linearisation import Linearisation
from saepipe.survey.measures import Estimands
from saepipe.survey.notes import variance_notes
from saepipe.survey.precision import expected_design_effect, precision_of
from saepipe.survey.tables import Estimates, covariances_frame, estimates_frame, sizes_frame

BLOCK_CELLS = 400_000  # weights held at once: enough to hide Python's overhead, few enough for the cache


@dataclass
class SurveyFit:
    kind: str
    options: DesignOptions
    estimands: Estimands
    domains: list[str]
    nesting: dict[str, list[str] | None]  # for each level: each domain's group, if the domains nest in it
    crossings: pd.DataFrame | None
    with_covariances: bool
    statistics: dict[str, float]
    notes: list[Finding]

    @property
    def n_replicates(self) -> int:
        given = self.estimands.design.replicate_weights
        return len(given.factors) if given else self.options.planned_replicates

    @property
    def block_size(self) -> int:
        return int(np.clip(BLOCK_CELLS // len(self.estimands.y), 1, 64))

    @property
    def has_domains(self) -> bool:
        return bool(self.domains)

    @cached_property
    def _bootstrap(self) -> replicates.ClusterBootstrap:
        rescaled = self.options.boot_type == "rescaled"
        return replicates.ClusterBootstrap(self.estimands.design, rescaled, self.options.seed)

    def replicates(self, span: range) -> Array:
        """Whether each replicate failed, and then its values."""
        design = self.estimands.design
        if design.replicate_weights:
            drawn = Reweighting(design.replicate_weights.factors[span.start : span.stop])
        else:
            drawn = self._bootstrap.reweighting(span)
        drawn, failed = replicates.calibrated(drawn, design)
        values = self.estimands.under(drawn).reshape(len(span), -1)
        values[failed] = np.nan
        return np.column_stack([failed, values])

    def _estimates(self, replicate_rows: Array | None) -> list[Estimates]:
        """For each partition."""
        estimands, found = self.estimands, list[Estimates]()
        full_sample = Reweighting(np.ones((1, estimands.design.column_of_row.max() + 1)))
        estimate = estimands.under(full_sample)[0]
        values = None if replicate_rows is None else replicate_rows[:, 1:].reshape(-1, *estimate.shape)
        cells = [ClusterParts(partition, estimands.design) for partition in estimands.partitions]
        edges, linear = edges_of(np.array([part.n_groups for part in cells])), Linearisation(estimands)
        for number, part in enumerate(map(slice, edges[:-1], edges[1:])):
            own = Estimates(
                estimands, number, cells[number], estimate[part], None if values is None else values[:, part]
            )
            found.append(own)
            if not self.options.var:
                continue
            if own.replicates is None:
                deviations = None
            elif given := estimands.design.replicate_weights:
                deviations = replicates.scaled_deviations(own.replicates, own.estimate, given.scales)
            else:
                deviations = replicates.bootstrap_deviations(own.replicates)
            with_pairs = self.with_covariances and number == 1
            own.precision = precision_of(linear, number, own.cells, own.estimate, deviations, with_pairs)
            of_years = (found[0].precision or own.precision).design_effect
            own.expected_effect = expected_design_effect(estimands, cells, number, of_years)
        return found

    def combine(self, blocks: Iterable[Array]) -> Result:
        """The result: each partition's estimates, with variances from the replicates or by linearisation."""
        rows = np.concatenate(list(blocks)) if self.n_replicates else None
        found = self._estimates(rows)
        statistics = dict(self.statistics)
        if rows is not None:
            failed = int(rows[:, 0].sum())
            behind_a_variance = np.concatenate([part.successes[np.isfinite(part.variance)] for part in found])
            fewest = int(behind_a_variance.min(initial=len(rows) - failed))
            statistics |= {"replicates": len(rows), "replicates_failed": failed, "replicates_successful_min": fewest}
        overall, tables = estimates_frame(found[0], self.options), {}
        estimates = frames.empty_estimates().assign(**overall[["df", "deff", "n_eff"]].iloc[:0])
        if self.has_domains:
            estimates = estimates_frame(found[1], self.options)
            tables["domains"] = sizes_frame(found[1])
            if rows is not None:
                tables["replicates"] = frames.replicates_frame(estimates, found[1].successes)
            if self.with_covariances:
                tables["covariances"] = covariances_frame(found[1])
        levels = {}
        for (name, groups), part in zip(self.nesting.items(), found[1 + self.has_domains :], strict=True):
            nested = None if groups is None else pd.Series(groups, self.domains, dtype="str")
            levels[name] = LevelFrames(estimates_frame(part, self.options), sizes_frame(part), nested)
        tables |= level_tables(levels)
        if self.crossings is not None and None in self.nesting.values():
            tables["crossings"] = self.crossings

        main, notes = estimates if self.has_domains else overall, list(self.notes)
        if self.has_domains:
            notes += undefined_estimates(main)
        elif len(undefined := main["indicator"][main["estimate"].isna()].unique()):
            notes.append(UNDEFINED_OVERALL(indicators=undefined))
        if self.options.var:
            notes += variance_notes(
                self.options, [part.cells for part in found], int(self.has_domains), main, statistics
            )
        result = Result(self.kind, estimates, statistics, [], self.options.result_settings(), overall, tables=tables)
        return with_findings(result, notes)
