"""Writes pooled_survey.parquet: five yearly surveys of the demo's fictional country, for years.yaml."""

from pathlib import Path

import numpy as np
import pandas as pd

import saepipe as sp

YEARS = (2019, 2020, 2021, 2023, 2024)  # there was no survey in 2022
GROWTH = 0.015
rng, country = np.random.default_rng(1), sp.demo_data()
census, centres = country.census, country.districts.set_index("district").geometry.representative_point()
sizes = census.groupby("district", observed=True).size()

# What a district keeps over the years is a smooth pattern over the map, and some of its own.
east, north = ((axis - axis.mean()) / axis.std() for axis in (centres.x, centres.y))
lasting = 0.08 * np.sin(1.5 * east) + 0.06 * np.cos(2 * north) + rng.normal(0, 0.04, len(centres))
passing, surveys = pd.Series(rng.normal(0, 0.08, len(centres)), centres.index), []
for year in range(YEARS[0], YEARS[-1] + 1):
    passing = 0.6 * passing + rng.normal(0, 0.064, len(centres))
    if year not in YEARS:
        continue
    visited = sizes[rng.random(len(sizes)) < 0.9]
    counts = np.clip(visited // 30, 15, 90)
    for district, count in counts.items():
        households = census[census["district"] == district].sample(count, random_state=rng)
        level = 8.9 + 0.2 * households["urban"] + 0.14 * households["rooms"] + GROWTH * (year - YEARS[0])
        income = np.exp(level + lasting[district] + passing[district] + rng.normal(0, 0.4, count))
        columns = {"year": year, "district": district, "weight": round(sizes[district] / count, 2)}
        surveys.append(pd.DataFrame(columns | {"income": income.round(-1).astype(int)}))
pd.concat(surveys).to_parquet(Path(__file__).with_suffix(".parquet"), index=False, compression="zstd")
