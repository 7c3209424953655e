"""The tables of an area-level result."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.area.data.aggregates import OWN, WHOLE, Changes, Groups
from saepipe.area.data.layout import Layout
from saepipe.numerics.quadrature import TAIL, Interval
from saepipe.results import frames
from saepipe.results.levels import LevelFrames, level_tables

OFTEN = 0.1  # of the direct estimates; negative incomes can take a few out of their range


@dataclass
class Direct:
    """A response's direct estimates."""

    name: str
    values: Array
    variances: Array
    sizes: Array
    records: Array  # NaN where their number is not known
    sampled: Array  # whether the fit uses them
    is_binomial: bool = False  # the sizes are then effective ones

    @property
    def counts(self) -> Array:
        return np.round(np.where(np.isnan(self.values), 0, self.records))

    def bounds(self, settings: Mapping[str, Any]) -> Array:
        """Those that the name or the model implies, unless the values show that a share is given in percent."""
        bounds = frames.result_bounds(settings, self.name)
        if (self.values[~np.isnan(self.values)] > bounds[0, 1]).mean() < OFTEN:
            return bounds
        return bounds * [1, 100 if np.nanmax(self.values) <= 100 * bounds[0, 1] else np.inf]

    @property
    def interval(self) -> Interval | None:
        """Wilson's (1927) for the shares of a binomial model, since a share of 0 is not certain."""
        if not self.is_binomial:
            return None
        prior = NormalDist().inv_cdf(TAIL) ** 2 / np.where(self.sampled, self.sizes, np.nan)
        half_width = np.sqrt(prior * (self.values * (1 - self.values) + prior / 4))
        lower, upper = ((self.values + prior / 2 + sign * half_width) / (1 + prior) for sign in (-1, 1))
        return np.minimum(lower, self.values), np.maximum(upper, self.values)


@dataclass
class Predictions:
    values: Array
    mse: Array
    lower: Array
    upper: Array

    def __getitem__(self, rows: Array | slice) -> "Predictions":
        return Predictions(self.values[rows], self.mse[rows], self.lower[rows], self.upper[rows])


def estimates_rows(
    keys: Mapping[str, Any], responses: list[Direct], modelled: list[Predictions], bounds: Mapping[str, Array]
) -> pd.DataFrame:
    """The direct estimates of all responses, and then the model's."""

    def rows(direct: Direct, estimator: str, values: Array, mse: Array, interval: Interval | None) -> pd.DataFrame:
        return frames.estimates_frame(
            keys=keys,
            indicators=[direct.name],
            estimator=estimator,
            estimate=values[:, None],
            mse=mse[:, None],
            n_sample=direct.counts,
            in_sample=direct.sampled,
            bounds=bounds[direct.name],
            interval=interval and (interval[0][:, None], interval[1][:, None]),
        )

    parts = [rows(direct, "direct", direct.values, direct.variances, direct.interval) for direct in responses]
    for direct, model in zip(responses, modelled, strict=True):
        parts.append(rows(direct, "fh", model.values, model.mse, (model.lower, model.upper)))
    return pd.concat(parts, ignore_index=True)


def domains_table(layout: Layout, responses: list[Direct], population: Array | None) -> pd.DataFrame:
    """With the rows of the user's table."""
    columns = layout.keys | {"n": np.max([direct.counts for direct in responses], axis=0)}
    if len(responses) == 1:
        columns |= {"direct": responses[0].values, "variance": responses[0].variances}
    columns["in_sample"] = np.any([direct.sampled for direct in responses], axis=0)
    if population is not None:
        by_year = layout.placed(population).reshape(len(layout.domains), -1).sum(axis=0)
        columns |= {"N": population, "ratio_n": population / by_year[layout.places % len(by_year)]}
    return pd.DataFrame(columns)


def _direct_of_groups(direct: Direct, groups: Groups, layout: Layout) -> Direct:
    """A group has a direct estimate only if all its domains have one."""
    records = groups.members @ layout.placed(direct.counts)
    return Direct(
        name=direct.name,
        values=groups.weights @ layout.placed(direct.values),
        variances=groups.weights.power(2) @ layout.placed(direct.variances),
        sizes=records,
        records=records,
        sampled=groups.members @ layout.placed(direct.sampled) > 0,
    )


def group_tables(
    groups: Groups, layout: Layout, responses: list[Direct], modelled: list[Predictions], bounds: Mapping[str, Array]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The result's `overall`, and the tables of its levels."""
    directs = [_direct_of_groups(direct, groups, layout) for direct in responses]
    rows = estimates_rows({name: groups.keys[name].to_numpy() for name in groups.keys}, directs, modelled, bounds)
    rows["n_sample"] = pd.array(np.concatenate([direct.records for direct in directs] * 2), dtype="Int64")
    sizes = groups.keys.assign(n=np.max([direct.records for direct in directs], axis=0), N=groups.population)
    totals = sizes.groupby([key for key in ("level", "year") if key in sizes])["N"].transform("sum")
    sizes["ratio_n"] = sizes["N"] / totals

    def at(table: pd.DataFrame, level: str) -> pd.DataFrame:
        return table[table["level"] == level].drop(columns="level").reset_index(drop=True)

    names = [level for level in groups.keys["level"].unique() if level != WHOLE]
    levels = {name: LevelFrames(at(rows, name), at(sizes, name), groups.nesting.get(name)) for name in names}
    return at(rows, WHOLE).drop(columns="domain").dropna(subset="estimate", ignore_index=True), level_tables(levels)


def change_tables(changes: Changes, found: Predictions) -> dict[str, pd.DataFrame]:
    table = changes.keys.assign(change=found.values, mse=found.mse, ci_lower=found.lower, ci_upper=found.upper)
    table["previous_year"] = table.pop("previous_year")
    of_domains = table["level"] == OWN
    tables = {"changes": table[of_domains].drop(columns="level")}
    if not of_domains.all():
        tables["level_changes"] = table[~of_domains].replace({"level": {WHOLE: "overall"}}).reset_index(drop=True)
    return tables
