"""The design-based estimator behind `direct` and the Laeken functions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.indicators.catalogue import evaluate
from saepipe.indicators.custom import custom_values, threshold_value
from saepipe.indicators.distributions import Level, Weighted
from saepipe.indicators.segments import Segments
from saepipe.options.survey import DesignOptions
from saepipe.results import frames
from saepipe.results.result import Result
from saepipe.survey import bootstrap
from saepipe.survey.calibration import Auxiliaries, is_met

BLOCK_CELLS = 400_000  # weights held at once: enough to hide Python's overhead, few enough for the cache
FEW_CLUSTERS = 5
PAY_GAPS = ("gpg_mean", "gpg_median")


@dataclass
class Measure:
    label: str
    indicator: str  # a name in the catalogue, or one of PAY_GAPS
    share_of_median: float | None = None  # where the line is not the estimator's threshold


@dataclass
class Partition:
    """The rows in groups (years, or domains within years), ascending in y within each."""

    order: Array
    sizes: Array
    year: Array
    keys: dict[str, list[str]]


class _Sorted:
    """What is worked out once for a partition, and then serves every replicate."""

    def __init__(self, fit: "SurveyFit", partition: Partition) -> None:
        self.partition, self.order = partition, partition.order
        self.segments = Segments(partition.sizes)
        self.y, self.weights = fit.y[self.order], fit.weights[self.order]
        # Equal weights become exactly 1, so that their running sum meets p exactly.
        self.scaled = self.weights / self.segments.spread(np.maximum.reduceat(self.weights, self.segments.starts))
        self.cluster = fit.design.cluster_of_row[self.order]
        self.pattern = fit.auxiliaries.pattern_of_row[self.order] if fit.auxiliaries else None
        self.female = None if fit.female is None else fit.female[self.order]
        pairs = np.unique(self.segments.spread(np.arange(len(self.segments))) * fit.design.n_clusters + self.cluster)
        self.n_clusters = np.bincount(pairs // fit.design.n_clusters)
        self.has_variance = (self.n_clusters > 1) & (self.segments.sum(fit.design.row_varies[self.order] * 1.0) > 0)

    def weighted(self, cluster_factors: Array, pattern_factors: Array | None) -> Weighted:
        weights = cluster_factors.take(self.cluster, axis=1)
        weights *= self.scaled
        if pattern_factors is not None and self.pattern is not None:
            weights *= pattern_factors.take(self.pattern, axis=1)
        return Weighted(self.y[None], weights, self.segments)

    def resampled(self, copies: Array, factors: Array, part: slice) -> tuple[Array, Array]:
        """A replicate as repeated rows, for users' functions, which may ignore the weights."""
        repeats = copies[self.cluster[part]].astype(np.intp)
        return np.repeat(self.y[part], repeats), np.repeat(self.weights[part] * factors[self.order[part]], repeats)

    def pay_gap(self, of: Weighted, method: str) -> Array:
        assert self.female is not None
        women, men = (Weighted(of.values, of.weights * chosen, of.segments) for chosen in (self.female, ~self.female))
        pay = [evaluate(["Mean" if method == "gpg_mean" else "Median"], group, 0.0)[..., 0] for group in (women, men)]
        return 100 * (1 - pay[0] / np.where(pay[1] != 0, pay[1], np.nan))


