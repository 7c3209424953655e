"""The answers of R's packages. The synthetic cases are here; the others are read from ../shared."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, SYNTHETIC, column, needs_shared

import saepipe as sp

OWN = sorted((Path(__file__).parent / "cases").glob("*.json"))
OTHERS = [path for path in sorted((SHARED / "reference").glob("*/*.json")) if "-synthetic" not in path.name]
CASES = [pytest.param(path, SYNTHETIC.parent, id=path.stem) for path in OWN]
CASES += [pytest.param(path, SHARED / "data", id=path.stem) for path in OTHERS] or [
    pytest.param(None, None, id="real-data", marks=needs_shared)
]


def argument(value, data):
    if not isinstance(value, dict):
        return value
    if "$series" in value:
        path, index, name = value["$series"]
        return sp.read_table(data / path).set_index(index)[name]
    return data / path if (path := value.get("$table") or value.get("$neighbours")) else value


def treated_ginis(tail, arguments):
    table = sp.read_table(arguments["data"])
    ginis = {"gini_shrunk": sp.gini(tail.shrink(), weights=table[arguments["weights"]])}
    if "db040" in table:
        ginis["gini_reweighted"] = sp.gini(table[arguments["inc"]], weights=tail.reweight(["db040"]))
    return {name: result.overall["estimate"].item() for name, result in ginis.items()}


def observed(result, statistics, check):
    if check["what"] == "statistics":
        return pd.Series(statistics)
    table, name = check["what"].split(".")
    rows = getattr(result, table)
    for key, value in check.get("where", {}).items():
        rows = rows[rows[key] == value]
    return (
        rows[name] if table == "coefficients" else rows.set_index("indicator" if table == "overall" else "domain")[name]
    )


@pytest.mark.parametrize(("path", "data"), CASES)
def test_case(path, data):
    case = json.loads(path.read_text(encoding="utf-8"))
    arguments = {key: argument(value, data) for key, value in case["args"].items()}
    result = getattr(sp, case["call"])(**arguments)
    if then := case.get("then"):
        result = getattr(sp, then["call"])(result, **then["args"])
    statistics = result.statistics | (treated_ginis(result, arguments) if case["call"] == "pareto_tail" else {})
    for check in case["checks"]:
        want, tolerance = pd.Series(check["values"], dtype=float), check["tolerance"]
        got, where = observed(result, statistics, check)[want.index].astype(float), (check["what"], check.get("where"))
        assert np.isfinite(got).all(), where
        if check["rule"] == "close":
            floor = (
                0.05 * want.index.str.contains("skewness|_p$")
                if check["what"] == "statistics"
                else 1e-3 * want.abs().mean()
            )
            assert ((got - want).abs() <= tolerance * np.maximum(want.abs(), floor)).all(), where
        elif check["rule"] == "rms":
            assert np.sqrt(((got - want) ** 2).mean()) <= tolerance * want.abs().mean(), where
        else:
            factors = np.log(got.clip(lower=1e-300) / want)[want > 0]
            assert abs(factors.median()) <= np.log1p(tolerance), where
            assert factors.abs().quantile(0.8) <= np.log(1.35), where
            assert (factors.abs() > np.log(3)).mean() <= 0.05, where


@needs_shared
def test_the_unit_level_papers_summary():
    census, survey = (SHARED / "data" / "austria" / f"{name}.parquet" for name in ("census", "survey"))
    result = sp.ebp("eqIncome ~ . - state", census, "district", survey, "district", L=1)
    # The paper prints 0.6046901, where R's default tolerance stops; with a tight one, R finds this.
    assert result.statistics["lambda"] == pytest.approx(0.6046844, abs=1e-6)
    printed = {"icc": 0.20868, "r2_marginal": 0.63259, "r2_conditional": 0.70927}
    assert {name: result.statistics[name] for name in printed} == pytest.approx(printed, abs=5e-6)
    assert "0.6046" in result.summary()


@needs_shared
def test_touching_polygons_and_the_share_that_emdi_loses():
    austria = SHARED / "data" / "austria"
    assert len(sp.neighbours(austria / "districts.gpkg", "PB")) == 426
    result = sp.fh(
        "MTMED ~ cash + age_ben + rent + house_allow",
        "Var_MTMED",
        austria / "areas.parquet",
        "Domain",
        transformation="arcsin",
        eff_smpsize="n",
    )
    assert column(result)["Mödling"] > 0.9
