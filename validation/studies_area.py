"""Studies in which each run draws new areas from a known model.

A study is a function from a run's number to (result, truth), where truth has a row for each domain.
"""

from functools import cache, partial

import numpy as np
import pandas as pd

import saepipe as sp
from saepipe.options.area import LIKELIHOOD, VARIANTS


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
                yield (
                    "-".join(["fh", *filter(None, parts)]),
                    (partial(area_level, B=50 if slow else 200, **options), runs),
                )
    for method, mse_type in (("reml", "analytical"), ("reblup", "pseudo"), ("reblupbc", "pseudo")):
        plain = {"correlation": "no", "transformation": "no"}
        yield f"fh-outliers-{method}-{mse_type}", (partial(area_level, outliers=True, method=method, **plain), 1000)


STUDIES = dict(_area_studies())
