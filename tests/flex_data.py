"""A small country with known incomes, for the tests of flex."""

import numpy as np
import pandas as pd

import saepipe as sp

LINE = 7000.0


def country(seed=0, domains=24, size=150, spread_sd=0.0, village_sd=0.0):
    rng, domain = np.random.default_rng(seed), np.repeat(np.arange(domains), size)
    count, village = len(domain), np.arange(len(domain)) // 5
    x, kind = rng.normal(size=count) + 0.4 * rng.normal(size=domains)[domain], rng.choice(list("abc"), count)
    errors = 0.4 * np.exp(spread_sd * rng.normal(size=domains))[domain] * rng.normal(size=count)
    errors += village_sd * rng.normal(size=village.max() + 1)[village]
    y = 10_000 * np.exp(0.3 * x + 0.2 * (kind == "a") + 0.2 * rng.normal(size=domains)[domain] + errors)
    columns = {"domain": domain, "region": domain % 3, "village": village, "x": x, "kind": kind}
    return pd.DataFrame(columns | {"persons": rng.integers(1, 5, count), "y": y})


def sample_of(population, domains=18, size=25):
    return population[population["domain"] < domains].groupby("domain").head(size)


def flex(population, survey=None, fixed="y ~ x + kind", **options):
    survey = sample_of(population) if survey is None else survey
    options = {"threshold": LINE, "draws": 40, "indicators": ["Mean", "Head_Count", "Gini"]} | options
    return sp.flex(fixed, population.drop(columns="y"), "domain", survey, "domain", **options)


def against(result, indicator, truth):
    """The indicator's rows, with the true values of a Series by domain."""
    rows = result.estimates[result.estimates["indicator"] == indicator].set_index("domain")
    rows = rows.assign(truth=truth.rename(index=str))
    return rows.assign(
        error=rows["estimate"] - rows["truth"], covered=rows["truth"].between(rows.ci_lower, rows.ci_upper)
    )
