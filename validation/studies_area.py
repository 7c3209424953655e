"""Studies in which each run draws new areas from a known model.

A study is a function from a run's number to (result, truth), where truth has a row for each domain.
"""

from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd

import saepipe as sp
from saepipe.options.area_variants import LIKELIHOOD, VARIANTS

LEVELS = {"levels": ["region"], "pop_size": "N"}
PLAIN = {"method": "reml", "correlation": "no", "transformation": "no"}


@cache
def grid_areas():
    """A 10 × 10 grid with rook neighbours, of which a fifth is unsampled."""
    rng, cells = np.random.default_rng(0), np.array(list(np.ndindex(10, 10)))
    areas = pd.DataFrame(
        {"x": rng.normal(size=100), "n": rng.integers(15, 90, 100), "sampled": rng.permutation(100) >= 20}
    )
    areas = areas.assign(region=cells[:, 0] // 2 * 2 + cells[:, 1] // 5, N=rng.integers(1000, 9000, 100))
    touching = (np.abs(cells[:, None] - cells).sum(axis=2) == 1) * 1.0
    return areas, touching / touching.sum(axis=1, keepdims=True)


# The centre and spread on the model's scale, the way back, and that way's slope.
SCALES = {
    "no": (20, 1, lambda t: t, lambda y: 1),
    "log": (9, 0.15, np.exp, lambda y: y),
    "arcsin": (0.6, 1 / np.sqrt(160), lambda t: np.sin(t) ** 2, lambda y: 2 * np.sqrt(y * (1 - y))),
    "logit": (-1, 0.35, lambda t: 1 / (1 + np.exp(-t)), lambda y: y * (1 - y)),
}


def area_level(run, outliers=False, effect_sd=1, levels=False, overall=False, **options):
    """Effects have variance 1 and errors 40/n, in units of the scale's spread."""
    rng, (areas, neighbours) = np.random.default_rng([2, run]), grid_areas()
    centre, spread, back, slope = SCALES[options["transformation"]]
    effects, psi = rng.normal(size=100) * np.where(outliers & (rng.random(100) < 0.05), 5, 1), 40 / areas["n"]
    if options["correlation"] == "spatial":
        effects = np.linalg.solve(np.eye(100) - 0.6 * neighbours, effects)
        options |= {"cor_matrix": neighbours}
    level = centre + spread * (areas["x"] + effect_sd * effects)
    direct = back(level + spread * np.sqrt(psi) * rng.normal(size=100)).where(areas["sampled"])
    table = areas.assign(y=direct, variance=psi * (spread * slope(direct)) ** 2)
    if options["method"] == "me":
        table = table.assign(x=areas["x"] + 0.4 * rng.normal(size=100), noise=0.16)
        options |= {"ci": {"x": "noise"}}
    sizes = {"eff_smpsize": "n"} if options["transformation"] == "arcsin" else {}
    options |= LEVELS if levels else {}
    result = sp.fh("y ~ x", "variance", table, mse=True, seed=run, **sizes, **options)
    truth = pd.DataFrame({"y": back(level.to_numpy())})
    return with_aggregates(result, areas, truth, overall) if levels else (result, truth.set_axis(range(1, 101)))


def with_aggregates(result, table, truth, overall=False):
    """A result and its truth, in which changes, regions and the country count as further indicators.

    `truth` has the rows of `table`. A study needs some hundred runs to say anything about the country.
    """
    keys = result.tables["domains"].filter(["domain", "year"])
    parts = [(result.estimates, truth.set_axis(_ids(keys)))]
    if "changes" in result.tables:
        sampled = result.tables["domains"].set_index(_ids(keys))["in_sample"]
        changes = result.tables["changes"].rename(columns={"change": "estimate"})
        earlier = changes.assign(year=changes["previous_year"])
        both = sampled[_ids(changes)].to_numpy() & sampled[_ids(earlier)].to_numpy()
        true_changes = truth.groupby(keys["domain"]).diff().set_axis(_ids(keys)).set_axis(["change"], axis=1)
        parts.append((changes.assign(indicator="change", estimator="fh", in_sample=both), true_changes))
    if "levels" in result.tables:
        groups = {"region": (result.at("region").estimates, table["region"].astype(str))}
        groups |= {"overall": (result.overall.assign(domain="all"), "all")} if overall else {}
        for name, (rows, group) in groups.items():
            ids = _ids(keys.assign(domain=group))
            means = truth.mul(table["N"], axis=0).groupby(ids).sum().div(table["N"].groupby(ids).sum(), axis=0)
            parts.append((rows.assign(indicator=rows["indicator"] + f" {name}"), means.add_suffix(f" {name}")))
    estimates = pd.concat([rows.assign(domain=_ids(rows)) for rows, _ in parts], ignore_index=True)
    return replace(result, estimates=estimates), pd.concat([values for _, values in parts], axis=1)


def _ids(rows):
    return (rows["domain"] + " " + rows["year"] if "year" in rows else rows["domain"]).to_numpy()


def estimated_variances(run, **options):
    """True variances scatter around 40/n, and the direct ones around them on 2 to 10 degrees of freedom."""
    rng, (areas, _) = np.random.default_rng([3, run]), grid_areas()
    truth, degrees = 20 + areas["x"] + rng.normal(size=100), np.round((areas["n"] - 15) / 75 * 8 + 2)
    psi = 40 / areas["n"] * 6 / rng.chisquare(8, 100)
    direct = (truth + np.sqrt(psi) * rng.normal(size=100)).where(areas["sampled"])
    table = areas.assign(y=direct, variance=psi * rng.chisquare(degrees) / degrees, df=degrees)
    return sp.fh("y ~ x", "variance", table, mse=True, **options), truth.to_frame("y").set_axis(range(1, 101))


def rare_shares(run, effect_sd, sample_factor, **options):
    """Shares of about 8%, counted in samples of whole households."""
    rng, (areas, _) = np.random.default_rng([4, run]), grid_areas()
    truth = 1 / (1 + np.exp(2.6 - 0.5 * areas["x"] - effect_sd * rng.normal(size=100)))
    sizes = np.round(sample_factor * areas["n"]).astype(int)
    shares = (rng.binomial(sizes, truth) / sizes).where(areas["sampled"])
    table = areas.assign(n=sizes, y=shares, variance=shares * (1 - shares) / (sizes - 1))
    result = sp.fh("y ~ x", "variance", table, mse=True, B=100, seed=run, **LEVELS, **options)
    return with_aggregates(result, areas, truth.to_frame("y"))


def three_responses(run, **options):
    """Effects correlate by 0.7, 0.4 and 0.3, and errors by 0.3. A sampled domain lacks a response one time in ten."""
    rng, (areas, _) = np.random.default_rng([5, run]), grid_areas()
    names, psi = ["y1", "y2", "y3"], 40 / areas["n"].to_numpy()[:, None]
    effects = rng.multivariate_normal(np.zeros(3), [[1, 0.7, 0.4], [0.7, 1, 0.3], [0.4, 0.3, 1]], 100)
    errors = np.sqrt(psi) * rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), 100)
    truth = pd.DataFrame(20 + areas[["x"]].to_numpy() * [1, -1, 0] + effects, columns=names)
    direct = (truth + errors).where(areas[["sampled"]].to_numpy() & (rng.random((100, 3)) > 0.1))
    table = pd.concat([areas, direct], axis=1).assign(variance=psi[:, 0], covariance=0.3 * psi[:, 0])
    vardir = dict.fromkeys(names, "variance") | dict.fromkeys(combinations(names, 2), "covariance")
    result = sp.mfh(["y1 ~ x", "y2 ~ x", "y3 ~ 1"], vardir, table, mse=True, seed=run, **LEVELS, **options)
    return with_aggregates(result, areas, truth)


