"""Studies of the unit-level models with clusters, a 0/1 response, domain means alone, or levels."""

from functools import cache, partial

import numpy as np
import pandas as pd
from studies_unit import LINE, UNIT_INDICATORS, plain_indicators

import saepipe as sp

DOMAINS, SAMPLED = 50, 30


@cache
def _census(villages, households):
    """Sampled domains have 2 to 6 sampled villages of 8 households."""
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(DOMAINS * villages), households)
    domain = village // villages
    census = pd.DataFrame({"domain": domain, "region": domain % 10, "village": village, "urban": village % 3 == 0})
    census["x1"] = rng.normal(size=len(domain)) + 0.5 * rng.normal(size=DOMAINS)[domain]
    chosen = (domain < SAMPLED) & (village % villages < 2 + domain % 5) & (np.arange(len(domain)) % households < 8)
    return census, np.flatnonzero(chosen)


def _level(rng, census, village_sd):
    effects = 0.15 * rng.normal(size=DOMAINS)[census["domain"]]
    effects += village_sd * rng.normal(size=census["village"].max() + 1)[census["village"]]
    return (0.25 * census["x1"] + 0.2 * census["urban"] + effects).to_numpy()


def _with_sample(rng, households, rows):
    return households.iloc[rows].assign(weight=rng.uniform(1, 3, len(rows)))


def incomes(run, village_sd=0.0, shape=(40, 25), level=None, contextual=0.0, **options):
    rng, (census, rows) = np.random.default_rng([5, run]), _census(*shape)
    logs = _level(rng, census, village_sd) + 0.3 * rng.normal(size=len(census))
    logs += contextual * census.groupby("domain")["x1"].transform("mean").to_numpy()
    households = census.assign(income=14000 * np.exp(logs))
    settings = {"transformation": "log", "threshold": LINE, "indicators": UNIT_INDICATORS, "mse": True, "L": 20}
    survey = _with_sample(rng, households, rows)
    result = sp.ebp(
        "income ~ x1 + urban", census, "domain", survey, "domain", seed=run, levels=level, **settings, **options
    )
    groups = households.groupby(level or "domain")["income"]
    truth = pd.DataFrame({name: plain_indicators(y.to_numpy()) for name, y in groups}).T
    return (result.at(level) if level else result), truth


def shares(run, intercept, **options):
    rng, (census, rows) = np.random.default_rng([6, run]), _census(40, 25)
    logits = intercept + 3 * _level(rng, census, 0)
    households = census.assign(y=rng.logistic(size=len(census)) < logits)
    survey = _with_sample(rng, households, rows)
    settings = {"family": "binomial", "indicators": "Mean", "mse": True, "seed": run}
    result = sp.ebp("y ~ x1 + urban", census, "domain", survey, "domain", **settings, **options)
    return result, households.groupby("domain")["y"].mean().to_frame("Mean")


def means(run, village_sd=0.0, shape=(8, 10), **options):
    rng, (census, rows) = np.random.default_rng([7, run]), _census(*shape)
    households = census.assign(y=1 + _level(rng, census, village_sd) + 0.3 * rng.normal(size=len(census)))
    table = census.groupby("domain").agg(x1=("x1", "mean"), urban=("urban", "mean"), N=("x1", "size")).reset_index()
    survey = _with_sample(rng, households, rows).astype({"urban": int})
    result = sp.eblup(
        "y ~ x1 + urban", table, "domain", survey, "domain", pop_size="N", mse=True, B=100, seed=run, **options
    )
    return result, households.groupby("domain")["y"].mean().to_frame("Mean")


_CLUSTERED = partial(incomes, village_sd=0.15, cluster="village")
STUDIES = {
    "ebp-normal-twofold-linked-quadrature": (partial(_CLUSTERED, pop_cluster="village"), 120),
    "ebp-normal-twofold-linked-simulation": (partial(_CLUSTERED, pop_cluster="village", shape=(12, 15)), 100),
    "ebp-normal-twofold-unlinked": (_CLUSTERED, 120),
    "ebp-normal-twofold-weights": (partial(_CLUSTERED, pop_cluster="village", weights="weight"), 100),
    "ebp-clusters-ignored": (partial(incomes, village_sd=0.15), 60),
    "ebp-normal-context": (partial(incomes, contextual=0.3, context=True), 120),
    "ebp-normal-level-region": (partial(incomes, level="region"), 200),
    "ebp-normal-level-urban": (partial(incomes, level="urban"), 200),
    "ebp-normal-binomial-common": (partial(shares, intercept=-1), 150),
    "ebp-normal-binomial-rare": (partial(shares, intercept=-3), 150),
    "ebp-normal-binomial-weights": (partial(shares, intercept=-1, weights="weight"), 100),
    "eblup-normal": (means, 300),
    "eblup-normal-twofold": (partial(means, village_sd=0.15, shape=(60, 10), cluster="village"), 100),
}
