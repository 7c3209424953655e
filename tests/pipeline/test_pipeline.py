"""The workflow, run for real through Snakemake."""

import json
import re
import shutil

import nbformat
import pandas as pd
import pytest
from helpers import FORMULA, ROOT, SHARED, SYNTHETIC, column, grid_shapes, needs_shared, saepipe
from runs import due, jobs_in, outcome, snakemake, snakemake_command

import saepipe as sp

DIRECT = {"y": "income", "smp_domains": "district", "weights": "weight", "threshold": 11000, "var": True, "B": 150}
EBP = {"fixed": FORMULA, "smp_domains": "district", "pop_domains": "district", "threshold": 11000, "mse": True, "B": 7}
FH = {"fixed": "Mean ~ x1 + x3", "vardir": "Var_Mean", "domains": "domain", "mse": True, "method": "ml"}
SPATIAL = {"correlation": "spatial", "mse_type": "spatialparbootbc", "B": 5}
REGIONAL = {f"R{index}": 19000 + index for index in range(5)}


def config():
    return {
        "results": "out put",
        "seed": 5,
        "tables": {
            "survey": "survey.csv",
            "census": str(SYNTHETIC / "census.parquet"),
            "means": {"aggregate": "census", "domains": "district"},
            "areas": {"combine": ["means", "direct"]},
            "treated": {
                "treat_outliers": "survey",
                "inc": "income",
                "weights": "weight",
                "k": 60,
                "alpha": 0.3,
                "treatment": "shrink",
            },
        },
        "shapes": {"path": "shapes.gpkg", "domain": "name"},
        "maps": {"indicators": ["Mean"], "measures": ["estimate"]},
        "analyses": {
            "direct": {"estimator": "direct", "smp_data": "survey", "shards": 2, **DIRECT},
            "ebp": {
                "estimator": "ebp",
                "smp_data": "survey",
                "pop_data": "census",
                "shards": 3,
                "cpus": 2,
                "compare_with": "direct",
                "custom_indicator": {"top": "own.py:top"},
                "benchmark": {"benchmark": REGIONAL, "region": "region"},
                **EBP,
            },
            "fh": {
                "estimator": "fh",
                "combined_data": "areas",
                "cor_matrix": "shapes",
                "shards": 2,
                "step": {"criteria": "BIC"},
                "cross_validate": 2,
                **FH,
                **SPATIAL,
            },
            "gini": {
                "estimator": "gini",
                "data": "treated",
                "inc": "income",
                "notebook": "mine.ipynb",
            },
        },
    }


def write_inputs(folder):
    pd.read_parquet(SYNTHETIC / "survey.parquet").to_csv(folder / "survey.csv", sep=";", decimal=",", index=False)
    grid_shapes([f"D{index:04}" for index in range(40)], 8).set_crs(3857).to_file(folder / "shapes.gpkg")
    brief = (ROOT / "notebooks" / "brief.ipynb").read_text(encoding="utf-8")
    (folder / "mine.ipynb").write_text(brief.replace("import saepipe as sp", "import house_style, saepipe as sp"))
    (folder / "house_style.py").write_text("COLOUR = 1")
    (folder / "own.py").write_text("def top(y, weights, threshold):\n    return y.max()\n")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("study"))
    done = snakemake(folder, config())
    assert done.returncode == 0, done.stdout
    return folder


