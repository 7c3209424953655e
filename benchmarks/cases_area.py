"""The area-level models over time, for rare shares and for several responses."""

from functools import partial

import numpy as np
import pandas as pd
import workloads
from cases import Case

import saepipe as sp

YEARS = range(2020, 2025)


def over_time(count, spatial=False, mse=False):
    """The areas of `workloads` over five years, with effects by year of correlation 0.5."""
    rng, (areas, links) = np.random.default_rng(4), workloads.areas(count)
    by_year, tables = rng.normal(0, 0.7 / np.sqrt(0.75), count), []
    for year in YEARS:
        by_year = 0.5 * by_year + rng.normal(0, 0.7, count)
        errors = np.sqrt(areas["variance"]) * rng.normal(size=count)
        tables.append(areas.assign(year=year, y=areas["y"] + by_year + errors))
    options = {"correlation": "spatial", "cor_matrix": links} if spatial else {}
    table = pd.concat(tables, ignore_index=True)
    return partial(sp.fh, "y ~ x1 + x2 + x3", "variance", table, "area", years="year", mse=mse, **options)


def rare_shares(count):
    rng, (areas, _) = np.random.default_rng(5), workloads.areas(count)
    sizes = rng.integers(10, 80, count)
    shares = 1 / (1 + np.exp(2.5 - 0.4 * areas["x1"] - rng.normal(0, 0.5, count)))
    table = areas.assign(n=sizes, y=rng.binomial(sizes, shares) / sizes)
    return partial(sp.fh, "y ~ x1 + x2 + x3", None, table, "area", family="binomial", eff_smpsize="n", mse=True, B=200)


def six_responses(count):
    rng, (areas, _) = np.random.default_rng(6), workloads.areas(count)
    noise = np.sqrt(0.5 + areas["variance"])
    responses = {f"y{index}": areas["y"] + noise * rng.normal(size=count) for index in range(6)}
    fixed, vardir = [f"{name} ~ x1 + x2 + x3" for name in responses], dict.fromkeys(responses, "variance")
    return partial(sp.mfh, fixed, vardir, areas.assign(**responses), "area", mse=True)


CASES = {
    "spacetime-256-fit": Case(partial(over_time, 256, spatial=True)),
    "spacetime-3000-fit": Case(partial(over_time, 3000, spatial=True), 2),
    "spacetime-3000-mse": Case(partial(over_time, 3000, spatial=True, mse=True), 1),
    "temporal-10000-mse": Case(partial(over_time, 10_000, mse=True)),
    "binomial-1000-b200": Case(partial(rare_shares, 1000)),
    "mfh-1000-six": Case(partial(six_responses, 1000)),
}
