"""Results as spreadsheets."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe.options.presentation import SheetOptions
from saepipe.report.sheets import ods, xlsx
from saepipe.report.sheets.workbook import describe_workbook
from saepipe.report.views import checked_names, names_of
from saepipe.results.result import Result

# What a spreadsheet program would run, unless it is a plain number.
_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])(?![-+]?\d+(?:\.\d+)?$)")


def _prepared(path: str | os.PathLike[str]) -> Path:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return Path(path)


def write_excel(
    result: Result,
    path: str | os.PathLike[str],
    *,
    indicator: str | Sequence[str] = "all",
    mse: bool = True,
    cv: bool = True,
    cv_limits: float | Sequence[float] = 0.2,
    direct: Result | None = None,
    names: Any = None,
) -> None:
    """Write an xlsx workbook: the summary, and then a sheet of estimates for each indicator and level.

    A sheet of more rows than Excel takes continues on another.

    Parameters
    ----------
    indicator : names or groups, as in `Result.estimators`.
    mse, cv : whether to include these columns, where the result has them.
    cv_limits : the largest CV that is flagged ``reliable``; a second limit adds ``use with caution``.
    direct : direct estimates to show beside a model's. An area-level result has its own.
    names : the domains' names: a dict by code, or a table of codes and names.
    """
    options = SheetOptions.among(locals())
    xlsx.write(describe_workbook(result, options, direct, checked_names(names, result)), _prepared(path))


def write_ods(
    result: Result,
    path: str | os.PathLike[str],
    *,
    indicator: str | Sequence[str] = "all",
    mse: bool = True,
    cv: bool = True,
    cv_limits: float | Sequence[float] = 0.2,
    direct: Result | None = None,
    names: Any = None,
) -> None:
    """Write the workbook of `write_excel` in the OpenDocument format."""
    options = SheetOptions.among(locals())
    ods.write(describe_workbook(result, options, direct, checked_names(names, result)), _prepared(path))


def write_csv(result: Result, path: str | os.PathLike[str], *, names: Any = None) -> None:
    """Write `estimates` as UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    With `names`, as in `write_excel`, the column ``name`` follows ``domain``.
    """
    rows = result.estimates if len(result.estimates) else result.overall
    if (known := checked_names(names, result)) and "domain" in rows:
        places, domains = pd.factorize(rows["domain"])
        rows = rows.copy()
        rows.insert(1, "name", pd.array(names_of(domains, known)[places], dtype="str"))
    texts = [name for name in rows if pd.api.types.is_string_dtype(rows[name])]
    safe = {
        name: rows[name].map({text: _FORMULA.sub("'", text) for text in rows[name].dropna().unique()}) for name in texts
    }
    # The byte-order mark makes Excel read accents correctly.
    rows.assign(**safe).to_csv(_prepared(path), index=False, encoding="utf-8-sig", lineterminator="\n")
