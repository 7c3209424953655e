"""The domains of a benchmarked model: the region of each, and its share of the population."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, suggestion
from saepipe.assess.layers import OVERALL
from saepipe.assess.targets import Regions
from saepipe.checks import assessments as checks
from saepipe.checks.finding import Finding
from saepipe.inputs.checks import distinct_ids, not_negative
from saepipe.inputs.domains import JOINT, match_ids
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import open_table
from saepipe.options.reading import ReadOptions
from saepipe.results.bare import described, main_estimator
from saepipe.results.containment import THE_DOMAINS, THE_WHOLE
from saepipe.results.levels import level_names, rows_at
from saepipe.results.result import Result

ROUNDED_SHARES = 1e-3
_ALL_ROWS = ReadOptions(keep_totals=True)


@dataclass(frozen=True)
class Domains:
    keys: pd.DataFrame  # domain, and perhaps year
    regions: Regions
    region: Array  # each domain's row in regions.keys


class Values(NamedTuple):
    estimate: Array
    mse: Array

    def times(self, factor: Array | float) -> "Values":
        return Values(self.estimate * factor, self.mse * factor**2)


@dataclass(frozen=True)
class Tier:
    """The domains, the groups of one level, or the whole."""

    level: str
    keys: pd.DataFrame  # domain, and perhaps year
    sizes: Array | None
    rows: pd.DataFrame
    estimator: str
    moved: dict[str, Values] = field(default_factory=dict)  # by indicator, as they are benchmarked
    _found: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)

    def rows_of(self, name: str, stage: str = "") -> pd.DataFrame:
        """In the order of the keys."""
        if (name, stage) not in self._found:
            rows = self.rows[(self.rows["indicator"] == name) & (self.rows["estimator"] == self.estimator + stage)]
            self._found[name, stage] = self.keys.merge(rows, how="left", on=list(self.keys))
        return self._found[name, stage]

    def values(self, name: str, stage: str = "") -> Values:
        rows = self.rows_of(name, stage)
        return Values(rows["estimate"].to_numpy(float), rows["mse"].to_numpy(float))

    def places(self, finer: "Tier", labels: pd.Series) -> Array:
        """The row of each of the finer areas among these, given their labels here by their own."""
        keys = finer.keys.assign(domain=finer.keys["domain"].map(labels))
        return pd.MultiIndex.from_frame(self.keys).get_indexer(pd.MultiIndex.from_frame(keys))

    def weights(self, groups: Array, is_sum: bool) -> Array:
        """By which these add up to their groups."""
        assert self.sizes is not None
        return np.ones(len(groups)) if is_sum else self.sizes / np.bincount(groups, self.sizes)[groups]


def _beside(keys: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    common = [key for key in keys if key in table]
    return keys.merge(table.astype(dict.fromkeys(common, "str")).drop_duplicates(common), how="left", on=common)


def several_regions(region: str, domains: str | None) -> str:
    columns = (domains or "district").replace(JOINT, ", ")
    return (
        f"some domains lie in more than one '{region}'. If they are numbered within '{region}', write "
        f"[{region}, {columns}] for the domains. Otherwise choose a level that they nest in."
    )


def _column(result: Result, keys: pd.DataFrame, name: str, key: str) -> Rows:
    """A column of what the result knows of its domains, row by row with the keys."""
    frames = [result.tables["areas"]] if len(result.tables.get("areas", ())) == len(keys) else []
    frames += [_beside(keys, result.tables[name]) for name in ("domains", "nesting") if name in result.tables]
    tables = [open_table(frame, "the model's data", _ALL_ROWS) for frame in frames]
    for table in tables:
        if table.lookup(name):
            return table.read([name])
    levels = [*level_names(result.tables), *(result.settings.get("levels") or ())]
    if folded(name) in map(folded, levels):
        raise InputError(f"{key}: {several_regions(name, result.settings.get('pop_domains'))}")
    remedy = "Give a Series by domain" + (f", or estimate with levels=['{name}']" if key == "region" else "")
    known = dict.fromkeys(column for table in tables for column in table.columns)
    raise InputError(f"{key}: There is no column '{name}' in the model's data. {remedy}. {suggestion(name, known)}")


def _by_domain(result: Result, keys: pd.DataFrame, source: Any, key: str, notes: list[Finding]) -> tuple[Rows, str]:
    """A column of the model's data, a Series or mapping by domain, or an array, in the order of the keys."""
    if isinstance(source, list | tuple) and len(source) < len(keys) and all(isinstance(s, str) for s in source):
        source = "/".join(source)
    if isinstance(source, str):
        return _column(result, keys, source, key), source
    if isinstance(source, Mapping | pd.Series):
        series, (codes, ids) = pd.Series(source), pd.factorize(keys["domain"])
        labels = distinct_ids(
            open_table(pd.DataFrame({"domain": series.index}), key, _ALL_ROWS).read(["domain"]), "domain"
        )
        found = match_ids(ids, labels, "the result", key, notes)
        if (found < 0).any():
            raise InputError(f"{key} has no value for {listing(ids[found < 0])}. Index it by domain, and cover all.")
        source = series.array[found[codes]]
    if np.ndim(source) != 1 or len(source) != len(keys):
        raise InputError(f"{key} must be a column of the model's data, or a Series with a value for each domain.")
    return open_table(pd.DataFrame({key: source}), "the arguments", _ALL_ROWS).read([key]), key


