"""The EBP with clusters, a 0/1 response and levels."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import workloads
from cases import MILLION, Case, census_pipeline
from workloads import FORMULA, LINE

import saepipe as sp

TEN_MILLION = 10_000_000, 3000
VILLAGES = 20  # in each district


def with_areas(size):
    """The census and survey of `workloads`, with villages, provinces, regions and a 0/1 response."""
    rng, paths = np.random.default_rng(4), []
    effects = 0.1 * rng.normal(size=size[1] * VILLAGES)
    for source in workloads.census_and_survey(*size):
        paths.append(source.with_stem(f"{source.stem}-areas"))
        if paths[-1].exists():
            continue
        writer = None
        for batch in pq.ParquetFile(source).iter_batches(500_000):
            part = batch.to_pandas()
            is_survey = "income" in part
            village = part["district"] * VILLAGES + rng.integers(0, 3 if is_survey else VILLAGES, len(part))
            part = part.assign(village=village, province=part["district"] // 20, region=part["district"] // 250)
            if is_survey:
                part = part.assign(income=part["income"] * np.exp(effects[village]), poor=(part["income"] < LINE) * 1)
            writer = writer or pq.ParquetWriter(paths[-1], pa.Schema.from_pandas(part))
            writer.write_table(pa.Table.from_pandas(part))
        writer.close()
    return paths


def ebp(size, fixed=FORMULA, **options):
    census, survey = with_areas(size)
    return partial(sp.ebp, fixed, census, "district", survey, "district", mse=True, cpus=2, **options)


CASES = {
    "census-1m-twofold": Case(partial(ebp, MILLION, threshold=LINE, cluster="village"), 2),
    "census-1m-twofold-linked": Case(
        partial(ebp, MILLION, threshold=LINE, cluster="village", pop_cluster="village"), 2
    ),
    "census-1m-binomial": Case(partial(ebp, MILLION, FORMULA.replace("income", "poor"), family="binomial"), 2),
    "census-10m-b30": Case(partial(ebp, TEN_MILLION, threshold=LINE, B=30), 1),
    "census-10m-b30-levels": Case(partial(ebp, TEN_MILLION, threshold=LINE, B=30, levels=["province", "region"]), 1),
    "pipeline-10m-b30-levels": Case(
        partial(census_pipeline, TEN_MILLION, 30, with_areas, levels=["province", "region"]), 1
    ),
}
