"""Estimates for coarser areas and for groups, which a result keeps among its tables.

`levels` has the columns of `estimates` after `level`; `level_domains` has each group's `n` and, if known, `N`; and
`nesting` has, for each domain, a column for every level that the domains nest in.
"""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd


class LevelFrames(NamedTuple):
    estimates: pd.DataFrame
    domains: pd.DataFrame
    group_of_domain: pd.Series | None  # indexed by domain; None for groups that cut across domains


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["level"]).reset_index("level").reset_index(drop=True)


def level_tables(levels: Mapping[str, LevelFrames]) -> dict[str, pd.DataFrame]:
    if not levels:
        return {}
    nested = {name: level.group_of_domain for name, level in levels.items() if level.group_of_domain is not None}
    tables = {
        "levels": _stacked({name: level.estimates for name, level in levels.items()}),
        "level_domains": _stacked({name: level.domains for name, level in levels.items()}),
    }
    nested.pop("domain", None)  # a level of that name would hide the domains' own column
    return tables | ({"nesting": pd.DataFrame(nested).rename_axis("domain").reset_index()} if nested else {})


def level_names(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    return list(tables["levels"]["level"].unique()) if "levels" in tables else []


def rows_at(table: pd.DataFrame, level: str) -> pd.DataFrame:
    return table[table["level"] == level].drop(columns="level").reset_index(drop=True)
