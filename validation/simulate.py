"""Run one study, and store its sums for each run, indicator and group of domains.

usage: simulate.py STUDY OUTPUT [RUNS]     or     simulate.py --list
"""

import sys
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd

from saepipe.results.bare import main_estimator

MODULES = [import_module(path.stem) for path in sorted(Path(__file__).parent.glob("studies_*.py"))]
STUDIES = {name: study for module in MODULES for name, study in module.STUDIES.items()}


def sums_of(result, truth):
    rows = result.estimates[result.estimates["estimator"] == main_estimator(result)].dropna(subset="estimate")
    true = truth.rename(index=str).stack().loc[list(zip(rows["domain"], rows["indicator"], strict=True))].to_numpy()
    error, assessed = rows["estimate"] - true, rows["mse"].notna()
    parts = {
        "count": 1,
        "truth": abs(true),
        "error": error,
        "squares": error**2,
        "assessed": assessed,
        "assessed_squares": error**2 * assessed,
        "mse": rows["mse"],
        "covered": (rows["ci_lower"] <= true) & (true <= rows["ci_upper"]),
    }
    groups = rows["in_sample"].map({True: "sampled", False: "unsampled"}).rename("domains")
    return pd.DataFrame(parts).groupby([rows["indicator"], groups], sort=False).sum().reset_index()


def main(name, output=None, runs=None):
    if name == "--list":
        return print(*STUDIES, sep="\n")
    warnings.simplefilter("ignore")
    study, planned = STUDIES[name]
    sums = [sums_of(*study(run)).assign(study=name, run=run) for run in range(int(runs or planned))]
    pd.concat(sums).to_parquet(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
