"""flex with ten indicators and 500 draws."""

import json
import shutil
from functools import partial

import numpy as np
import pandas as pd
import workloads
from cases import MILLION, Case, snakemake
from cases_unit import TEN_MILLION, with_areas
from workloads import FOLDER, FORMULA, LINE

import saepipe as sp
from saepipe.numerics.sorting import radix_sorted, sorted_by_windows, sorted_codes

DOMAINS = {"pop_domains": "district", "smp_domains": "district"}


def flex(size, heaped=False, **options):
    census, survey = with_areas(size) if options else workloads.census_and_survey(*size)
    if heaped:  # so that no draw can take the errors as normal, which is quicker
        survey = pd.read_parquet(survey).round({"income": -2})
    return partial(sp.flex, FORMULA, pop_data=census, smp_data=survey, threshold=LINE, cpus=2, **DOMAINS, **options)


def pipeline(size, **options):
    census, survey = with_areas(size) if options else workloads.census_and_survey(*size)
    analysis = {"estimator": "flex", "fixed": FORMULA, "threshold": LINE, "pop_data": "census", "smp_data": "survey"}
    results, config = FOLDER / "pipeline", FOLDER / "pipeline.yaml"
    tables = {"census": str(census), "survey": str(survey)}
    analyses = {"flex": analysis | DOMAINS | options}
    config.write_text(json.dumps({"results": str(results), "tables": tables, "analyses": analyses}))
    shutil.rmtree(results, ignore_errors=True)
    return snakemake("estimates", "--configfile", str(config))


def sorting(sort, dtype):
    """500 draws of a domain of 2,000 households, a hundred times: the seconds are tens of nanoseconds a value."""
    rows = np.random.default_rng(0).uniform(0, 8000, (500, 2000)).astype(dtype)
    return lambda: all(sort(rows[at : at + 50]).size for _ in range(100) for at in range(0, 500, 50))


CASES = {
    "sort-codes-chosen": Case(partial(sorting, sorted_codes, np.uint16)),
    "sort-codes-radix": Case(partial(sorting, radix_sorted, np.uint16)),
    "sort-codes-windows": Case(partial(sorting, sorted_by_windows, np.uint16)),
    "sort-incomes-numpy": Case(partial(sorting, np.sort, np.int32)),
    "sort-incomes-windows": Case(partial(sorting, sorted_by_windows, np.int32)),
    "flex-1m": Case(partial(flex, MILLION), 3),
    "flex-1m-heaped": Case(partial(flex, MILLION, heaped=True), 3),
    "flex-1m-levels": Case(partial(flex, MILLION, levels=["province", "region"]), 1),
    "flex-10m": Case(partial(flex, TEN_MILLION), 1),
    "flex-10m-levels": Case(partial(flex, TEN_MILLION, levels=["province", "region"]), 1),
    "flex-pipeline-10m": Case(partial(pipeline, TEN_MILLION), 1),
    "flex-pipeline-10m-levels": Case(partial(pipeline, TEN_MILLION, levels=["province", "region"]), 1),
    "flex-pipeline-10m-30000-domains": Case(partial(pipeline, (10_000_000, 30_000)), 1),
}
