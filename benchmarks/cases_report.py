"""Publishing a result of many domains with detailed polygons."""

import os
from functools import partial

import numpy as np
import pandas as pd
from cases import Case
from workloads import FOLDER

import saepipe as sp
from saepipe.indicators.catalogue import CATALOGUE, DEFAULT
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.steps.report import report
from saepipe.pipeline.steps.spreadsheets import spreadsheets
from saepipe.results.frames import estimates_frame

DOMAINS, VERTICES = 30_000, 300


def polygons(count, vertices):
    """A grid whose borders wind and still fit together."""
    import geopandas
    import shapely

    width = int(np.ceil(np.sqrt(count)))
    along = np.arange(vertices // 4) / (vertices // 4)
    x = np.concatenate([along, 1 + 0 * along, 1 - along, 0 * along])
    y = np.concatenate([0 * along, along, 1 + 0 * along, 1 - along])
    column, row = np.arange(count) % width, np.arange(count) // width
    shapes = []
    for part in np.array_split(np.arange(count), max(count // 1000, 1)):
        east, north = np.round(column[part, None] + x, 9), np.round(row[part, None] + y, 9)
        winding = [
            0.12 * np.sin(5.1 * a + 0.7 * b) + 0.02 * np.sin(41 * a + 3 * b) for a, b in ((north, east), (east, north))
        ]
        shapes += list(
            shapely.polygons(np.stack([east + winding[0], north + winding[1]], axis=-1) * 10 / width + [20, 5])
        )
    codes = [f"{at:06}" for at in range(count)]
    columns = {"code": codes, "label": [f"Ward {code}" for code in codes]}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs="EPSG:4326")


def results(count):
    """A model's ten indicators with their ranks, and direct estimates in half the domains. Nothing is fitted."""
    rng, codes = np.random.default_rng(1), np.array([f"{at:06}" for at in range(count)])
    sizes = np.array([15_000 if CATALOGUE[name].unit == "income" else 0.2 for name in DEFAULT])
    values = sizes * rng.lognormal(0, 0.3, (count, len(sizes)))
    n = rng.integers(2, 60, count) * (rng.random(count) < 0.5)
    mse, variance = (values * rng.uniform(0.05, 0.2, values.shape)) ** 2, values**2 / (8 + n[:, None])
    noisy = values + rng.normal(0, np.sqrt(variance))
    estimates = estimates_frame({"domain": codes}, DEFAULT, "ebp", values, mse, n)
    rank = estimates.groupby("indicator")["estimate"].rank()
    ranks = estimates[["domain", "indicator"]].assign(
        rank=rank, rank_lower=rank // 2 + 1, rank_upper=(rank + count) // 2, p_poorest_fifth=1 - rank / count
    )
    tables = {"domains": pd.DataFrame({"domain": codes, "n": n, "N": rng.integers(300, 9000, count)}), "ranks": ranks}
    statistics = {"units_in_sample": int(n.sum()), "units_in_population": int(tables["domains"]["N"].sum())}
    sampled = estimates_frame({"domain": codes[n > 0]}, DEFAULT, "direct", noisy[n > 0], variance[n > 0], n[n > 0])
    return {
        "model": sp.Result("ebp", estimates, statistics, [], {"fixed": "income ~ x", "mse": True}, tables=tables),
        "direct": sp.Result("direct", sampled, statistics, [], {"y": "income", "var": True}),
    }


def study(count=DOMAINS, vertices=VERTICES):
    """Its stored results and shapes are written once, by a process of their own, so that they cost the case nothing."""
    folder = FOLDER / f"publishing-{count}-{vertices}"
    shapes = folder / "shapes.gpkg"
    if not shapes.exists():
        if (child := os.fork()) == 0:
            for name, result in results(count).items():
                result.save(folder / name)
            polygons(count, vertices).to_file(shapes)
            os._exit(0)
        os.waitpid(child, 0)
    survey = {"smp_data": "any", "smp_domains": "domain"}
    model = {"estimator": "ebp", "fixed": "income ~ x", "pop_data": "any", "pop_domains": "domain", **survey}
    config = {
        "results": str(folder),
        "tables": {"any": str(folder / "direct" / "estimates.parquet")},
        "shapes": {"path": str(shapes), "domain": "code", "name": "label"},
        "analyses": {
            "direct": {"estimator": "direct", "y": "income", **survey},
            "model": model | {"compare_with": "direct"},
        },
    }
    return Plan(config)


def step(function):
    plan = study()
    for analysis in plan.study.analyses:
        Record(plan, ("store", analysis)).save()
    return partial(function, Record(plan, (function.__name__, "model")))


CASES = {
    "publish-30000-spreadsheets": Case(partial(step, spreadsheets), 1),
    "publish-30000-figures-maps-report": Case(partial(step, report), 1),
}
