"""How often sound samples of real populations get a serious finding, from any of five analyses.

usage: false_alarms.py FOLDER [SAMPLES]

FOLDER holds the populations of docs/validation.md and their sampler, score.py.
"""

import runpy
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import saepipe as sp

INDICATORS = ["Mean", "Head_Count"]


def analyses(population, survey, design):
    line, cluster = 0.6 * population["y"].median(), "psu" if design == "clustered" else None
    census = population.drop(columns=["y", "psu"], errors="ignore")
    covariates = census.columns.drop("domain")
    common = {"threshold": line, "indicators": INDICATORS}
    units = (f"y ~ {' + '.join(covariates)}", census, "domain", survey, "domain")
    weights = None if design == "simple" else "weight"
    yield sp.flex(*units, weights=weights, cluster=cluster, **common)
    yield sp.ebp(*units, weights=weights, transformation="log", **common)
    yield (
        direct := sp.direct("y", survey, "domain", weights="weight", cluster=cluster, var_method="linearised", **common)
    )

    means = (
        pd.get_dummies(census[covariates], drop_first=True).iloc[:, :6].astype(float).groupby(census["domain"]).mean()
    )
    means.columns = [f"x{k}" for k in range(means.shape[1])]
    areas, terms = sp.combine_data(means.reset_index(), "domain", direct, "domain"), " + ".join(means)
    yield sp.fh(f"Mean ~ {terms}", "Var_Mean", areas, "domain", vardir_df="df", smooth_variances="n")
    yield sp.fh(f"Head_Count ~ {terms}", "Var_Head_Count", areas, "domain", family="binomial", eff_smpsize="n_eff")


def serious_codes(results):
    findings = pd.concat(result.tables["findings"] for result in results)
    return set(findings["code"][findings["level"] == "serious"])


def main(folder, samples=10):
    draw, found = runpy.run_path(str(Path(folder, "score.py")))["draw"], []
    for path in sorted(Path(folder).glob("*.parquet")):
        population = pd.read_parquet(path)
        for design in ("simple", "informative", "clustered")[: 2 + ("psu" in population)]:
            surveys = (draw(population, design, np.random.default_rng(seed)) for seed in range(int(samples)))
            own = [serious_codes(analyses(population, survey, design)) for survey in surveys]
            print(path.stem, design, dict(Counter(code for codes in own for code in codes)), flush=True)
            found += own
    print(f"{sum(map(bool, found))} of {len(found)} samples got a serious finding.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SaepipeWarning)
    main(*sys.argv[1:])
