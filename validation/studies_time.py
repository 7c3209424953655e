"""Area-level models over time. Besides the estimates, each study judges the changes between years and the regions."""

from functools import partial

import numpy as np
import pandas as pd
from studies_area import LEVELS, SCALES, grid_areas, with_aggregates

import saepipe as sp

YEARS = np.array([2016, 2017, 2019, 2020, 2023])


def over_time(run, transformation="no", temporal="ar1", correlation="no", **options):
    """In units of the scale's spread, lasting effects have variance 1, those by year 0.75 and errors 30/n.

    Uneven years correlate by 0.5 a year. A tenth of the domains is never sampled, and a tenth of the other rows is not.
    """
    rng, (areas, neighbours) = np.random.default_rng([6, run]), grid_areas()
    centre, spread, back, slope = SCALES[transformation]
    lasting = rng.normal(size=100)
    if correlation == "spatial":
        lasting = np.linalg.solve(np.eye(100) - 0.6 * neighbours, lasting)
        options |= {"cor_matrix": neighbours}
    correlations = (0.5 if temporal == "ar1" else 0.0) ** np.abs(YEARS[:, None] - YEARS)
    by_year = rng.multivariate_normal(np.zeros(5), 0.75 * correlations, 100)
    table = areas.loc[areas.index.repeat(5)].reset_index(names="area").assign(year=np.tile(YEARS, 100))
    table["x"] += 0.3 * rng.normal(size=500)
    level, psi = centre + spread * (table["x"] + (lasting[:, None] + by_year).ravel()), 30 / table["n"]
    sampled = (table["sampled"] | (table["area"] % 2 == 0)) & (rng.random(500) > 0.1)
    direct = back(level + spread * np.sqrt(psi) * rng.normal(size=500)).where(sampled)
    table = table.assign(y=direct, variance=psi * (spread * slope(direct)) ** 2, n_eff=1 / (4 * psi * spread**2))
    options |= {"eff_smpsize": "n_eff"} if transformation == "arcsin" else {}
    options |= {"transformation": transformation, "temporal": temporal, "correlation": correlation}
    result = sp.fh("y ~ x", "variance", table, "area", years="year", mse=True, seed=run, **LEVELS, **options)
    return with_aggregates(result, table, pd.DataFrame({"y": back(level)}))


SPATIAL, BOOT = {"correlation": "spatial"}, {"mse_type": "boot", "B": 50}
STUDIES = {
    f"fh-time-{name}": (partial(over_time, **options), runs)
    for name, options, runs in (
        ("analytical", {}, 200),
        ("independent-analytical", {"temporal": "independent"}, 80),
        ("boot", BOOT, 40),
        ("log-bc_sm-boot", BOOT | {"transformation": "log"}, 40),
        ("log-bc_crude-boot", BOOT | {"transformation": "log", "backtransformation": "bc_crude"}, 40),
        ("arcsin-bc-boot", BOOT | {"transformation": "arcsin"}, 40),
        ("arcsin-naive-boot", BOOT | {"transformation": "arcsin", "backtransformation": "naive"}, 40),
        ("reblup-boot", BOOT | {"method": "reblup"}, 30),
        ("reblupbc-boot", BOOT | {"method": "reblupbc"}, 20),
        ("spatial-analytical", SPATIAL, 80),
        ("spatial-boot", SPATIAL | BOOT, 25),
        ("spatial-log-bc_sm-boot", SPATIAL | BOOT | {"transformation": "log"}, 20),
        ("spatial-arcsin-bc-boot", SPATIAL | BOOT | {"transformation": "arcsin"}, 20),
        ("spatial-reblup-boot", SPATIAL | BOOT | {"method": "reblup"}, 10),
    )
}
