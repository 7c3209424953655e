"""Whether cross-validation ranks models as the truth does.

usage: ranking.py [RUNS]

Each run draws a country of 160 districts and a survey in 80 of them. A model's true error is that in the other 80.
"""

import sys
import warnings
from itertools import combinations

import numpy as np
import pandas as pd

import saepipe as sp

DISTRICTS, SAMPLED, HOUSEHOLDS, SAMPLE_SIZE = 160, 80, 150, 25
LINE, INDICATORS = 10000, ["Mean", "Head_Count"]
CLEARLY = 1.2  # the ratio of two true errors from which the choice matters


def country(run):
    """Incomes depend on the household, on its district's lights, and on x's mean there. Their spread grows with x."""
    rng, district = np.random.default_rng([8, run]), np.repeat(np.arange(DISTRICTS), HOUSEHOLDS)
    mean_x, lights, effect = rng.normal(size=(3, DISTRICTS))[:, district]
    x = 0.5 * mean_x + rng.normal(size=len(district))
    level = 0.25 * x + 0.08 * mean_x + 0.12 * lights + 0.08 * effect
    income = 15000 * np.exp(level + 0.4 * np.exp(0.15 * x) * rng.normal(size=len(district)))
    households = pd.DataFrame({"district": district, "x": x, "lights": lights, "income": income})
    households.attrs["keep_totals"] = True  # spares each of the many fits the search for totals rows
    return households, households[district < SAMPLED].groupby("district").head(SAMPLE_SIZE)


def models(census, survey):
    """Each model's name, function and arguments."""
    unit = {"pop_data": census, "smp_data": survey, "pop_domains": "district", "smp_domains": "district"}
    unit |= {"threshold": LINE, "indicators": INDICATORS}
    ebp = unit | {"transformation": "log", "L": 10, "B": 1}
    yield "flex", sp.flex, unit | {"fixed": "income ~ x + lights", "draws": 50}
    yield "ebp", sp.ebp, ebp | {"fixed": "income ~ x + lights"}
    yield "ebp without lights", sp.ebp, ebp | {"fixed": "income ~ x"}
    yield "ebp without x", sp.ebp, ebp | {"fixed": "income ~ lights"}
    direct = sp.direct("income", survey, "district", threshold=LINE, indicators=INDICATORS, var_method="linearised")
    areas = sp.combine_data(sp.aggregate(census, "district"), "domain", direct, "domain")
    for name in INDICATORS:
        area = {"combined_data": areas, "domains": "domain", "vardir": f"Var_{name}", "smooth_variances": "n"}
        yield "fh", sp.fh, area | {"fixed": f"{name} ~ x + lights"}


def one_run(run):
    households, survey = country(run)
    unsampled = households[households["district"] >= SAMPLED]
    values = pd.DataFrame({"Mean": unsampled["income"], "Head_Count": unsampled["income"] < LINE})
    truth = values.groupby(unsampled["district"].astype(str)).mean()
    for name, estimator, arguments in models(households.drop(columns="income"), survey):
        rows = estimator(**arguments).estimates.query("estimator != 'direct'").set_index(["indicator", "domain"])
        for indicator, found in sp.cross_validate(estimator, **arguments)["squared_error"].items():
            true = ((rows["estimate"][indicator] - truth[indicator]) ** 2).mean()
            yield {"indicator": indicator, "run": run, "model": name, "true": true, "cross_validated": found}


def pairs_of(errors):
    for (indicator, _), rows in errors.groupby(["indicator", "run"]):
        for one, other in combinations(rows.itertuples(), 2):
            alike = (one.true < other.true) == (one.cross_validated < other.cross_validated)
            clear = max(one.true / other.true, other.true / one.true) > CLEARLY**2
            yield {"indicator": indicator, "all pairs": alike, "clear pairs": alike if clear else np.nan}


def main(runs=30):
    warnings.simplefilter("ignore")
    errors = pd.DataFrame(row for run in range(int(runs)) for row in one_run(run))
    by_model = np.sqrt(errors.groupby(["indicator", "model"])[["true", "cross_validated"]].mean())
    print("Root mean squared error", by_model.sort_values(["indicator", "true"]).round(4), sep="\n")
    pairs = pd.DataFrame(pairs_of(errors)).set_index("indicator").astype(float).groupby("indicator")
    print("Pairs of models that one survey orders as the truth does", pairs.agg(["mean", "count"]).round(3), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
