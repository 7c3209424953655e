"""Series as they are published: at every level, with the domains' names, and beside the direct estimates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.assess.layers import DOMAINS, OVERALL, line_notes, paired_layers
from saepipe.checks.finding import Finding
from saepipe.inputs.checks import distinct_ids
from saepipe.inputs.domains import id_text, match_ids, require_some_match
from saepipe.inputs.table import open_table
from saepipe.report.series import WHOLE, Series, series_of
from saepipe.results.bare import BareResult, chosen_indicators, described
from saepipe.results.levels import level_names, rows_at

Names = Mapping[str, str]  # by domain, in any spelling that matches


@lru_cache(maxsize=8)
def _positions(ids: tuple[str, ...], known: tuple[str, ...], where: str) -> Array:
    return match_ids(ids, known, "the estimates", where, [])


def positions(ids: pd.Index, known: Iterable[str], where: str) -> Array:
    """Where each id is among the known ones, or −1. The series of a result share their ids, so this is remembered."""
    return _positions(tuple(ids.tolist()), tuple(known), where)


def checked_names(names: Any, result: BareResult) -> Names | None:
    """A function's argument `names`: a mapping, a Series, or a table of codes and names."""
    if names is None or not isinstance(result, BareResult) or result.estimates.empty:
        return None
    if isinstance(names, Mapping | pd.Series):
        pairs = list(names.items())
    else:
        table = open_table(names, "names")
        if len(table.columns) != 2:
            raise InputError("names needs two columns: each domain's code, and then its name. A dict does as well.")
        rows = table.read(table.columns)
        pairs = list(zip(distinct_ids(rows, table.columns[0]), rows.ids(table.columns[1]), strict=True))
    known = {id_text(code): id_text(name) for code, name in pairs if pd.notna(name)}
    domains = pd.Index(result.estimates["domain"].unique())
    remedy = "Give names by the codes that the result has."
    require_some_match(positions(domains, known, "names"), list(domains), list(known), "the result", "names", remedy)
    return known


def names_of(ids: pd.Index, names: Names) -> Array:
    return np.array([*names.values(), ""], dtype=object)[positions(ids, names, "the names")]


def _direct_at(model: BareResult, direct: BareResult | None, level: str | None) -> BareResult | None:
    """The part of `direct` that has the same areas as the model's domains, or as one of its levels."""
    if direct is None:
        return None
    if not isinstance(direct, BareResult):
        raise InputError(f"direct must be the result of direct() or a Laeken function, not {type(direct).__name__}.")
    if not level_names(model.tables) and not level_names(direct.tables):
        return direct
    if level in (DOMAINS, OVERALL) or (theirs := paired_layers(model, direct).get(level or DOMAINS)) is None:
        return None
    return direct if theirs.level == DOMAINS else direct.at(theirs.level)


def _counterpart(series: Series, candidates: Sequence[Series]) -> Series | None:
    """The direct estimates of the same indicator and year, on the model's domains."""
    wanted = ("direct", series.indicator, series.year)
    same = next((other for other in candidates if (other.estimator, other.indicator, other.year) == wanted), None)
    if same is None or series.estimator == "direct":
        return None
    found = positions(series.rows.index, same.rows.index.tolist(), "the direct estimates")
    if not (found >= 0).any():
        return None
    rows = same.rows.reset_index(drop=True).reindex(found).set_axis(series.rows.index)
    return replace(series, estimator="direct", rows=rows.assign(**series.rows.filter(["name"])))


def at_level(
    result: BareResult,
    direct: BareResult | None,
    indicators: str | Sequence[str] = "all",
    *,
    level: str | None = None,
    names: Names | None = None,
    direct_too: bool = False,
) -> list[Series]:
    """The series of the domains or of one level, each with its direct counterpart if there is one."""
    part = result.at(level) if level else result
    if level is None:
        own = series_of(result, indicators, direct_too)
    else:
        present = [name for name in chosen_indicators(result, indicators) if name in part.indicators]
        own = [replace(series, level=level) for series in series_of(part, present, direct_too)] if present else []
    if names and level is None and len(result.estimates):
        own = [replace(series, rows=series.rows.assign(name=names_of(series.rows.index, names))) for series in own]
    sources = [_direct_at(result, direct, level), part if described(result).approach == "area" else None]
    candidates = []
    for source in filter(None, sources):
        if shared := [name for name in dict.fromkeys(series.indicator for series in own) if name in source.indicators]:
            candidates += series_of(source, shared, direct_too=True)
    return [replace(series, direct=_counterpart(series, candidates)) for series in own]


def at_all_levels(
    result: BareResult,
    direct: BareResult | None,
    indicators: str | Sequence[str] = "all",
    *,
    names: Names | None = None,
    direct_too: bool = False,
) -> list[Series]:
    """The series of the domains, and then those of each level."""
    found = at_level(result, direct, indicators, names=names, direct_too=direct_too)
    for level in level_names(result.tables):
        found += at_level(result, direct, indicators, level=level, direct_too=direct_too)
    return found


def of_whole_population(result: BareResult, direct: BareResult | None, indicators: Sequence[str]) -> list[Series]:
    """Series of one row, from `overall`."""
    present = [name for name in dict.fromkeys(indicators) if (result.overall["indicator"] == name).any()]
    if not present:
        return []
    changes = result.tables.get("level_changes")
    tables = {} if changes is None else {"changes": rows_at(changes, OVERALL).assign(domain=WHOLE)}
    whole = replace(result, estimates=result.estimates[:0], tables=tables)
    survey = replace(direct, estimates=direct.estimates[:0], tables={}) if direct and len(direct.overall) else None
    every = at_level(whole, survey, present)
    return [
        series if series.direct and series.direct.has("estimate") else replace(series, direct=None) for series in every
    ]


def leading(every: Sequence[Series]) -> list[Series]:
    """One series for each level and indicator: that of the last year, and benchmarked if it was."""
    firsts: dict[tuple[str | None, str], Series] = {}
    for series in every:
        firsts.setdefault((series.level, series.indicator), series)
    return list(firsts.values())


def threshold_notes(model: BareResult, direct: BareResult | None) -> list[Finding]:
    if direct is None:
        return []
    return line_notes([name for name in model.indicators if name in direct.indicators], model, direct)
