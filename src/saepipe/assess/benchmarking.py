"""Benchmarking: estimates that add up to a known figure, or to the survey's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.assess.adjustment import Adjustment, adjust, group_mse
from saepipe.assess.benchmark_domains import Domains, domains_in_regions, grouped, populations, shares_of
from saepipe.assess.layers import OVERALL, layers_of, whole_of
from saepipe.assess.targets import given_targets, is_total, survey_targets
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import ANY, SHARE, family_of
from saepipe.options.assess import BenchmarkOptions
from saepipe.results import frames
from saepipe.results.bare import described, has_mse, main_estimator
from saepipe.results.findings import findings_of, with_findings
from saepipe.results.levels import level_names
from saepipe.results.result import Result

TOLERANCE = 1e-6


@dataclass
class _Indicator:
    """One indicator of a model, on its way to its targets."""

    result: Result
    domains: Domains
    name: str
    targets: pd.DataFrame
    is_sum: bool

    def __post_init__(self) -> None:
        keys, rows = self.domains.keys, self.result.estimates
        self.own = keys.merge(self._modelled(rows), how="left", on=list(keys))
        if self.own["estimate"].isna().any():
            raise InputError(
                f"{self.name} is not there for every domain, so it cannot be benchmarked. Pass the whole result."
            )
        self.estimate, self.mse = self.own["estimate"].to_numpy(), self.own["mse"].to_numpy()
        self.figures, self.variances = self.targets["target"].to_numpy(), self.targets["variance"].to_numpy()
        bounds = frames.result_bounds(self.result.settings, self.name)
        if ((self.figures < bounds[0, 0]) | (self.figures > bounds[0, 1])).any():
            raise InputError(
                f"benchmark: {self.name} runs from {bounds[0, 0]:g} to {bounds[0, 1]:g}. Give the figure in that unit."
            )
        # Only its values tell that a response of the user's own naming is a share.
        direct = rows["estimate"][(rows["indicator"] == self.name) & (rows["estimator"] == "direct")]
        values = pd.concat([direct, self.targets["target"]]).dropna()
        is_share = len(direct) and tuple(bounds[0]) == ANY and values.between(*SHARE).all()
        self.bounds = np.array([SHARE]) if is_share else bounds

    def _modelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[(rows["indicator"] == self.name) & (rows["estimator"] == main_estimator(self.result))]

    def adjusted(self, shares: Array, kind: str) -> Adjustment:
        """Each region's gap, spread equally per head (raking), by the estimates (ratio) or by the MSEs (MSE_adj)."""
        ones, (lower, upper) = np.ones(len(shares)), self.bounds[0]
        sizes = populations(self.result, self.domains)
        is_count = self.is_sum and sizes is not None and family_of(self.name, self.result.settings) == "Number_Poor"
        weights = ones if self.is_sum else shares
        adjustment = adjust(
            estimate=self.estimate,
            mse=self.mse,
            spread={"raking": shares if self.is_sum else ones, "ratio": self.estimate, "MSE_adj": self.mse}[kind],
            weights=weights,
            regions=self.domains.region,
            targets=self.figures,
            target_variances=self.variances,
            bounds=(lower, sizes if is_count else upper),
        )
        after = np.bincount(self.domains.region, weights * adjustment.estimate)
        met = np.abs(after - self.figures) <= TOLERANCE * (np.abs(self.figures) + np.abs(adjustment.before))
        if not (met | np.isnan(self.figures)).all():
            remedy = "Check the benchmark's unit." if kind == "raking" else "Use 'raking'."
            raise InputError(f"type '{kind}' has nothing to scale in {self.name} that would meet its target. {remedy}")
        return adjustment

    def rows(self, like: pd.DataFrame, estimate: Array, mse: Array) -> pd.DataFrame:
        return frames.estimates_frame(
            {key: like[key] for key in self.domains.keys},
            [self.name],
            f"{main_estimator(self.result)}_benchmarked",
            estimate[:, None],
            mse[:, None],
            like["n_sample"].to_numpy(float, na_value=np.nan),
            in_sample=like["in_sample"].to_numpy(bool),
            bounds=self.bounds,
            interval=frames.normal_interval(estimate[:, None], mse[:, None], self.result.settings.get("alpha", 0.05)),
        )

    def level_rows(self, adjustment: Adjustment) -> Iterator[pd.DataFrame]:
        """The benchmarked domains added up, at each level that they nest in and overall."""
        sizes = populations(self.result, self.domains)
        nesting = self.result.tables.get("nesting", self.domains.keys).drop_duplicates("domain").set_index("domain")
        for layer in [*layers_of(self.result)[1:], whole_of(self.result)]:
            modelled = self._modelled(layer.rows)
            if sizes is None or modelled.empty or layer.level not in (OVERALL, *nesting):
                continue
            labels = OVERALL if layer.level == OVERALL else self.domains.keys["domain"].map(nesting[layer.level])
            keys, groups = grouped(self.domains.keys, labels)
            modelled = keys.merge(modelled, how="left", on=list(keys))
            weights = np.ones(len(sizes)) if self.is_sum else sizes / np.bincount(groups, sizes)[groups]
            mse = group_mse(
                adjustment,
                change=adjustment.estimate - self.estimate,
                model_mse=modelled["mse"].to_numpy(),
                weights=weights,
                groups=groups,
                regions=self.domains.region,
                target_variances=self.variances,
            )
            yield self.rows(modelled, np.bincount(groups, weights * adjustment.estimate), mse).assign(level=layer.level)

    def notes(self, adjustment: Adjustment) -> list[Finding]:
        notes = []
        if len(stopped := self.domains.keys["domain"][adjustment.on_bound].unique()):
            notes.append(checks.BENCHMARK_AT_BOUND(indicator=self.name, domains=stopped))
        if (np.abs(self.figures - adjustment.before) > checks.LARGE_ADJUSTMENT * np.abs(adjustment.before)).any():
            target = "survey" if self.targets["variance"].notna().any() else "total" if self.is_sum else "mean"
            notes.append(checks.BENCHMARK_MOVES_FAR(indicators=[self.name], limit=checks.LARGE_ADJUSTMENT, target=target))
        return notes

    def log(self, adjustment: Adjustment, kind: str) -> pd.DataFrame:
        regions = self.domains.regions
        where = regions.keys if regions.name else regions.keys.assign(domain="all")
        log = where.rename(columns={"domain": "region"})
        log = log.assign(type=kind, before=adjustment.before, benchmark=self.figures)
        log.insert(0, "indicator", self.name)
        return log.assign(variance=self.targets["variance"]) if self.targets["variance"].notna().any() else log


