import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import saepipe as sp
from saepipe.results.bare import main_estimator

ROOT = Path(__file__).parents[1]
SYNTHETIC = ROOT / "tests" / "data" / "synthetic"
SHARED = ROOT.parent / "shared"
FORMULA = "income ~ x1 + x2 + x3 + x4 + tenure"

needs_shared = pytest.mark.skipif(not (SHARED / "data").exists(), reason="needs the reference data in ../shared")


def ebp(census, survey, fixed=FORMULA, **options):
    return sp.ebp(fixed, census, "district", survey, "district", **{"threshold": 11000, "L": 10} | options)


def fh(table, fixed="y ~ x1 + x2", vardir="var_y", **options):
    return sp.fh(fixed, vardir, table, "area", **options)


def column(result, name="estimate", indicator=None, estimator=None):
    """One column by domain, for the result's own estimator and first indicator unless others are named."""
    rows = result.estimates
    estimator = estimator or main_estimator(result)
    chosen = (rows["estimator"] == estimator) & (rows["indicator"] == (indicator or result.indicators[0]))
    return rows[chosen].set_index("domain")[name]


def warned(result, *parts):
    """How many warnings hold all the given parts."""
    return sum(all(part in warning for part in parts) for warning in result.warnings)


def relative_rms(got, want):
    return float(np.sqrt(np.mean((got - want) ** 2)) / np.abs(want).mean())


def grid_shapes(names, width):
    import geopandas
    import shapely

    boxes = [shapely.box(at % width, at // width, at % width + 1, at // width + 1) for at in range(len(names))]
    return geopandas.GeoDataFrame({"name": list(names)}, geometry=boxes)


def saepipe(folder, *arguments):
    command = [sys.executable, "-m", "saepipe", *arguments]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
