"""Studies in which each run draws a new population from a known model.

A study is a function from a run's number to (result, truth), where truth has a row for each domain.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

import saepipe as sp
from saepipe.options.area import LIKELIHOOD, VARIANTS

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


@cache
def _areas():
    """A 10 × 10 grid with rook neighbours, of which a fifth is unsampled."""
    rng, cells = np.random.default_rng(0), np.array(list(np.ndindex(10, 10)))
    areas = pd.DataFrame(
        {"x": rng.normal(size=100), "n": rng.integers(15, 90, 100), "sampled": rng.permutation(100) >= 20}
    )
    touching = (np.abs(cells[:, None] - cells).sum(axis=2) == 1) * 1.0
    return areas, touching / touching.sum(axis=1, keepdims=True)


# The centre and spread on the model's scale, the way back, and that way's slope.
SCALES = {
    "no": (20, 1, lambda t: t, lambda y: 1),
    "log": (9, 0.15, np.exp, lambda y: y),
    "arcsin": (0.6, 1 / np.sqrt(160), lambda t: np.sin(t) ** 2, lambda y: 2 * np.sqrt(y * (1 - y))),
    "logit": (-1, 0.35, lambda t: 1 / (1 + np.exp(-t)), lambda y: y * (1 - y)),
}


def area_level(run, outliers=False, **options):
    """Effects have variance 1 and errors 40/n, in units of the scale's spread."""
    rng, (areas, neighbours) = np.random.default_rng([2, run]), _areas()
    centre, spread, back, slope = SCALES[options["transformation"]]
    effects, psi = rng.normal(size=100) * np.where(outliers & (rng.random(100) < 0.05), 5, 1), 40 / areas["n"]
    if options["correlation"] == "spatial":
        effects, options = (
            np.linalg.solve(np.eye(100) - 0.6 * neighbours, effects),
            options | {"cor_matrix": neighbours},
        )
    level = centre + spread * (areas["x"] + effects)
    direct = back(level + spread * np.sqrt(psi) * rng.normal(size=100)).where(areas["sampled"])
    table = areas.assign(y=direct, variance=psi * (spread * slope(direct)) ** 2)
    if options["method"] == "me":
        table, options = (
            table.assign(x=areas["x"] + 0.4 * rng.normal(size=100), noise=0.16),
            options | {"ci": {"x": "noise"}},
        )
    sizes = {"eff_smpsize": "n"} if options["transformation"] == "arcsin" else {}
    result = sp.fh("y ~ x", "variance", table, mse=True, seed=run, **sizes, **options)
    return result, pd.DataFrame({"y": back(level.to_numpy())}, range(1, 101))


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


def _area_studies():
    for variant in VARIANTS:
        transformed = variant.transformation != "no"
        for method in variant.methods[:1] if transformed else variant.methods:
            for mse_type in variant.mse_types:
                options = {"method": method, "mse_type": mse_type} | {
                    key: getattr(variant, key) for key in ("correlation", "transformation", "backtransformation")
                }
                parts = [
                    variant.correlation == "spatial" and "spatial",
                    method,
                    transformed and variant.transformation,
                    variant.backtransformation,
                    mse_type,
                ]
                slow = "boot" in mse_type and (variant.correlation == "spatial" or method not in LIKELIHOOD)
                runs = (60 if "reblup" in method and variant.correlation == "spatial" else 200) if slow else 1000
                yield (
                    "-".join(["fh", *filter(None, parts)]),
                    (partial(area_level, B=50 if slow else 200, **options), runs),
                )
    for method, mse_type in (("reml", "analytical"), ("reblup", "pseudo"), ("reblupbc", "pseudo")):
        plain = {"correlation": "no", "transformation": "no"}
        yield f"fh-outliers-{method}-{mse_type}", (partial(area_level, outliers=True, method=method, **plain), 1000)


STUDIES = dict(_unit_studies()) | dict(_area_studies())
