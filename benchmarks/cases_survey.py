"""Design-based variances by linearisation and from replicate weights."""

from functools import partial

import numpy as np
import pandas as pd
from cases import Case
from workloads import FOLDER, LINE

import saepipe as sp

CLUSTER_SIZE = 10


def clustered_survey(n_rows, n_domains, n_strata):
    rng = np.random.default_rng(4)
    cluster = np.arange(n_rows) // CLUSTER_SIZE
    n_clusters = n_rows // CLUSTER_SIZE
    level = 9.7 + rng.normal(0, 0.25, n_clusters)[cluster] + rng.normal(0, 0.5, n_rows)
    columns = {
        "income": np.exp(level).round(2),
        "weight": rng.uniform(50, 150, n_clusters)[cluster],
        "cluster": cluster,
        "stratum": cluster * n_strata // n_clusters,
        "district": cluster * n_domains // n_clusters,
    }
    return pd.DataFrame(columns)


def with_replicate_weights(n_rows, count):
    """Half-samples with Fay's factors of 0.5 and 1.5."""
    survey, rng = clustered_survey(n_rows, 1000, 100), np.random.default_rng(5)
    cluster, weight = survey["cluster"].to_numpy(), survey["weight"].to_numpy()
    for replicate in range(count):
        survey[f"rep_{replicate + 1}"] = weight * rng.choice([0.5, 1.5], cluster[-1] + 1)[cluster]
    return survey


def linearised():
    design = {"weights": "weight", "design": "stratum", "cluster": "cluster", "var_method": "linearised"}
    return partial(sp.direct, "income", clustered_survey(60_000, 1000, 100), "district", threshold=LINE, **design)


def replicate_weights(n_rows, cpus=1):
    design = {"weights": "weight", "replicate_weights": "rep_*", "replicate_type": "fay", "fay_rho": 0.5}
    survey = with_replicate_weights(n_rows, 80)
    return partial(sp.direct, "income", survey, "district", threshold=LINE, cpus=cpus, **design)


def in_r(method):
    FOLDER.mkdir(parents=True, exist_ok=True)
    survey = clustered_survey(60_000, 1000, 100) if method == "linearised" else with_replicate_weights(60_000, 80)
    survey.to_csv(path := FOLDER / f"survey-{method}.csv", index=False)
    return path, method, LINE


CASES = {
    "direct-linearised-60k": Case(linearised, survey=partial(in_r, "linearised")),
    "direct-replicate-weights-60k": Case(partial(replicate_weights, 60_000), 3, survey=partial(in_r, "fay")),
    "direct-replicate-weights-1m": Case(partial(replicate_weights, 1_000_000), 2),
    "direct-replicate-weights-1m-two-cores": Case(partial(replicate_weights, 1_000_000, cpus=2), 2),
}
