"""Clustered surveys, and their variances worked out plainly."""

import numpy as np
import pandas as pd

import saepipe as sp

DESIGN = {"weights": "w", "design": "stratum", "cluster": "psu"}
LINEARISED = DESIGN | {"var_method": "linearised"}
RESCALED = DESIGN | {"var": True, "boot_type": "rescaled", "B": 1000}
LINE = 6000


def clustered(strata, clusters, size=10, seed=1):
    """`group` and `sex` cut across the clusters."""
    rng, count = np.random.default_rng(seed), strata * clusters
    psu = np.repeat(np.arange(count), size)
    y = np.exp(9 + rng.normal(0, 0.3, count)[psu] + rng.normal(0, 0.5, len(psu)))
    columns = {"stratum": psu // clusters, "psu": psu, "y": y, "w": rng.uniform(50, 150, count)[psu], "all": 1}
    cutting = {"group": rng.choice(list("abc"), len(psu)), "sex": rng.choice(["female", "male"], len(psu))}
    return pd.DataFrame(columns | cutting | {"x": np.log(y) + rng.normal(0, 0.4, len(psu))})


def direct(survey, domains="all", **options):
    return sp.direct("y", survey, domains, **{"indicators": ["Mean"], "threshold": LINE} | options)


def variance_of_scores(survey, scores):
    totals = pd.Series(scores, survey.index).groupby([survey["stratum"], survey["psu"]]).sum()
    return totals.groupby(level=0).apply(lambda own: len(own) * own.var()).sum()


def variance_of_mean(survey, used=True):
    w = survey["w"] * used
    return variance_of_scores(survey, w * (survey["y"] - np.average(survey["y"], weights=w)) / w.sum())


def mse(result):
    return result.overall["mse"].iloc[0]
