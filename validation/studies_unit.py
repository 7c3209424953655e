"""Studies in which each run draws a new population from a known model.

A study is a function from a run's number to (result, truth), where truth has a row for each domain.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

import saepipe as sp

LINE = 9000
# From a level around 0 to an income around 15,000. Each is the inverse of the transformation that is fitted.
INCOMES = {
    "no": lambda t: 15000 * (1 + 0.6 * t),
    "log": lambda t: 15000 * np.exp(t),
    "box.cox": lambda t: 15000 * np.maximum(1 + 0.3 * t, 0) ** (1 / 0.3),
    "dual": lambda t: np.exp(np.arcsinh(np.sinh(0.2 * np.log(15000)) + 0.2 * t * np.cosh(0.2 * np.log(15000))) / 0.2),
    "log.shift": lambda t: 17000 * np.exp(0.85 * t) - 2000,
}
UNIT_INDICATORS = ["Mean", "Head_Count", "Gini", "Median"]


def plain_indicators(y):
    """Written apart from the library, so that a fault there cannot hide in the truth as well."""
    ranks = np.arange(1, len(y) + 1)
    gini = 2 * (ranks @ np.sort(y)) / (len(y) * y.sum()) - (len(y) + 1) / len(y)
    return {"Mean": y.mean(), "Head_Count": np.mean(y < LINE), "Gini": gini, "Median": np.median(y)}


@cache
def _census(size):
    """50 domains, of which the first 30 have samples of 8 to 37."""
    rng = np.random.default_rng(0)
    domain = np.repeat(np.arange(50), size)
    census = pd.DataFrame({"domain": domain, "region": domain % 10, "x2": rng.random(len(domain)) < 0.4})
    census["x1"] = rng.normal(size=len(domain)) + 0.5 * rng.normal(size=50)[domain]
    return census, np.flatnonzero((domain < 30) & (np.arange(len(domain)) % size < 8 + domain))


def unit_level(run, transformation, heavy=False, size=1000, **options):
    rng, (census, rows) = np.random.default_rng([1, run]), _census(size)
    errors = rng.normal(size=len(census))
    if heavy:  # a tenth are three times as wide; under a t distribution, the mean of exp(error) would not exist
        errors *= np.where(rng.random(len(census)) < 0.1, 3, 1) / np.sqrt(1.8)
    level = (
        0.25 * census["x1"] + 0.2 * census["x2"] - 0.08 + 0.15 * rng.normal(size=50)[census["domain"]] + 0.3 * errors
    )
    households = census.assign(income=INCOMES[transformation](level.to_numpy()))
    survey = households.iloc[rows].assign(weight=rng.uniform(1, 3, len(rows)))
    result = sp.ebp(
        "income ~ x1 + x2",
        census,
        "domain",
        survey,
        "domain",
        transformation=transformation,
        threshold=LINE,
        indicators=UNIT_INDICATORS,
        mse=True,
        B=50,
        L=20,
        seed=run,
        **options,
    )
    groups = households.groupby(options.get("aggregate_to", "domain"))["income"]
    return result, pd.DataFrame({name: plain_indicators(y.to_numpy()) for name, y in groups}).T


def _unit_studies():
    # An orthogonal array: every transformation meets each bootstrap, each engine and each kind of error.
    combinations = [
        ("parametric", "quadrature", False),
        ("wild", "simulation", False),
        ("parametric", "simulation", True),
        ("wild", "quadrature", True),
    ]
    for boot_type, engine, heavy in combinations:
        for name in INCOMES:
            label = f"ebp-{'heavy' if heavy else 'normal'}-{name}-{boot_type}-{engine}"
            yield (
                label,
                (partial(unit_level, transformation=name, boot_type=boot_type, engine=engine, heavy=heavy), 200),
            )
    yield "ebp-normal-log-weights", (partial(unit_level, transformation="log", weights="weight"), 200)
    yield "ebp-normal-log-aggregated", (partial(unit_level, transformation="log", aggregate_to="region"), 200)
    yield "ebp-small-census-log", (partial(unit_level, transformation="log", size=150), 200)


STUDIES = dict(_unit_studies())