def grouped(keys: pd.DataFrame, labels: Any) -> tuple[pd.DataFrame, Array]:
    """The keys of the groups that the labels form within each year, and each domain's row among them."""
    labelled = keys.assign(domain=labels)
    groups = labelled.groupby(list(keys), observed=True)
    return groups.size().index.to_frame(index=False).astype("str"), groups.ngroup().to_numpy()


def domains_in_regions(result: Result, region: Any, notes: list[Finding]) -> Domains:
    keys = result.tables["domains"].filter(["domain", "year"]).astype("str")
    if "year" in result.estimates and "year" not in keys:
        keys = result.estimates[["domain", "year"]]
    keys = keys.drop_duplicates(ignore_index=True)
    labels, name = OVERALL, None
    if region is not None:
        rows, column = _by_domain(result, keys, region, "region", notes)
        labels, name = rows.ids(column), str(getattr(region, "name", None) or column)
        rows.refuse(pd.isna(labels), column, "no region", "Give one for every domain.")
    region_keys, codes = grouped(keys, labels)
    return Domains(keys, Regions(name, region_keys), codes)


def _sizes(keys: pd.DataFrame, table: pd.DataFrame) -> Array | None:
    name = next((name for name in ("population", "N") if name in table), None)
    return _beside(keys, table)[name].to_numpy(float) if name else None


def populations(result: Result, domains: Domains) -> Array | None:
    """The sizes by which the model itself adds up its domains."""
    return _sizes(domains.keys, result.tables["domains"])


def areas_of(result: Result, domains: Domains) -> dict[str, Tier]:
    """The domains; and if their sizes are known, each level and the whole, as far as the result has them."""
    estimator, sizes = main_estimator(result), populations(result, domains)
    found = {THE_DOMAINS: Tier(THE_DOMAINS, domains.keys, sizes, result.estimates, estimator)}
    if sizes is None or result.overall.empty:
        return found
    for name in level_names(result.tables):
        table = rows_at(result.tables["level_domains"], name)
        keys, _ = grouped(table[list(domains.keys)].astype("str"), table["domain"])
        found[name] = Tier(name, keys, _sizes(keys, table), rows_at(result.tables["levels"], name), estimator)
    keys, years = grouped(domains.keys, THE_WHOLE)
    whole = Tier(THE_WHOLE, keys, np.bincount(years, sizes), result.overall.assign(domain=THE_WHOLE), estimator)
    return found | {THE_WHOLE: whole}


def shares_of(result: Result, domains: Domains, share: Any, of_survey: bool, notes: list[Finding]) -> Array:
    """Each domain's share of its region."""
    if share is None:
        own = "ratio_n" in result.tables["domains"]
        sizes = populations(result, domains) if described(result).approach == "area" or not own else None
        share = "ratio_n" if sizes is None else sizes / sizes.sum()
    rows, column = _by_domain(result, domains.keys, share, "share", notes)
    shares = not_negative(rows, column, "shares")
    rows.refuse(np.isnan(shares), column, "missing shares", "Give one for every domain, sampled or not.")
    sums = np.bincount(domains.region, shares)
    if not sums.all():
        raise InputError("The shares of a whole region are 0. Give each domain's share of the population.")
    if np.abs(sums - 1).max() <= ROUNDED_SHARES and not of_survey:
        return shares
    if abs(sums.sum() - 1) > ROUNDED_SHARES and not (of_survey or "year" in domains.keys):
        notes.append(checks.BENCHMARK_SHARES_RESCALED(total=checks.shown(sums.sum(), 6)))
    return shares / sums[domains.region]
