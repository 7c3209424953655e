"""Direct estimates as a table of areas."""

import pandas as pd

from saepipe._errors import InputError
from saepipe.inputs.source import Traits, frame_source
from saepipe.inputs.table import Table
from saepipe.options.reading import ReadOptions
from saepipe.results.result import Result, main_estimator

_PASSED_ON = ("records_treated", "rows_filtered")


def wide_estimates(result: Result) -> pd.DataFrame:
    """A row for each domain and year, with `Mean`, `Var_Mean` and so on, `n`, and what is known of the design."""
    rows = result.estimates[result.estimates["estimator"] == main_estimator(result)]
    if rows.empty:
        raise InputError("Only a result with a row for each domain can be combined. Give breakdown.")
    keys = [key for key in ("domain", "year") if key in rows]
    parts = dict(list(rows.set_index(keys).groupby("indicator", sort=False)))
    first, columns = next(iter(parts.values())), dict[str, pd.Series]()
    for name, part in parts.items():
        columns |= {name: part["estimate"], f"Var_{name}": part["mse"]}
    columns["n"] = first["n_sample"]
    design = {name: first.get(name) for name in ("df", "n_eff", "deff")}
    for name, part in parts.items():
        design |= {f"Deff_{name}": part.get("deff"), f"Neff_{name}": part.get("n_eff")}
    if "covariances" in result.tables:
        pairs = result.tables["covariances"].set_index(keys).groupby(["first", "second"], sort=False)["covariance"]
        design |= {f"Cov_{one}_{other}": values for (one, other), values in pairs}
    if rows["mse"].notna().any():
        columns |= {name: values for name, values in design.items() if values is not None and values.notna().any()}
    return pd.DataFrame(columns, first.index).reset_index()


def wide_table(result: Result, name: str) -> Table:
    statistics = {key: value for key, value in result.statistics.items() if key in _PASSED_ON}
    return Table(
        frame_source(wide_estimates(result), Traits(statistics=statistics)), name, ReadOptions(keep_totals=True)
    )
