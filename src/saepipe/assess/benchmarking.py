"""Benchmarking: estimates that add up to a known figure, or to the survey's own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.assess.adjustment import Adjustment, Bounds, adjust, group_mse
from saepipe.assess.benchmark_domains import Domains, Tier, Values, areas_of, domains_in_regions, shares_of
from saepipe.assess.related import ROUNDING, Relations
from saepipe.assess.targets import given_targets, is_total, survey_targets
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding
from saepipe.indicators.catalogue import ANY, SHARE, family_of
from saepipe.options.assess import BenchmarkOptions
from saepipe.results import frames
from saepipe.results.bare import described, has_mse
from saepipe.results.containment import THE_DOMAINS, THE_WHOLE, links_of
from saepipe.results.findings import findings_of, with_findings
from saepipe.results.result import Result

TOLERANCE = 1e-6
STAGE = "_benchmarked"


@dataclass(frozen=True)
class _Goal:
    """What one indicator of some areas must add up to."""

    regions: Array  # each area's
    shares: Array  # each area's, of its region
    is_sum: bool
    figures: Array  # by region; NaN where there is none
    variances: Array

    @property
    def weights(self) -> Array:
        return np.ones(len(self.shares)) if self.is_sum else self.shares

    def sums(self, values: Array) -> Array:
        return np.bincount(self.regions, self.weights * values)

    def is_met(self, values: Array, before: Array) -> Array:
        allowed = TOLERANCE * (np.abs(self.figures) + np.abs(self.sums(before)))
        return (np.abs(self.sums(values) - self.figures) <= allowed) | np.isnan(self.figures)

    def adjusted(self, own: Values, kind: str, bounds: Bounds) -> Adjustment:
        """Each region's gap, spread equally per head (raking), by the estimates (ratio) or by the MSEs (MSE_adj)."""
        per_head = self.shares if self.is_sum else np.ones(len(self.shares))
        return adjust(
            estimate=own.estimate,
            mse=own.mse,
            spread={"raking": per_head, "ratio": own.estimate, "MSE_adj": own.mse}[kind],
            weights=self.weights,
            regions=self.regions,
            targets=self.figures,
            target_variances=self.variances,
            bounds=bounds,
        )


def _narrowed(bounds: Bounds, limits: Mapping[str, tuple[Array, Array]]) -> Bounds:
    lower, upper = bounds
    for low, high in limits.values():
        lower, upper = np.fmax(lower, low), np.fmin(upper, high)
    return np.clip(lower, *bounds), np.clip(upper, *bounds)


