"""Estimates against known true values, as in the demo or a simulation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe.inputs.table import Table
from saepipe.report.series import Series
from saepipe.report.views import positions


def read_truth(table: Table) -> pd.DataFrame:
    rows = table.read(["domain", "indicator", "value"])
    labels = {name: np.asarray(rows.ids(name), dtype=object) for name in ("domain", "indicator")}
    truth = pd.DataFrame(labels | {"value": rows.numbers("value")})
    repeated = truth.duplicated(list(labels)).to_numpy()
    rows.refuse(repeated, "domain", "a second true value", "Keep one for each indicator.")
    return truth.dropna()


@dataclass(frozen=True)
class Accuracy:
    """As text in the indicator's unit; empty where it does not apply."""

    sampled: str
    unsampled: str
    coverage: str


def accuracy(series: Series, truth: pd.DataFrame | None) -> Accuracy | None:
    """The RMSE over the sampled and over the unsampled domains, and how many intervals cover the truth."""
    if truth is None or series.level:
        return None
    known = truth[truth["indicator"] == series.indicator]
    found = positions(series.rows.index, known["domain"].tolist(), "the truth")
    rows = series.rows.assign(truth=np.append(known["value"], np.nan)[found]).dropna(subset=["estimate", "truth"])
    if rows.empty:
        return None
    squares, sampled = (rows["estimate"] - rows["truth"]) ** 2, rows["in_sample"].astype(bool)
    covered = rows["truth"].between(rows["ci_lower"], rows["ci_upper"])[rows["ci_lower"].notna()]
    within, without = (series.text(np.sqrt(squares[chosen].mean()), "difference") for chosen in (sampled, ~sampled))
    return Accuracy(within, without, f"{covered.sum():,} of {len(covered):,}" if len(covered) else "")
