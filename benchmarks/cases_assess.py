"""Preparing a census, and selecting terms."""

from functools import partial

import numpy as np
import pandas as pd
import workloads
from cases import Case
from workloads import FOLDER, LINE

import saepipe as sp
from saepipe.inputs.formats.columnar import write_copy
from saepipe.inputs.table import open_table
from saepipe.options.prepare import QueryOptions
from saepipe.prepare.joining import Joined
from saepipe.prepare.query import queried


def prepared_census(n_households, n_domains):
    """What the pipeline's job for a table with from, join, derive and where does."""
    census, _ = workloads.census_and_survey(n_households, n_domains)
    lights = pd.DataFrame({"district": np.arange(n_domains), "light": np.linspace(0, 9, n_domains)})
    derive = {"ratio": "x1 / (1 + light)", "band": "CASE WHEN x2 > 0 THEN 'high' ELSE 'low' END"}

    def job():
        joined = [Joined("lights", open_table(lights, "lights"), {"district": None})]
        source = queried(open_table(census, "census"), joined, QueryOptions(derive=derive, where="x3 > -2"))
        write_copy(source, FOLDER / "prepared.parquet")

    return job


def selection(method):
    """50,000 households and 200 correlated candidates, of which 30 matter."""
    rng, district = np.random.default_rng(4), np.arange(50_000) // 100
    x = rng.normal(size=(len(district), 200))
    x[:, 1:] += 0.5 * x[:, :-1]
    level = x[:, :30] @ np.linspace(0.1, 0.01, 30) + 0.15 * rng.normal(size=500)[district]
    census = pd.DataFrame(x).add_prefix("x").assign(district=district)
    survey = census.assign(income=18000 * np.exp(level + 0.4 * rng.normal(size=len(district))))
    options = {"select": method, "threshold": LINE, "indicators": "Mean", "L": 1}
    return partial(sp.ebp, "income ~ .", census, "district", survey, "district", **options)


CASES = {
    "prepare-10m": Case(partial(prepared_census, 10_000_000, 3000), 1),
    "select-lasso-200": Case(partial(selection, "lasso"), 2),
    "select-aic-200": Case(partial(selection, "AIC"), 2),
}