def _renewed(rows: pd.DataFrame, added: Sequence[pd.DataFrame], names: Sequence[str]) -> pd.DataFrame:
    """The rows, with those of an earlier benchmarking of these indicators replaced."""
    stale = rows["estimator"].str.endswith("_benchmarked") & rows["indicator"].isin(names)
    return pd.concat([rows[~stale], *(part.filter(rows.columns) for part in added)], ignore_index=True)


def benchmarked(result: Result, benchmark: Any, share: Any, region: Any, options: BenchmarkOptions) -> Result:
    """`benchmark` for checked options, with its warnings kept in the result and not raised."""
    if not isinstance(result, Result) or not described(result).is_model:
        raise InputError("benchmark adjusts a model's estimates. Pass the result of a model, such as fh() or ebp().")
    if options.type == "MSE_adj" and not has_mse(result):
        raise InputError("type 'MSE_adj' needs the model's MSEs. Fit it with mse=True.")
    notes, of_survey = list[Finding](), isinstance(benchmark, Result)
    domains = domains_in_regions(result, region, notes)
    shares = shares_of(result, domains, share, of_survey, notes)
    read_targets = survey_targets if of_survey else given_targets
    targets = read_targets(result, benchmark, options.indicator, domains.regions, notes)
    # An area-level model's response may be called anything, so its name alone does not make it a total.
    knows_totals = of_survey or described(result).approach == "unit"
    domain_rows, level_rows, log = [], list[pd.DataFrame](), []
    for name, figures in targets.items():
        indicator = _Indicator(result, domains, name, figures, is_sum=knows_totals and is_total(result, name))
        adjustment = indicator.adjusted(shares, options.type)
        domain_rows.append(indicator.rows(indicator.own, adjustment.estimate, adjustment.mse))
        level_rows += indicator.level_rows(adjustment)
        log.append(indicator.log(adjustment, options.type))
        notes += indicator.notes(adjustment)

    levels = level_names(result.tables)
    if crossing := [name for name in levels if name not in result.tables.get("nesting", ())]:
        notes.append(checks.BENCHMARK_ACROSS_DOMAINS(levels=crossing))
    if levels and (sizes := populations(result, domains)) is not None:
        own = sizes / np.bincount(domains.region, sizes)[domains.region]
        if np.abs(own - shares).max() > 1e-3:
            notes.append(checks.BENCHMARK_OTHER_SHARES())

    names, tables = list(targets), dict(result.tables)
    earlier = [table[~table["indicator"].isin(names)] for key, table in tables.items() if key == "benchmark"]
    tables["benchmark"] = pd.concat(earlier + log, ignore_index=True)
    if "levels" in tables:
        tables["levels"] = _renewed(tables["levels"], [r for r in level_rows if r["level"][0] != OVERALL], names)
    adjusted = replace(
        result,
        estimates=_renewed(result.estimates, domain_rows, names),
        overall=_renewed(result.overall, [rows for rows in level_rows if rows["level"][0] == OVERALL], names),
        tables=tables,
    )
    return with_findings(adjusted, findings_of(result) + notes)


def benchmark(
    result: Result,
    benchmark: Any,
    share: Any = None,
    type: str = "raking",
    *,
    region: Any = None,
    indicator: str | Sequence[str] | None = None,
) -> Result:
    """Adjust a model's estimates so that their share-weighted mean, or the sum of totals, meets a trusted figure.

    Parameters
    ----------
    benchmark : a design-based result, which has the regions as a level or as its domains. Or a number; with `region`,
        ``{region: number}``; with years, ``{year: either}``; for several indicators, ``{indicator: any of these}``.
    share : each domain's share of the population: a column of the model's data, or a Series by domain.
        By default the model's own population, or else the column ``ratio_n``. They are rescaled to sum to 1 by region.
    type : ``raking`` adds the same for each head, ``ratio`` multiplies, and ``MSE_adj`` goes by the MSE.
    region : one of the model's levels, a column of its data, or a Series by domain.
    indicator : by default ``Mean`` for numbers, and all that add up for a result: means over units, and totals.

    Returns
    -------
    The result with further rows, also at its levels, whose estimator ends in ``_benchmarked``. They stay within
    the indicator's range. Their MSE is the model's plus the squared adjustment, or plus the target's own error
    where that is known and larger.
    """
    adjusted = benchmarked(result, benchmark, share, region, BenchmarkOptions.among(locals()))
    raise_warnings(text for text in adjusted.warnings if text not in result.warnings)
    return adjusted