def _area_studies():
    for variant in VARIANTS:
        if variant.over_time or variant.family != "gaussian":
            continue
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
                runs = 400 if method == "hb" else runs
                yield (
                    "-".join(["fh", *filter(None, parts)]),
                    (partial(area_level, B=50 if slow else 200, **options), runs),
                )
    for method, mse_type in (("reml", "analytical"), ("reblup", "pseudo"), ("reblupbc", "pseudo")):
        plain = {"correlation": "no", "transformation": "no"}
        yield f"fh-outliers-{method}-{mse_type}", (partial(area_level, outliers=True, method=method, **plain), 1000)


def _level_studies():
    for name, options, runs in (
        ("reml", {"overall": True}, 600),
        ("hb", {"method": "hb"}, 150),
        ("spatial", {"correlation": "spatial", "overall": True}, 400),
        ("log", {"transformation": "log"}, 150),
        ("arcsin-jackknife", {"transformation": "arcsin", "backtransformation": "naive"}, 150),
        ("me-jackknife", {"method": "me"}, 150),
    ):
        yield f"fh-levels-{name}", (partial(area_level, levels=True, **PLAIN | options), runs)


BINOMIAL = {"family": "binomial", "eff_smpsize": "n"}
STUDIES = (
    dict(_area_studies())
    | dict(_level_studies())
    | {
        "fh-pretest": (partial(area_level, pretest=0.2, **PLAIN), 300),
        "fh-pretest-weak-effects": (partial(area_level, effect_sd=0.4, pretest=0.2, **PLAIN), 300),
        "fh-variances-raw": (estimated_variances, 300),
        "fh-variances-smoothed": (partial(estimated_variances, smooth_variances="n"), 300),
        "fh-variances-shrunk": (partial(estimated_variances, smooth_variances="n", vardir_df="df"), 300),
        "fh-binomial": (partial(rare_shares, effect_sd=0.5, sample_factor=1, **BINOMIAL), 150),
        "fh-binomial-small-samples": (partial(rare_shares, effect_sd=0.3, sample_factor=0.5, **BINOMIAL), 150),
        "fh-multivariate-analytical": (three_responses, 200),
        "fh-multivariate-boot": (partial(three_responses, mse_type="boot", B=50), 60),
    }
)
