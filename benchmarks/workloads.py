"""Seeded inputs for the benchmarks, written once into results/benchmarks/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

FOLDER = Path("results/benchmarks")
SHARED = Path("../shared/data")
COVARIATES = [f"x{index}" for index in range(1, 10)]
FORMULA = "income ~ " + " + ".join(COVARIATES)
LINE = 11000
AUSTRIA = (
    "gender eqsize cash self_empl unempl_ben age_ben surv_ben sick_ben "
    "dis_ben rent fam_allow house_allow cap_inv tax_adj"
)


def _households(rng, domains, levels):
    x = rng.normal(size=(len(domains), 9)) + 0.3 * levels[domains, None]
    x[:, 6:] = x[:, 6:] > 0.3
    return pd.DataFrame(x.round(3), columns=COVARIATES).assign(district=domains)


def census_and_survey(n_households, n_domains, capital=0):
    """Paths of a census in random row order, and of a survey of 10,000. `capital` households share one domain."""
    census, survey = (FOLDER / f"{name}-{n_households}-{n_domains}-{capital}.parquet" for name in ("census", "survey"))
    if not survey.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(1)
        shares, levels = rng.lognormal(0, 0.55, n_domains), rng.normal(size=n_domains)
        shares *= (1 - capital / n_households) / shares.sum()
        shares[0] += capital / n_households
        sample = _households(rng, rng.choice(n_domains, 10_000, p=shares), levels)
        with pq.ParquetWriter(census, pa.Schema.from_pandas(sample)) as writer:
            for start in range(0, n_households, 500_000):
                domains = rng.choice(n_domains, min(500_000, n_households - start), p=shares)
                writer.write_table(pa.Table.from_pandas(_households(rng, domains, levels)))
        level = sample[COVARIATES] @ np.linspace(0.2, -0.1, 9) + 0.15 * rng.normal(size=n_domains)[sample["district"]]
        level += 0.33 * rng.normal(size=len(sample))
        sample.assign(income=18000 * (1 + 0.2 * level) ** 5).to_parquet(survey)
    return census, survey


def areas(count):
    """Areas on a square grid with three covariates and spatial effects, and their queen neighbours."""
    from scipy import sparse

    rng, side = np.random.default_rng(2), int(np.ceil(np.sqrt(count)))
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    links = (sparse.kron(line, line) - sparse.eye_array(side**2)).tocsr()[:count, :count]
    links.eliminate_zeros()
    effects = innovations = rng.normal(size=count)
    for _ in range(60):
        effects = innovations + 0.6 * (links @ effects) / links.sum(axis=1)
    table = pd.DataFrame(rng.normal(size=(count, 3)), columns=["x1", "x2", "x3"])
    table["variance"] = rng.uniform(0.3, 2.5, count)
    table["y"] = 20 + 2 * table["x1"] - table["x2"] + effects + np.sqrt(table["variance"]) * rng.normal(size=count)
    table["area"] = ids = np.array([f"A{index}" for index in range(count)])
    first, second = links.nonzero()
    return table, pd.DataFrame({"domain": ids[first], "neighbour": ids[second]})


def large_survey(n_rows):
    rng = np.random.default_rng(3)
    household = np.arange(n_rows) * 2 // 5
    income = rng.lognormal(9.8, 0.55, n_rows)[household]
    return pd.DataFrame(
        {"income": income, "weight": rng.uniform(50, 150, n_rows), "household": household, "region": household % 9}
    )