@dataclass
class SurveyFit:
    kind: str
    options: DesignOptions
    y: Array
    weights: Array
    female: Array | None
    partitions: list[Partition]  # the whole sample, and then the domains if there are any
    design: bootstrap.ClusterBootstrap
    auxiliaries: Auxiliaries | None
    totals: Array | None
    measures: list[Measure]
    custom: dict[str, Callable[..., Any]]
    threshold: float | Callable[..., Any]
    statistics: dict[str, float]
    notes: list[str]

    @property
    def n_replicates(self) -> int:
        return self.options.B if self.options.var else 0

    @property
    def block_size(self) -> int:
        return int(np.clip(BLOCK_CELLS // len(self.y), 1, 64))

    @cached_property
    def _sorted(self) -> list[_Sorted]:
        return [_Sorted(self, partition) for partition in self.partitions]

    def _built_in(self, view: _Sorted, of: Weighted, line: Level, medians: Array | None) -> list[Array]:
        columns = []
        for measure in self.measures:
            if measure.indicator in PAY_GAPS:
                columns.append(view.pay_gap(of, measure.indicator))
            elif measure.share_of_median is not None and medians is not None:
                relative = measure.share_of_median * medians[:, view.partition.year]
                columns.append(evaluate([measure.indicator], of, relative)[..., 0])
            else:
                columns.append(evaluate([measure.indicator], of, line)[..., 0])
        return columns

    def _row_factors(self, scale: Array, pattern_factors: Array | None, replicate: int) -> Array:
        factors = scale[self.design.cluster_of_row]
        if pattern_factors is not None and self.auxiliaries:
            factors = factors * pattern_factors[replicate, self.auxiliaries.pattern_of_row]
        return factors

    def _evaluate(self, copies: Array, scale: Array, pattern_factors: Array | None) -> Array:
        """All measures as (replicates, groups of all partitions, measures)."""
        views = self._sorted
        distributions = [view.weighted(copies * scale, pattern_factors) for view in views]
        relative = any(measure.share_of_median for measure in self.measures)
        medians = distributions[0].quantile(0.5) if relative else None
        lines = np.full(len(copies), np.nan if callable(self.threshold) else self.threshold)
        custom = np.full((len(copies), sum(len(view.segments) for view in views), len(self.custom)), np.nan)
        for replicate in range(len(copies) if self.custom or callable(self.threshold) else 0):
            drawn = copies[replicate], self._row_factors(scale, pattern_factors, replicate)
            if callable(self.threshold):
                lines[replicate] = threshold_value(self.threshold, *views[0].resampled(*drawn, slice(None)))
            parts = (view.resampled(*drawn, part) for view in views for part in view.segments.slices)
            for group, (y, weights) in enumerate(parts if self.custom else ()):
                if len(y):
                    custom[replicate, group] = custom_values(self.custom, y, weights, float(lines[replicate]))
        if not self.measures:
            return custom
        line = lines[:, None] if callable(self.threshold) else self.threshold
        built_in = [
            np.stack(self._built_in(v, of, line, medians), -1) for v, of in zip(views, distributions, strict=True)
        ]
        return np.concatenate([np.concatenate(built_in, axis=1), custom], axis=2)

    def replicates(self, span: range) -> Array:
        copies, scale = self.design.multiplicities(span), self.design.scale
        pattern_factors, failed = None, np.zeros(len(span), dtype=bool)
        if self.auxiliaries and self.totals is not None:
            pattern_factors = np.ones((len(span), len(self.auxiliaries.patterns)))
            for row, drawn in enumerate(copies * scale):
                factors, missed = self.auxiliaries.factors(
                    self.weights * drawn[self.design.cluster_of_row], self.totals
                )
                failed[row] = not is_met(missed)
                pattern_factors[row] = 1.0 if failed[row] else factors
        values = self._evaluate(copies, scale, pattern_factors).reshape(len(span), -1)
        values[failed] = np.nan
        return np.column_stack([failed, values])

    def _uncertainty(self, estimate: Array, replicates: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        options, successes = self.options, np.isfinite(replicates).sum(axis=0)
        has_variance = np.concatenate([view.has_variance for view in self._sorted])[:, None]
        mse = np.where(has_variance & np.isfinite(estimate), bootstrap.variance(replicates, successes), np.nan)
        if options.ci_type == "norm":
            return mse, successes, frames.normal_interval(estimate, mse, options.alpha)
        low, high = (
            np.where(np.isnan(mse), np.nan, end) for end in bootstrap.percentiles(replicates, successes, options.alpha)
        )
        return mse, successes, (low, high) if options.ci_type == "perc" else (2 * estimate - high, 2 * estimate - low)

    def _variance_notes(self, estimates: pd.DataFrame, n_failed: int) -> list[str]:
        notes, view = [], self._sorted[-1]
        if n_failed:
            notes.append(
                f"{n_failed:,} of {self.n_replicates:,} replicates could not be calibrated to the totals and were left "
                "out. Merge small categories of x_calib."
            )
        if lonely := list(
            np.array(view.partition.keys.get("domain", ["the whole sample"] * len(view.segments)))[~view.has_variance]
        ):
            notes.append(
                f"The variance is missing in {counted(len(lonely), 'domain')} with only one sampled unit or cluster: "
                f"{listing(lonely)}."
            )
        if few := int((view.has_variance & (view.n_clusters < FEW_CLUSTERS)).sum()):
            notes.append(
                f"In {counted(few, 'domain')} the sample has fewer than {FEW_CLUSTERS} "
                f"{'clusters' if self.options.cluster else 'units'}. "
                "Variances there tend to be too small, and intervals too short."
            )
        certain = estimates[(estimates["mse"] == 0) & (estimates["indicator"] != "arpt")]
        if len(certain):
            notes.append(
                f"The variance of {listing(certain['indicator'].unique(), quote=False)} is 0 in "
                f"{counted(certain['domain'].nunique(), 'domain')} whose sample does not vary in this respect, such as "
                f"{listing(certain['domain'].unique(), 3)}. That does not mean certainty."
            )
        return notes

    def combine(self, blocks: Iterable[Array]) -> Result:
        ones = np.ones(self.design.n_clusters)
        estimate = self._evaluate(ones[None], ones, None)[0]
        mse = np.full(estimate.shape, np.nan)
        interval, statistics, tables = (mse, mse), dict(self.statistics), {}
        if self.n_replicates:
            rows = np.concatenate(list(blocks))
            mse, successes, interval = self._uncertainty(estimate, rows[:, 1:].reshape(-1, *estimate.shape))
            statistics |= {
                "replicates": self.n_replicates,
                "replicates_failed": int(rows[:, 0].sum()),
                "replicates_successful_min": int(
                    successes[np.isfinite(mse)].min(initial=self.n_replicates - rows[:, 0].sum())
                ),
            }
        labels = [measure.label for measure in self.measures] + list(self.custom)
        bounds = frames.bounds_of([measure.indicator for measure in self.measures] + list(self.custom), self.custom)

        def frame(partition: Partition, part: slice) -> pd.DataFrame:
            return frames.estimates_frame(
                partition.keys,
                labels,
                "direct",
                estimate[part],
                mse[part],
                partition.sizes,
                bounds=bounds,
                interval=(interval[0][part], interval[1][part]),
            )

        n_years, estimates = len(self.partitions[0].sizes), frames.empty_estimates()
        if len(self.partitions) > 1:
            estimates = frame(self.partitions[1], slice(n_years, None))
            tables["domains"] = pd.DataFrame(self.partitions[1].keys | {"n": self.partitions[1].sizes})
            if self.n_replicates:
                tables["replicates"] = frames.replicates_frame(estimates, successes[n_years:])
        overall = frame(self.partitions[0], slice(n_years))
        notes = self.notes + frames.undefined_notes(
            estimates if len(estimates) else overall.assign(domain="the whole sample")
        )
        if self.n_replicates:
            notes += self._variance_notes(estimates, int(statistics["replicates_failed"]))
        return Result(self.kind, estimates, statistics, notes, self.options.result_settings(), overall, tables=tables)
