"""A small study, and for each estimator the choices whose pairs test_option_pairs.py goes through.

A choice is what it adds to an analysis. It brings the options that it cannot do without.
"""

import numpy as np
import pandas as pd
from helpers import grid_shapes

import saepipe as sp

N_DOMAINS = 16


def write_tables(folder):
    rng = np.random.default_rng(7)
    village = np.repeat(np.arange(N_DOMAINS * 6), 10)
    domain, count = village // 6, len(village)
    census = pd.DataFrame(
        {"d": domain, "region": domain // 4, "zone": domain // 2, "within": domain % 4, "village": village}
    )
    census["x"] = rng.normal(size=count) + rng.normal(size=N_DOMAINS)[domain]
    census = census.assign(noise=rng.normal(size=count), urban=village % 2, persons=rng.integers(1, 6, count))
    census = census.assign(line=6000 + 2000 * census["urban"], sex=rng.choice(["female", "male"], count))
    level = (
        0.3 * census["x"] + 0.25 * rng.normal(size=N_DOMAINS)[domain] + 0.2 * rng.normal(size=N_DOMAINS * 6)[village]
    )
    survey = census.assign(y=np.exp(9.2 + level + 0.4 * rng.normal(size=count)))
    survey = survey[(domain < 15) & (village % 6 < 4) & (np.arange(count) % 10 < 5)].reset_index(drop=True)
    survey = survey.assign(poor=(survey["y"] < 8000) * 1, weight=rng.uniform(2, 4, len(survey)), villages=30)
    survey = survey.assign(stratum=survey["region"].where(survey["village"] > 0, 9), year=2020 + survey.index % 2)
    survey = survey.assign(**{f"rep_{at}": survey["weight"] * rng.uniform(0.5, 1.5, len(survey)) for at in range(4)})
    survey["adult"] = survey.index % 7 > 0

    panel = pd.DataFrame({"d": np.tile(np.arange(30), 3), "year": np.repeat([2020, 2021, 2022], 30)})
    panel = panel.assign(
        region=panel["d"] // 10,
        within=panel["d"] % 10,
        N=100 + 10 * panel["d"],
        n=20 + panel["d"],
        df=3 + panel["d"] % 7,
    )
    panel = panel.assign(x=rng.normal(size=90), noise=rng.normal(size=90), var_x=0.05)
    effects = np.tile(np.convolve(rng.normal(size=32), [0.2] * 3, "valid"), 3) + 0.2 * rng.normal(size=90)
    poor = rng.binomial(panel["n"], 1 / (1 + np.exp(0.5 - 0.4 * panel["x"] - 1.5 * effects)))
    panel["y"] = poor.clip(1, panel["n"] - 1) / panel["n"]
    panel = panel.assign(v=0.2 / panel["n"] * rng.uniform(0.6, 1.4, 90), z=panel["y"] + 0.2 * rng.normal(size=90))
    panel["cov"] = 0.3 * panel["v"]
    links = pd.DataFrame({"domain": np.r_[0:29, 1:30], "neighbour": np.r_[1:30, 0:29]})
    means = sp.aggregate(census, "d").astype({"region": int, "within": int}).rename(columns={"domain": "d"})
    tables = {"census": census, "survey": survey, "means": means, "panel": panel, "areas": panel[:30], "links": links}
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet")
    # Looking for totals rows would take a quarter of the time.
    return {name: {"path": str(folder / f"{name}.parquet"), "keep_totals": True} for name in tables}


def polygons(domains):
    return grid_shapes(domains, 4)


def spread(y, weights, line):
    return float(np.average(np.abs(y - line), weights=weights))


def half_the_mean(y, weights):
    return 0.5 * np.average(y, weights=weights)


_BOTH = ["region", "within"]
_OF_MODELS = {
    "benchmark": {"benchmark": {"benchmark": "direct", "region": "region", "type": "ratio"}},
    "cross_validate": {"cross_validate": 2},
}
_OF_DISTRIBUTIONS = {
    "lines": {"threshold": [6000, 9000]},
    "line column": {"threshold": "line"},
    "line function": {"threshold": half_the_mean},
    "totals": {"indicators": ["Mean", "Total", "Number_Poor"]},
    "custom": {"custom_indicator": {"Spread": spread}},
    "levels": {"levels": ["region", "urban"]},
}
_OF_RECORDS = {
    "weights": {"weights": "weight"},
    "cluster": {"cluster": "village"},
    "select": {"select": "BIC"},
    "two columns": {"smp_domains": _BOTH, "pop_domains": _BOTH},
    **_OF_MODELS,
}
_OF_CENSUSES = (
    _OF_RECORDS
    | _OF_DISTRIBUTIONS
    | {"pop_weights": {"pop_weights": "persons"}, "aggregate_to": {"aggregate_to": "zone"}}
)
_OF_DESIGNS = {
    "strata": {"design": "stratum"},
    "rescaled": {"boot_type": "rescaled"},
    "calibrated": {"boot_type": "calibrate", "x_calib": ["sex"]},
    "linearised": {"var_method": "linearised"},
    "replicate weights": {"replicate_weights": "rep_*"},
    "fpc": {"fpc": "villages", "design": "region", "boot_type": "rescaled"},
    "lonely": {"lonely_psu": "adjust", "design": "stratum"},
    "subpopulation": {"subpopulation": "adult"},
    "years": {"years": "year"},
    "t": {"ci_type": "t"},
    "basic": {"ci_type": "basic"},
    "levels": _OF_DISTRIBUTIONS["levels"],
}
_OF_AREAS = {
    "levels": {"levels": ["region"], "pop_size": "N"},
    "smoothed": {"smooth_variances": "n"},
    "boot": {"mse_type": "boot"},
    "two columns": {"domains": _BOTH},
    "benchmark": {"benchmark": {"benchmark": {"y": 0.4}, "share": "N"}},
    "cross_validate": {"cross_validate": 2},
}
_DESIGN = {"weights": "weight", "cluster": "village", "var": True, "B": 5}
_RECORDS = {
    "fixed": "y ~ x + noise",
    "smp_data": "survey",
    "smp_domains": "d",
    "pop_data": "census",
    "pop_domains": "d",
}
_INDICATORS = {"indicators": ["Mean", "Head_Count", "Gini"]}
_AREAS = {"combined_data": "areas", "domains": "d", "mse": True, "B": 2}

DIRECT = {"estimator": "direct", "smp_data": "survey", "y": "y", "smp_domains": "d", **_DESIGN, **_INDICATORS}
BASES_AND_CHOICES = {
    "direct": (
        DIRECT,
        _OF_DESIGNS | _OF_DISTRIBUTIONS | {"covariances": {"covariances": True}, "two columns": {"smp_domains": _BOTH}},
    ),
    "arpr": ({"data": "survey", "inc": "y", "breakdown": "d", **_DESIGN}, _OF_DESIGNS | {"shares": {"p": [0.5, 0.6]}}),
    "flex": (_RECORDS | _INDICATORS | {"draws": 4}, _OF_CENSUSES),
    "ebp": (
        _RECORDS | _INDICATORS | {"mse": True, "B": 2, "L": 50},
        _OF_CENSUSES
        | {
            "linked": {"cluster": "village", "pop_cluster": "village"},
            "binomial": {"family": "binomial", "fixed": "poor ~ x + noise", "indicators": ["Mean", "Total"]},
            "context": {"context": True},
            "shift": {"shift": 500},
            "log.shift": {"transformation": "log.shift"},
            "wild": {"boot_type": "wild"},
            "quadrature": {"engine": "quadrature"},
        },
    ),
    "eblup": (
        _RECORDS | {"pop_data": "means", "pop_size": "N", "mse": True, "B": 2},
        _OF_RECORDS | {"levels": {"levels": ["region"]}},
    ),
    "fh": (
        _AREAS | {"fixed": "y ~ x + noise", "vardir": "v"},
        _OF_AREAS
        | {
            "years": {"years": "year", "combined_data": "panel"},
            "independent years": {"years": "year", "combined_data": "panel", "temporal": "independent"},
            "binomial": {"family": "binomial", "eff_smpsize": "n"},
            "vardir_df": {"vardir_df": "df"},
            "pretest": {"pretest": 0.2},
            "hb": {"method": "hb"},
            "moments": {"method": "moments"},
            "ml": {"method": "ml"},
            "robust": {"method": "reblupbc"},
            "me": {"method": "me", "ci": {"x": "var_x"}},
            "spatial": {"correlation": "spatial", "cor_matrix": "links", "domains": "d"},
            "log": {"transformation": "log"},
            "arcsin": {"transformation": "arcsin", "eff_smpsize": "n"},
            "logit": {"transformation": "logit"},
            "step": {"step": {"criteria": "BIC"}},
            "interval": {"interval": [0, 0.002]},
        },
    ),
    "mfh": (_AREAS | {"fixed": ["y ~ x", "z ~ x"], "vardir": {"y": "v", "z": "v", "y,z": "cov"}}, _OF_AREAS),
}
# The targets of the unit-level benchmarks.
TARGETS = DIRECT | {"smp_domains": "region", "indicators": ["Mean"]}
