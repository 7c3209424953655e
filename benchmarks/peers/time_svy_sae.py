"""Times one job in svy-sae, warm, through its public interface. Runs in an environment of its own."""

import json
import resource
import sys
import time

import polars as pl
import svy
from svy_sae import AreaLevel, Indicator, UnitLevel

job = json.loads(sys.argv[1])


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def area_level():
    model = AreaLevel(pl.read_parquet(job["areas"]))
    return min(
        timed(lambda: model.fh("y", x=["x1", "x2", "x3"], area="area", variance="variance")) for _ in range(4)
    ), ""


def unit_level():
    survey, census = pl.read_parquet(job["survey"]), pl.read_parquet(job["census"])
    terms = [svy.Cat(name) if survey[name].dtype == pl.String else name for name in job["x"]]
    options = {
        "x": terms,
        "area": "district",
        "pop_data": census,
        "threshold": job["threshold"],
        "n_mc": 50,
        "rstate": 1,
    }

    def run(replicates):
        return timed(lambda: UnitLevel(survey).ebp(job["y"], indicators=list(Indicator), n_reps=replicates, **options))

    run(1)  # compiles
    measured, note = run(job["timed"]), f", {len(Indicator)} indicators"
    if job["timed"] == job["wanted"]:
        return measured, note
    point = run(0)
    return point + (measured - point) * job["wanted"] / job["timed"], f"{note}, extrapolated from B = {job['timed']}"


seconds, note = area_level() if "areas" in job else unit_level()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(json.dumps({"seconds": seconds, "note": f", {peak:.1f} GB{note}"}))
