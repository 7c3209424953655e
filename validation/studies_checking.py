"""The MSE of estimates that are benchmarked to their own survey's regions."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from studies_unit import LINE, plain_indicators

import saepipe as sp

INDICATORS = ["Mean", "Head_Count"]
SIZE = 1000


@cache
def _census():
    """48 districts in 12 regions, with samples of 15 to 45."""
    rng, domain = np.random.default_rng(0), np.repeat(np.arange(48), SIZE)
    x = rng.normal(size=len(domain)) + 0.5 * rng.normal(size=48)[domain]
    return pd.DataFrame({"district": domain, "region": domain // 4, "x": x}), rng.integers(15, 46, 48)


def population_and_survey(run):
    rng, (census, n) = np.random.default_rng([7, run]), _census()
    level = 0.25 * census["x"] + 0.15 * rng.normal(size=48)[census["district"]] + 0.4 * rng.normal(size=len(census))
    households = census.assign(income=15000 * np.exp(level), weight=SIZE / n[census["district"]])
    rows = np.concatenate([SIZE * district + rng.choice(SIZE, size, replace=False) for district, size in enumerate(n)])
    return households, households.iloc[rows]


def direct(survey):
    design = {"weights": "weight", "design": "district", "var_method": "linearised"}
    return sp.direct("income", survey, "district", threshold=LINE, indicators=INDICATORS, levels="region", **design)


def unit_model(survey, targets, run):
    options = {"threshold": LINE, "indicators": INDICATORS, "transformation": "log", "mse": True, "seed": run}
    return sp.ebp("income ~ x", _census()[0], "district", survey, "district", levels="region", **options)


@cache
def _means():
    return sp.aggregate(_census()[0], "district")


def area_model(survey, targets, run):
    areas = sp.combine_data(_means(), "domain", targets, "domain")
    return sp.fh("Mean ~ x", "Var_Mean", areas, "domain", smooth_variances="n", mse=True)


def benchmarked(run, model, kind):
    households, survey = population_and_survey(run)
    targets = direct(survey)
    result = sp.benchmark(model(survey, targets, run), targets, type=kind, region="region")
    rows = result.estimates[result.estimates["estimator"] == f"{result.kind}_benchmarked"]
    truth = pd.DataFrame({name: plain_indicators(y.to_numpy()) for name, y in households.groupby("district")["income"]})
    return replace(result, estimates=rows.assign(estimator=result.kind)), truth.T


STUDIES = {
    "benchmarked-ebp-ratio": (partial(benchmarked, model=unit_model, kind="ratio"), 200),
    "benchmarked-fh-raking": (partial(benchmarked, model=area_model, kind="raking"), 200),
}
