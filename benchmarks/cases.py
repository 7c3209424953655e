"""The benchmark cases. Each returns the call to be timed, after loading what that call starts from."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd
import workloads
from workloads import AUSTRIA, FOLDER, FORMULA, LINE, SHARED

import saepipe as sp


@dataclass(frozen=True)
class Case:
    setup: Callable
    repeats: int = 5  # the best is reported; with 1, the call is cold and includes its imports
    shared: bool = False  # needs ../shared
    svy_sae: Callable | None = None  # gives the job for peers/time_svy_sae.py
    laeken: str | None = None  # the bootstrap type for peers/time_laeken.R
    emdi: str | None = None  # the function for peers/time_emdi.R
    survey: Callable | None = None  # gives the arguments of peers/time_survey.R


def austria(name):
    return pd.read_parquet(SHARED / "austria" / f"{name}.parquet")


def austria_ebp():
    formula = "eqIncome ~ " + " + ".join(AUSTRIA.split())
    return partial(
        sp.ebp, formula, austria("census"), "district", austria("survey"), "district", threshold=10885.33, mse=True
    )


def austria_direct():
    return partial(sp.direct, "eqIncome", austria("survey"), "district", weights="weight", threshold=10885.33, var=True)


def austria_step():
    model = sp.fh(
        "Mean ~ cash + self_empl + unempl_ben", "Var_Mean", austria("areas"), "Domain", method="ml", B_criteria=50
    )
    return partial(sp.step, model, criteria="KICb2")


def area_model(count, spatial=False, mse=True):
    table, links = workloads.areas(count)
    options = {"correlation": "spatial", "cor_matrix": links} if spatial else {}
    return partial(sp.fh, "y ~ x1 + x2 + x3", "variance", table, "area", mse=mse, **options)


def eusilc(**options):
    data = pd.read_parquet(SHARED / "eusilc.parquet")
    design = {"weights": "rb050", "breakdown": "db040", "design": "db040", "cluster": "db030"}
    return partial(sp.arpr, "eqIncome", data=data, var=True, B=1000, **design, **options)


def million_rows():
    design = {"weights": "weight", "breakdown": "region", "design": "region", "cluster": "household"}
    return partial(sp.arpr, "income", data=workloads.large_survey(1_000_000), var=True, B=1000, **design)


def census_ebp(size, replicates, engine="auto"):
    census, survey = workloads.census_and_survey(*size)
    return partial(
        sp.ebp,
        FORMULA,
        census,
        "district",
        survey,
        "district",
        threshold=LINE,
        mse=True,
        B=replicates,
        engine=engine,
        cpus=2,
    )


def census_pipeline(size, replicates, files=lambda size: workloads.census_and_survey(*size), **options):
    census, survey = files(size)
    tables = {"pop_data": "census", "pop_domains": "district", "smp_data": "survey", "smp_domains": "district"}
    analysis = {"estimator": "ebp", "fixed": FORMULA, "threshold": LINE, "mse": True, "B": replicates, **tables}
    results, config = FOLDER / "pipeline", FOLDER / "pipeline.yaml"
    config.write_text(
        json.dumps(
            {
                "results": str(results),
                "tables": {"census": str(census), "survey": str(survey)},
                "analyses": {"ebp": analysis | options},
            }
        )
    )
    shutil.rmtree(results, ignore_errors=True)
    return snakemake("estimates", "--configfile", str(config))


def demo():
    shutil.rmtree(FOLDER / "demo", ignore_errors=True)
    return snakemake("--config", f"results={FOLDER / 'demo'}")


def snakemake(*arguments):
    return partial(
        subprocess.run, [sys.executable, "-m", "snakemake", "--cores", "2", *arguments], check=True, capture_output=True
    )


def svy_austria():
    files = {name: str(SHARED / "austria" / f"{name}.parquet") for name in ("census", "survey")}
    return files | {"y": "eqIncome", "x": AUSTRIA.split(), "threshold": 10885.33, "timed": 50, "wanted": 50}


def svy_million():
    census, survey = workloads.census_and_survey(*MILLION)
    return {
        "census": str(census),
        "survey": str(survey),
        "y": "income",
        "x": workloads.COVARIATES,
        "threshold": LINE,
        "timed": 3,
        "wanted": 50,
    }


def svy_areas():
    FOLDER.mkdir(parents=True, exist_ok=True)
    workloads.areas(1024)[0].to_parquet(FOLDER / "areas.parquet")
    return {"areas": str(FOLDER / "areas.parquet")}


MILLION = (1_000_000, 500)
CASES = {
    "ebp-austria": Case(austria_ebp, shared=True, svy_sae=svy_austria, emdi="ebp"),
    "direct-austria": Case(austria_direct, shared=True, emdi="direct"),
    "fh-1024": Case(partial(area_model, 1024), 20, svy_sae=svy_areas),
    "fh-100000": Case(partial(area_model, 100_000)),
    "spatial-1024": Case(partial(area_model, 1024, True)),
    "spatial-10000-fit": Case(partial(area_model, 10_000, True, False), 2),
    "spatial-10000-mse": Case(partial(area_model, 10_000, True), 1),
    "step-austria": Case(austria_step, shared=True),
    "arpr-eusilc": Case(eusilc, shared=True, laeken="naive"),
    "arpr-eusilc-calibrated": Case(
        partial(eusilc, boot_type="calibrate", x_calib=["db040", "rb090"]), shared=True, laeken="calibrate"
    ),
    "arpr-1m-rows": Case(million_rows, 1),
    "census-1m-auto": Case(partial(census_ebp, MILLION, 50), 3, svy_sae=svy_million),
    "census-1m-simulation": Case(partial(census_ebp, MILLION, 50, "simulation"), 2),
    "census-3m-capital": Case(partial(census_ebp, (3_000_000, 500, 2_000_000), 2, "simulation"), 1),
    "census-10m-b10": Case(partial(census_ebp, (10_000_000, 3000), 10), 1),
    "census-50m-b10": Case(partial(census_ebp, (50_000_000, 15_000), 10), 1),
    "pipeline-10m-b200": Case(partial(census_pipeline, (10_000_000, 3000), 200), 1),
    "pipeline-50m-b10": Case(partial(census_pipeline, (50_000_000, 15_000), 10), 1),
    "demo": Case(demo, 1),
}