class _Benchmarking:
    """A model on its way to its targets. The new values gather in the `moved` of its areas."""

    def __init__(
        self, result: Result, domains: Domains, targets: Mapping[str, pd.DataFrame], shares: Array, of_survey: bool
    ) -> None:
        self.result, self.regions, self.notes = result, domains.regions, list[Finding]()
        self.areas, self.links = areas_of(result, domains), links_of(result)
        self.domains = self.areas[THE_DOMAINS]
        self.relations = Relations(result, self.domains)
        self.groups_of_domains = {
            level: areas.places(self.domains, self.links[THE_DOMAINS, level])
            for level, areas in self.areas.items()
            if (THE_DOMAINS, level) in self.links
        }
        # An area-level model's response may be called anything, so its name alone does not make it a total.
        self.knows_totals = of_survey or described(result).approach == "unit"
        self.goals = {
            name: _Goal(domains.region, shares, self._is_sum(name), *rows[["target", "variance"]].to_numpy(float).T)
            for name, rows in targets.items()
        }
        for name, goal in self.goals.items():
            self._require_reachable(name, goal)
        self.ranges = {name: self._range(name) for name in result.indicators}
        earlier = result.tables["benchmark"]["indicator"].unique() if "benchmark" in result.tables else []
        self.kept = self._with_twins(earlier) - self._with_twins(targets)

    def _with_twins(self, names: Collection[str]) -> set[str]:
        return {twin for name in names for twin in self.relations.twins(name)}

    def _is_sum(self, name: str) -> bool:
        return self.knows_totals and is_total(self.result, name)

    def _require_reachable(self, name: str, goal: _Goal) -> None:
        if np.isnan(self.domains.values(name).estimate).any():
            raise InputError(
                f"{name} is not there for every domain, so it cannot be benchmarked. Pass the whole result."
            )
        low, high = frames.result_bounds(self.result.settings, name)[0]
        if ((goal.figures < low) | (goal.figures > high)).any():
            raise InputError(f"benchmark: {name} runs from {low:g} to {high:g}. Give the figure in that unit.")

    def _range(self, name: str) -> Array:
        bounds, rows = frames.result_bounds(self.result.settings, name), self.result.estimates
        # Only its values tell that a response of the user's own naming is a share.
        direct = rows["estimate"][(rows["indicator"] == name) & (rows["estimator"] == "direct")]
        values = pd.Series([*direct, *(self.goals[name].figures if name in self.goals else ())]).dropna()
        is_share = len(direct) and tuple(bounds[0]) == ANY and values.between(*SHARE).all()
        return np.array([SHARE]) if is_share else bounds

    def _bounds(self, name: str, areas: Tier) -> Bounds:
        lower, upper = self.ranges[name][0]
        is_count = self._is_sum(name) and family_of(name, self.result.settings) == "Number_Poor"
        return lower, areas.sizes if is_count and areas.sizes is not None else upper

    def _settled(self, areas: Tier, unmoved: Collection[str] = ()) -> dict[str, Array]:
        """The estimates that are final: those of an earlier benchmarking, of this one, and the model's `unmoved`."""
        settled = {name: areas.values(name).estimate for name in unmoved}
        settled |= {name: areas.values(name, STAGE).estimate for name in sorted(self.kept)}
        settled |= {name: values.estimate for name, values in areas.moved.items()}
        return {name: settled[name] for name in self.relations.leaders(settled)}

    def _move(self, name: str, areas: Tier, values: Values) -> None:
        """Its twins go with it."""
        scale = self.relations.scale
        areas.moved.update(
            {twin: values.times(scale(twin, areas) / scale(name, areas)) for twin in self.relations.twins(name)}
        )

    def _met(self, name: str, areas: Tier, goal: _Goal, kind: str, settled: Mapping[str, Array]) -> Adjustment | None:
        """In order with the settled indicators, except in a region whose target does not allow it."""
        own, plain = areas.values(name), self._bounds(name, areas)
        limits = self.relations.limits(name, areas, settled)
        lower, upper = _narrowed(plain, limits)
        adjustment = goal.adjusted(own, kind, (lower, upper))
        if (is_met := goal.is_met(adjustment.estimate, own.estimate)[goal.regions]).all():
            return adjustment
        adjustment = goal.adjusted(own, kind, (np.where(is_met, lower, plain[0]), np.where(is_met, upper, plain[1])))
        if not goal.is_met(adjustment.estimate, own.estimate).all():
            return None
        level = None if areas is self.domains else areas.level
        self.notes += checks.out_of_order(name, adjustment.estimate, limits, areas.keys["domain"], level)
        return adjustment

    def _move_domains(self, name: str, adjustment: Adjustment, regions: Array, variances: Array) -> None:
        """The domains, and their sums at each level that they nest in and overall."""
        self._move(name, self.domains, Values(adjustment.estimate, adjustment.mse))
        for level, groups in self.groups_of_domains.items():
            areas, weights = self.areas[level], self.domains.weights(groups, self._is_sum(name))
            mse = group_mse(
                adjustment,
                change=adjustment.estimate - self.domains.values(name).estimate,
                model_mse=areas.values(name).mse,
                weights=weights,
                groups=groups,
                regions=regions,
                target_variances=variances,
            )
            self._move(name, areas, Values(np.bincount(groups, weights * adjustment.estimate), mse))

    def meet_targets(self, kind: str) -> None:
        ids = self.domains.keys["domain"]
        for name in self.relations.leaders(self.goals):
            goal, settled = self.goals[name], self._settled(self.domains)
            if not (adjustment := self._met(name, self.domains, goal, kind, settled)):
                remedy = "Check the benchmark's unit." if kind == "raking" else "Use 'raking'."
                raise InputError(f"type '{kind}' has nothing to scale in {name} that would meet its target. {remedy}")
            self._move_domains(name, adjustment, goal.regions, goal.variances)

            lower, upper = self._bounds(name, self.domains)
            in_range = (adjustment.estimate > lower) & (adjustment.estimate < upper)
            if (at_end := adjustment.on_bound & ~in_range).any():
                self.notes.append(checks.BENCHMARK_AT_BOUND(indicator=name, domains=ids[at_end].unique()))
            stopped = np.where(adjustment.on_bound & in_range, adjustment.estimate, np.nan)
            limits = self.relations.limits(name, self.domains, settled)
            self.notes += checks.kept_in_order(name, stopped, limits, ids, has_target=True)
            self.notes += checks.far_moves(name, adjustment.before, goal.figures, goal.variances, goal.is_sum)
            self.notes += [note for twin in self.relations.twins(name) for note in self._twin_notes(twin, name)]

    def _has_met(self, name: str) -> bool:
        return bool(self.goals[name].is_met(self.domains.moved[name][0], self.domains.values(name).estimate).all())

    def _twin_notes(self, name: str, leader: str) -> list[Finding]:
        if name not in self.goals:
            return [checks.BENCHMARK_FOLLOWS(indicator=name, leader=leader)]
        sums, figures = self.goals[name].sums(self.domains.moved[name].estimate), self.goals[name].figures
        return [] if self._has_met(name) else [checks.missed_target(name, leader, sums, figures)]

    def keep_order(self) -> None:
        """An indicator without a target moves only where a benchmarked one has passed it."""
        unmoved: list[str] = []
        others = [name for name in self.result.indicators if name not in {*self.domains.moved, *self.kept}]
        for name in self.relations.leaders(others):
            if not (limits := self.relations.limits(name, self.domains, self._settled(self.domains, unmoved))):
                continue
            own = self.domains.values(name)
            estimate = own.estimate.clip(*_narrowed(ANY, limits))
            change = estimate - own.estimate
            if not (is_moved := np.abs(change) > ROUNDING * self.relations.scale(name, self.domains)).any():
                unmoved.append(name)
                continue
            zeros = np.zeros(len(change))
            adjustment = Adjustment(estimate, own.mse + change**2, zeros, is_moved, zeros[:1], zeros[:1])
            self._move_domains(name, adjustment, zeros.astype(int), np.array([np.nan]))
            stopped, ids = np.where(is_moved, estimate, np.nan), self.domains.keys["domain"]
            self.notes += checks.kept_in_order(name, stopped, limits, ids, has_target=False)

    def _add_up(self, areas: Tier, finer: Tier) -> None:
        groups = areas.places(finer, self.links[finer.level, areas.level])
        for name in self.relations.leaders(finer.moved):
            weights, (estimate, mse) = finer.weights(groups, self._is_sum(name)), finer.moved[name]
            added = np.bincount(groups, weights * np.sqrt(np.maximum(mse - finer.values(name).mse, 0))) ** 2
            self._move(name, areas, Values(np.bincount(groups, weights * estimate), areas.values(name).mse + added))

    def _share_out(self, areas: Tier, coarser: Tier, kind: str) -> None:
        regions = coarser.places(areas, self.links[areas.level, coarser.level])
        unmoved = [name for name in self.result.indicators if name not in coarser.moved]
        for name in self.relations.leaders(coarser.moved):
            (figures, mse), is_sum = coarser.moved[name], self._is_sum(name)
            # The gap is as uncertain as what benchmarking added to the MSE of the coarser area.
            variances = np.bincount(regions, areas.weights(regions, is_sum) ** 2 * areas.values(name).mse)
            variances += np.fmax(mse - coarser.values(name).mse, 0)
            goal = _Goal(regions, areas.weights(regions, is_sum=False), is_sum, figures, variances)
            settled = self._settled(areas, unmoved)
            adjustment = self._met(name, areas, goal, kind, settled) or self._met(name, areas, goal, "raking", settled)
            if not adjustment:
                raise InputError(
                    f"The groups of '{areas.level}' cannot add up to the benchmarked {name}. Leave that level out."
                )
            self._move(name, areas, Values(adjustment.estimate, adjustment.mse))

    def move_crossing_groups(self, kind: str) -> None:
        """They are added up from finer ones if there are any. Else they meet the finest areas that hold them."""
        crossing = [areas for areas in self.areas.values() if not areas.moved]
        for areas in sorted(crossing, key=lambda areas: -len(areas.keys)):
            done = sorted((other for other in self.areas.values() if other.moved), key=lambda other: -len(other.keys))
            if finer := [other for other in done if (other.level, areas.level) in self.links]:
                self._add_up(areas, finer[0])
            else:
                self._share_out(areas, next(other for other in done if (areas.level, other.level) in self.links), kind)
        if crossing:
            self.notes.append(checks.BENCHMARK_ACROSS_DOMAINS(levels=[areas.level for areas in crossing]))

    def rows(self, areas: Tier, name: str) -> pd.DataFrame:
        like, (estimate, mse) = areas.rows_of(name), areas.moved[name]
        return frames.estimates_frame(
            {key: like[key] for key in areas.keys},
            [name],
            areas.estimator + STAGE,
            estimate[:, None],
            mse[:, None],
            like["n_sample"].to_numpy(float, na_value=np.nan),
            in_sample=like["in_sample"].to_numpy(bool),
            bounds=self.ranges[name],
            interval=frames.normal_interval(estimate[:, None], mse[:, None], self.result.settings.get("alpha", 0.05)),
        ).assign(level=areas.level)

    def log(self, kind: str) -> list[pd.DataFrame]:
        """The targets that were met."""
        where = self.regions.keys if self.regions.name else self.regions.keys.assign(domain="all")
        logs = []
        for name in filter(self._has_met, self.goals):
            goal, log = self.goals[name], where.rename(columns={"domain": "region"})
            log = log.assign(type=kind, before=goal.sums(self.domains.values(name).estimate), benchmark=goal.figures)
            log.insert(0, "indicator", name)
            logs.append(log.assign(variance=goal.variances) if np.isfinite(goal.variances).any() else log)
        return logs