@pytest.mark.xdist_group("study")
class TestAFinishedRun:
    def test_the_numbers_are_the_librarys_to_the_bit(self, study, survey, census):
        direct = sp.direct(smp_data=survey, seed=5, **DIRECT)
        ebp = sp.ebp(pop_data=census, smp_data=survey, seed=5, custom_indicator={"top": lambda y, w, z: y.max()}, **EBP)
        areas = sp.combine_data(sp.aggregate(census, "district"), "domain", direct, "domain")
        fh = sp.fh(
            combined_data=areas, cor_matrix=sp.neighbours(study / "shapes.gpkg", "name"), seed=5, **FH, **SPATIAL
        )
        regions = census.groupby("district")["region"].first()
        for name, want in {
            "direct": direct,
            "ebp": sp.benchmark(ebp, REGIONAL, region=regions),
            "fh": sp.step(fh, "BIC"),
        }.items():
            pd.testing.assert_frame_equal(sp.load(study / "out put" / name).estimates, want.estimates, check_exact=True)

    def test_folds_in_jobs_of_their_own(self, study, survey, census):
        direct = sp.direct(smp_data=survey, seed=5, **DIRECT)
        areas = sp.combine_data(sp.aggregate(census, "district"), "domain", direct, "domain")
        model = {
            "cor_matrix": sp.neighbours(study / "shapes.gpkg", "name"),
            "step": {"criteria": "BIC"},
            **FH,
            **SPATIAL,
        }
        want = sp.cross_validate(sp.fh, 2, combined_data=areas, seed=5, **model).reset_index(drop=True)
        pd.testing.assert_frame_equal(sp.load(study / "out put" / "fh").tables["cross_validation"], want)

    def test_snakemakes_own_views(self, study):
        def shown(*arguments):
            done = outcome(study, snakemake_command(*arguments))
            assert done.returncode == 0, done.stdout
            return done.stdout

        rows = [line.split("\t") for line in shown("--summary").splitlines() if line.startswith("out put/")]
        assert ["out put/ebp/estimates.csv", "spreadsheets"] in [row[:3:2] for row in rows]
        assert {tuple(row[-2:]) for row in rows} == {("ok", "no update")}
        assert jobs_in(shown("--dry-run", "--forceall", "--until", "read_table")) == {"tables/survey"}
        graph = shown("--dag", "dot", "--forcerun", "spreadsheets")
        assert set(re.findall(r'label = "(\w+).*style="rounded"', graph)) == {"spreadsheets", "all"}

    def test_treated_records_are_counted_in_the_report(self, study, survey):
        tail = sp.pareto_tail("income", weights="weight", data=survey, k=60, alpha=0.3)
        assert (
            sp.load(study / "out put" / "gini").overall["estimate"].item()
            == sp.gini(tail.shrink()).overall["estimate"].item()
        )
        assert (
            f"{tail.outliers.sum()} survey records with an outlying"
            in (study / "out put" / "gini" / "report.html").read_text()
        )

    def test_the_outputs_of_the_contract(self, study):
        results = study / "out put"
        files = [
            "summary.json",
            "summary.txt",
            "report.html",
            "report.ipynb",
            "figures/cooks.png",
            "maps/Mean_ebp_estimate.svg",
            "maps/estimates.gpkg",
        ]
        assert all(
            (results / "ebp" / file).stat().st_size
            for file in files + [f"estimates.{e}" for e in ("parquet", "csv", "xlsx", "ods")]
        )
        assert {path.name for path in results.iterdir()} == {
            "index.html",
            "provenance.json",
            "intermediate",
            *config()["analyses"],
        }
        assert json.loads((results / "provenance.json").read_text())["seeds"]["ebp"] == 5
        assert all(
            f'href="{name}/report.html"' in (results / "index.html").read_text() for name in config()["analyses"]
        )
        assert "import saepipe" not in (results / "ebp" / "report.html").read_text()

    def test_no_unit_record_leaves_intermediate(self, study, survey):
        record = f"{survey['income'].max():.2f}".rstrip("0")
        for path in (study / "out put").rglob("*.*"):
            if "intermediate" not in path.relative_to(study).parts and path.suffix != ".png":
                text = pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text(errors="ignore")
                assert record not in text, path

    def test_the_executed_notebooks_are_valid(self, study):
        for name in ("ebp", "gini"):
            notebook = nbformat.read(study / "out put" / name / "report.ipynb", as_version=4)
            nbformat.validate(notebook)
            assert any(f"analysis = '{name}'" in cell.source.replace('"', "'") for cell in notebook.cells[1:])
            assert any(
                "text/html" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
            )

    def test_a_module_that_a_notebook_imports(self, study, tmp_path):
        copy = shutil.copytree(study, tmp_path / "copy")
        (copy / "house_style.py").write_text("COLOUR = 2")
        assert due(copy) == {"gini/report", "index"}

    def test_only_what_changed_is_redone(self, study):
        def after(path, value):
            values = part = config()
            *parents, key = path.split(".")
            for parent in parents:
                part = part[parent]
            part[key] = value
            return due(study, values) - {"provenance", "index"}

        shown = ("spreadsheets", "report")
        assert after("analyses.ebp.cpus", 1) == set()
        assert after("maps.color", "viridis") == {f"{name}/report" for name in ("direct", "ebp", "fh")}
        again = ("shard-1-of-2", "shard-2-of-2", "merge", "store", *shown)
        assert after("analyses.ebp.shards", 2) == {f"ebp/{step}" for step in again}
        assert {job.split("/")[0] for job in after("analyses.ebp.L", 9)} == {"ebp"}
        dependants = after("analyses.direct.B", 99)
        assert {"tables/areas", "fh/fit", "ebp/report"} <= dependants
        assert not {"ebp/fit", "tables/means", "gini/report"} & dependants
        assert due(study) == set(), "asking about other configs has left a trace"


def test_mistakes_show_early_and_plainly(tmp_path, survey):
    write_inputs(tmp_path)
    values = config()
    values["analyses"]["ebp"]["fixed"] = "income ~ tenur"
    done = snakemake(tmp_path, values)
    assert done.returncode
    assert len(done.stdout.splitlines()) < 5
    assert "Did you mean 'tenure'" in done.stdout
    assert not (tmp_path / "out put").exists()

    survey.assign(weight=survey["weight"].mask(survey.index == 3, -1)).to_csv(tmp_path / "survey.csv", index=False)
    done = snakemake(tmp_path, config(), "out put/direct/summary.json")
    assert done.returncode
    assert "Traceback" not in done.stdout
    assert "negative weights at row 4 (line 5)" in "".join(done.stdout.splitlines()[-8:])


@needs_shared
def test_the_area_level_papers_example(tmp_path):
    shutil.copytree(SHARED / "data" / "austria", tmp_path / "shared" / "data" / "austria")
    (folder := tmp_path / "main").mkdir()
    done = saepipe(
        folder, "run", "estimates", "--cores", "2", "--configfile", ROOT / "config" / "examples" / "austria_areas.yaml"
    )
    assert done.returncode == 0, done.stdout
    assert not list(folder.rglob("*.html"))
    result = sp.load(folder / "results" / "austria_areas" / "standard")
    assert result.coefficients["estimate"].to_dict() == pytest.approx(
        {"Intercept": 3070.51231, "cash": 1.05939, "self_empl": 1.74564}, rel=1e-5
    )
    printed = {
        "sigma2_u": 1371195,
        "loglik": -847.8303,
        "AIC": 1703.661,
        "BIC": 1713.834,
        "r2_fh": 0.9482498,
        "brown_w": 46.97181,
    }
    assert {name: result.statistics[name] for name in printed} == pytest.approx(printed, rel=2e-5)
    assert result.statistics["KICb2"] == pytest.approx(1708.335, abs=3)
    assert column(result, estimator="fh_benchmarked")["Amstetten"] == pytest.approx(14480.61, abs=0.02)
