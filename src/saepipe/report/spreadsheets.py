"""Results as spreadsheets."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from saepipe.options.presentation import SheetOptions
from saepipe.report.workbook import describe_workbook
from saepipe.results.result import Result

# What a spreadsheet program would run, unless it is a plain number.
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])(?![-+]?\d+(?:\.\d+)?$)"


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
) -> None:
    """Write an xlsx workbook: the summary, and then a sheet of estimates for each indicator.

    Parameters
    ----------
    indicator : names or groups, as in `Result.estimators`.
    mse, cv : whether to include these columns, where the result has them.
    cv_limits : the largest CV that is flagged ``reliable``; a second limit adds ``use with caution``.
    """
    from saepipe.report import xlsx

    xlsx.write(describe_workbook(result, SheetOptions.among(locals())), _prepared(path))


def write_ods(
    result: Result,
    path: str | os.PathLike[str],
    *,
    indicator: str | Sequence[str] = "all",
    mse: bool = True,
    cv: bool = True,
    cv_limits: float | Sequence[float] = 0.2,
) -> None:
    """Write the workbook of `write_excel` in the OpenDocument format."""
    from saepipe.report import ods

    ods.write(describe_workbook(result, SheetOptions.among(locals())), _prepared(path))


def write_csv(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `estimates` as UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    rows = result.estimates if len(result.estimates) else result.overall
    texts = [name for name in rows if pd.api.types.is_string_dtype(rows[name])]
    safe = {name: rows[name].astype(object).str.replace(_FORMULA, "'", regex=True) for name in texts}
    # The byte-order mark makes Excel read accents correctly.
    rows.assign(**safe).to_csv(_prepared(path), index=False, encoding="utf-8-sig", lineterminator="\n")