def _renewed(rows: pd.DataFrame, added: Sequence[pd.DataFrame], kept: Collection[str]) -> pd.DataFrame:
    """The rows, with those of an earlier benchmarking replaced, except for the indicators that are kept."""
    stale = rows["estimator"].str.endswith(STAGE) & ~rows["indicator"].isin(kept)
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
    work = _Benchmarking(result, domains, targets, shares, of_survey)
    work.meet_targets(options.type)
    work.keep_order()
    work.move_crossing_groups(options.type)
    if "levels" in result.tables and work.domains.sizes is not None:
        differs = np.abs(work.domains.weights(domains.region, is_sum=False) - shares).max() > 1e-3
        notes += [checks.BENCHMARK_OTHER_SHARES()] if differs else []

    def rows(levels: Collection[str]) -> list[pd.DataFrame]:
        names = dict.fromkeys([*targets, *work.domains.moved])
        return [work.rows(areas, name) for name in names for areas in work.areas.values() if areas.level in levels]

    tables = dict(result.tables)
    earlier = [table[table["indicator"].isin(work.kept)] for key, table in tables.items() if key == "benchmark"]
    tables["benchmark"] = pd.concat(earlier + work.log(options.type), ignore_index=True)
    if "levels" in tables:
        tables["levels"] = _renewed(tables["levels"], rows(work.areas.keys() - {THE_DOMAINS, THE_WHOLE}), work.kept)
    adjusted = replace(
        result,
        estimates=_renewed(result.estimates, rows([THE_DOMAINS]), work.kept),
        overall=_renewed(result.overall, rows([THE_WHOLE]), work.kept),
        tables=tables,
    )
    return with_findings(adjusted, findings_of(result) + notes + work.notes)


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

    Notes
    -----
    Related indicators move together, named or not. A total stays its mean times the population, and the number of
    poor the rate times it; where both have targets, the mean or the rate meets its own. Severity ≤ gap ≤ rate holds at
    each line, and none is higher at a lower line. Groups that cut across domains add up to the benchmarked whole.
    """
    adjusted = benchmarked(result, benchmark, share, region, BenchmarkOptions.among(locals()))
    raise_warnings(text for text in adjusted.warnings if text not in result.warnings)
    return adjusted
