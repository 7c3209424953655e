"""An area-level model after its fit: the replicates, and how they combine into the result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from saepipe._arrays import Array
from saepipe.area.core.combinations import extended
from saepipe.area.data import tables as assembly
from saepipe.area.data.aggregates import Aggregates
from saepipe.area.data.layout import Layout
from saepipe.area.data.tables import Direct, Predictions
from saepipe.area.mse import Mse, MseMethod
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.checks.results import out_of_range
from saepipe.results import frames
from saepipe.results.findings import with_findings
from saepipe.results.result import Result


def _brown_test(direct: Direct, model: Predictions) -> dict[str, float]:
    """Brown's goodness of fit: W = Σ(direct − model)²/(variance + MSE) over the sampled domains, against χ²."""
    # A share of 0 has no variance of its own.
    sizes = np.where(direct.sampled, direct.sizes, np.nan)
    sampling = model.values * (1 - model.values) / sizes if direct.is_binomial else direct.variances
    variances = sampling + model.mse
    terms = ((direct.values - model.values) ** 2 / np.where(variances > 0, variances, np.nan))[direct.sampled]
    w, degrees = float(np.nansum(terms)), int(np.isfinite(terms).sum())
    return {"brown_w": w, "brown_df": degrees, "brown_p": float(chdtrc(degrees, w))}


@dataclass
class FhFit:
    kind: str
    method: MseMethod[Any]
    layout: Layout
    aggregates: Aggregates
    responses: list[Direct]
    is_robust: bool  # it then means to depart from the direct estimates
    settings: dict[str, Any]
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[Finding]

    @property
    def n_replicates(self) -> int:
        return self.method.n_replicates

    @property
    def block_size(self) -> int:
        return self.method.model.block_size

    def replicates(self, span: range) -> Array:
        return self.method.replicates(span)

    def _by_response(self, mse: Array) -> list[Predictions]:
        """Each has the model's places, then the groups, then the changes."""
        method, count = self.method, len(self.responses)
        values = extended(method.estimate, method.combinations)
        interval = None
        if self.settings["mse"]:
            interval = method.model.intervals(method.y, method.fit, method.combinations, values, mse)
        everything = Predictions(values, mse, *(interval or frames.normal_interval(values, mse)))
        return [everything[response::count] for response in range(count)]

    def _is_known_to_lean(self, direct: Direct) -> bool:
        """Whether the transformation, or leaving direct estimates out of the fit, is known to bias the mean."""
        transformation = self.settings.get("transformation")
        is_smoothed = self.settings["smooth_variances"] or self.settings.get("vardir_df")
        return bool(
            (transformation == "logit" and not is_smoothed)
            or (transformation == "log" and is_smoothed)
            or (transformation == "arcsin" and np.isin(direct.values, (0, 1)).any())
            or (~direct.sampled & ~np.isnan(direct.values)).any()
        )

    def _notes(self, found: Mse, own: list[Predictions]) -> list[Finding]:
        names, transformation, notes = self.layout.names, self.settings.get("transformation", "no"), []
        for direct, model in zip(self.responses, own, strict=True):
            if transformation == "no" and not direct.is_binomial:
                notes += checks.implausible_mse(names, model.mse, np.where(direct.sampled, direct.variances, np.nan))
            if not self.is_robust:
                notes += checks.lean(direct.name, direct.values, model.values, self._is_known_to_lean(direct))
        if found.failed:
            notes.append(checks.FH_REPLICATES_FAILED(failed=found.failed, planned=self.n_replicates))
        if found.uncorrected is not None:
            by_place = found.uncorrected.reshape(-1, len(self.responses)).sum(axis=1) > 0
            if len(uncorrected := names[by_place[self.layout.places]]):
                notes.append(checks.MSE_CORRECTION_DROPPED(domains=uncorrected))
        return notes

    def _of_rows(self, rows: pd.DataFrame, bounds: dict[str, Array]) -> list[Finding]:
        """What the estimates show as they are published, with their intervals cut to the range."""
        findings, ids = list[Finding](), self.layout.names
        for direct in self.responses:
            own, limits = rows[(rows["estimator"] == "fh") & (rows["indicator"] == direct.name)], bounds[direct.name]
            findings += out_of_range(own, [direct.name], limits, "linear")
            if not np.isfinite(limits).any():
                findings += checks.beyond_direct_range(direct.name, ids, direct.values, own["estimate"].to_numpy())
            findings += checks.cv_against_interval(direct.name, ids, own, direct.is_binomial and self.n_replicates > 0)
        return findings

    def combine(self, blocks: Iterable[Array]) -> Result:
        """The result: estimates with MSEs and intervals for the domains, and for their groups and changes."""
        layout, statistics, settings = self.layout, dict(self.statistics), self.settings
        found = self.method.combine(blocks)
        estimates = self._by_response(found.values)
        own = [response[layout.places] for response in estimates]
        if settings["mse"] and len(own) == 1:
            statistics |= _brown_test(self.responses[0], own[0])
        if self.n_replicates:
            statistics |= {"replicates": self.n_replicates, "replicates_failed": found.failed}
        bounds = {direct.name: direct.bounds(settings) for direct in self.responses}
        rows = assembly.estimates_rows(layout.keys, self.responses, own, bounds)
        overall, tables = frames.empty_overall(), dict(self.tables)
        if groups := self.aggregates.groups:
            of_groups = [response[layout.size : layout.size + len(groups.keys)] for response in estimates]
            overall, of_levels = assembly.group_tables(groups, layout, self.responses, of_groups, bounds)
            tables |= of_levels
        if changes := self.aggregates.changes:
            tables |= assembly.change_tables(changes, estimates[0][len(estimates[0].values) - len(changes.keys) :])
        result = Result(self.kind, rows, statistics, [], settings, overall, self.coefficients, tables)
        return with_findings(result, self.notes + self._notes(found, own) + self._of_rows(rows, bounds))
