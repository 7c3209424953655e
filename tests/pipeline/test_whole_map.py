"""One config from raw files to published ones: a join, levels, benchmarks, cross-validation and min_sample."""

import re
import zipfile

import geopandas
import pandas as pd
import pytest
from helpers import SYNTHETIC, column, grid_shapes, saepipe
from runs import due, write_config

import saepipe as sp
from saepipe.pipeline.check import check_study
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.run.start import Problems, checked_plan

MINIMUM = 15
SURVEY = {"smp_domains": "district", "indicators": ["Mean"], "levels": ["region"]}
DIRECT = {"y": "income", "weights": "weight", "var_method": "linearised", **SURVEY}
EBP = {"fixed": "income ~ x1 + light + both", "pop_domains": "district", "transformation": "log", "mse": True, "B": 5}
PREPARED = {"join": {"lights": "district"}, "derive": {"both": "x1 * x3"}}
FH = {"fixed": "Mean ~ x1 + light", "vardir": "Var_Mean", "domains": "domain", "mse": True}

pytestmark = pytest.mark.xdist_group("whole map")


def config():
    return {
        "min_sample": MINIMUM,
        "tables": {
            "lights": "lights.csv",
            "survey": {"from": str(SYNTHETIC / "survey.parquet"), **PREPARED},
            "census": {"from": "census/*.parquet", "where": "x1 > -2.5", **PREPARED},
            "means": {"aggregate": "census", "domains": "district", "columns": ["x1"]},
            "areas": {"combine": ["means", "lights", "direct"]},
        },
        "shapes": {"path": "shapes.gpkg", "domain": "name", "name": "label", "levels": {"region": "code"}},
        "maps": {"measures": ["estimate"], "formats": ["svg"]},
        "analyses": {
            "direct": {"estimator": "direct", "smp_data": "survey", **DIRECT},
            "ebp": {
                "estimator": "ebp",
                "smp_data": "survey",
                "pop_data": "census",
                "compare_with": "direct",
                "cross_validate": 2,
                "benchmark": {"benchmark": "direct", "region": "region", "type": "ratio"},
                **SURVEY,
                **EBP,
            },
            "fh": {"estimator": "fh", "combined_data": "areas", **FH},
        },
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, census = tmp_path_factory.mktemp("map"), pd.read_parquet(SYNTHETIC / "census.parquet")
    (folder / "census").mkdir()
    census[:1000].to_parquet(folder / "census" / "1.parquet")
    census[1000:].to_parquet(folder / "census" / "2.parquet")
    regions = census.groupby("district", observed=True)["region"].first().astype(str)
    pd.DataFrame({"district": regions.index, "light": [at % 7 for at in range(40)]}).to_csv(
        folder / "lights.csv", index=False
    )
    shapes = grid_shapes(regions.index, 8).assign(code=regions.to_numpy(), label=[f"Town {at}" for at in range(40)])
    shapes.set_crs(3857).to_file(folder / "shapes.gpkg")
    write_config(folder, config())
    done = saepipe(folder, "run", "--cores", "2")
    assert done.returncode == 0, done.stdout
    return folder


def prepared(table, study, **options):
    return sp.prepare_table(table, join=[(study / "lights.csv", "district")], derive=PREPARED["derive"], **options)


def test_the_numbers_are_the_librarys_though_some_are_withheld(study, survey, census):
    survey, census = prepared(survey, study), prepared(census, study, where="x1 > -2.5")
    direct, model = sp.direct(smp_data=survey, **DIRECT), {"smp_data": survey, "pop_data": census, **SURVEY, **EBP}
    ebp = sp.load(study / "results" / "ebp")
    pd.testing.assert_frame_equal(
        ebp.estimates, sp.benchmark(sp.ebp(**model), direct, region="region", type="ratio").estimates
    )
    pd.testing.assert_frame_equal(
        ebp.tables["cross_validation"], sp.cross_validate(sp.ebp, folds=2, **model).reset_index(drop=True)
    )
    assert "rows_filtered" not in ebp.statistics
    assert ebp.statistics["population_rows_filtered"] > 0
    areas = sp.combine_data(sp.aggregate(census, "district"), "domain", direct, "domain")
    fh = sp.fh(combined_data=areas, **FH)
    pd.testing.assert_series_equal(column(sp.load(study / "results" / "fh")), column(fh))


def text_of(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path).to_csv()
    if path.suffix == ".gpkg":
        return "".join(geopandas.read_file(path, layer=name).to_csv() for name in geopandas.list_layers(path)["name"])
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "".join(archive.read(name).decode() for name in archive.namelist())
    return path.read_text(encoding="utf-8")


def test_no_published_file_has_a_withheld_estimate(study, survey):
    rows = sp.direct(smp_data=survey, **DIRECT).estimates
    files = [path for path in (study / "results").rglob("*.*") if "intermediate" not in path.parts]
    texts = {
        path: text_of(path).replace(",", " ") if path.suffix == ".csv" else text_of(path)
        for path in files
        if path.suffix != ".png"
    }

    def endings_with(value):
        written = re.compile(rf"(?<![\d.])({re.escape(f'{value:.6f}'[:-5])}|{value:,.0f}\b)")
        return {path.suffix for path, text in texts.items() if written.search(text)}

    is_small = rows["n_sample"] < MINIMUM
    assert endings_with(rows["estimate"][~is_small].iloc[0]) >= {".parquet", ".csv", ".xlsx", ".ods", ".gpkg", ".html"}
    assert is_small.sum() > 3
    assert [endings_with(value) for value in rows["estimate"][is_small]] == [set()] * is_small.sum()


def changed(path, value):
    values = part = config()
    *parents, key = path.split(".")
    for parent in parents:
        part = part[parent]
    part[key] = value
    return values


@pytest.mark.parametrize(
    ("path", "value", "estimation"),
    [
        ("min_sample", 5, set()),
        ("shapes.name", "code", set()),
        ("shapes.levels", {}, set()),
        ("analyses.fh.cross_validate", 2, {"fh/fit"}),
        (
            "analyses.direct.weights",
            None,
            {"direct/fit", "ebp/merge", "tables/areas", "fh/fit"},
        ),
    ],
)
def test_what_a_change_redoes(study, path, value, estimation):
    jobs = due(study, changed(path, value))
    assert "fh/report" in jobs
    assert {job for job in jobs if re.search("/(fit|shard|fold|merge)|tables/", job)} == estimation


@pytest.mark.parametrize(
    ("path", "value", "part"),
    [
        ("analyses.ebp.fixed", "income ~ ligth", "Did you mean 'light'"),
        ("analyses.ebp.benchmark.benchmark", "fh", "no design-based analysis"),
        ("analyses.ebp.benchmark.region", "regoin", "Did you mean 'region'"),
        ("analyses.ebp.benchmark.indicator", "Head_Count", "benchmark.indicator"),
        ("analyses.ebp.cross_validate", 1, "cross_validate.folds"),
        ("analyses.direct.cross_validate", True, "only a model can be cross-validated"),
        ("tables.census.join", {"lights": "distrct"}, "Did you mean 'district'"),
        ("min_sample", "ten", "min_sample"),
    ],
)
def test_mistakes_are_refused_before_any_job(study, monkeypatch, path, value, part):
    monkeypatch.chdir(study)
    with pytest.raises(Problems, match=part):
        checked_plan(changed(path, value), [])


def test_check_knows_every_estimator_and_key(study, monkeypatch):
    def problems(values):
        check_study(plan := Plan(values))
        return "\n".join(plan.study.problems)

    monkeypatch.chdir(study)
    values = config()
    values["analyses"]["direct"]["indicators"] = ["Mean", "Gini"]
    unit = {"fixed": "income ~ x1", "smp_data": "survey", "smp_domains": "district"}
    values["analyses"] |= {
        "eblup": {"estimator": "eblup", "pop_data": "means", "pop_domains": "domain", "cross_validate": True, **unit},
        "mfh": {"estimator": "mfh", "combined_data": "areas", "domains": "domain", "fixed": ["Mean ~ x1", "Gini ~ x1"]},
    }
    values["analyses"]["mfh"] |= {
        "vardir": {"Mean": "Var_Mean", "Gini": "Var_Gini"},
        "benchmark": {"benchmark": "direct"},
    }
    assert problems(values) == ""

    values["shapes"]["name"], values["min_sample"] = "lable", 300
    values["analyses"]["eblup"]["cross_validate"] = 99
    values["analyses"]["mfh"]["vardir"]["Gini"] = "Var_Gino"
    found = problems(values)
    assert [part for part in ("'label'", "99 folds", "'Var_Gini'", "fewer than min_sample") if part not in found] == []
