"""Incomes with what real ones have and the standard model lacks, for the fictional country's households."""

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.demo.geography import smooth_field

_SCHOOLING = {"primary": 0, "secondary": 1, "tertiary": 2}


def _heavy_tailed(rng: np.random.Generator, count: int) -> Array:
    """Of about unit variance. One in eight is over twice as wide, and rather a windfall than a loss."""
    is_wide = rng.random(count) < 1 / 8
    return np.where(is_wide, 0.35, -0.05) + np.where(is_wide, 1.9, 0.78) * rng.normal(size=count)


def realistic_households(
    rng: np.random.Generator, households: pd.DataFrame, names: Array, centres: Array
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The households with new incomes and more columns, and each district's night lights."""
    district = pd.Index(names).get_indexer(pd.Index(households["district"]))
    village, count, n_districts = households["village"].to_numpy() - 1, len(households), len(names)
    education = households["education"].map(_SCHOOLING).to_numpy(dtype=float)
    urban, persons, earners, rooms, car = households[["urban", "persons", "earners", "rooms", "car"]].to_numpy().T
    age = np.round(18 + 70 * rng.beta(2.2, 2.8, count)).astype(int)

    prosperity = 0.11 * smooth_field(rng, centres, 3.0) + 0.06 * rng.normal(size=n_districts)
    slopes = 1 + 0.15 * rng.normal(size=n_districts)
    spreads = np.exp(0.6 * prosperity + 0.16 * rng.normal(size=n_districts))
    lights = np.round(5 + 8 * prosperity + 0.7 * rng.normal(size=n_districts), 2)

    explained = 0.17 * education + 0.1 * urban - 0.07 * persons + 0.15 * earners + 0.06 * rooms + 0.18 * car - 0.27
    explained -= 0.08 * ((age - 50) / 15) ** 2
    spread = 0.3 * spreads[district] * np.exp(0.12 * education - 0.15 * earners + 0.1 * urban)
    village_effects = 0.12 * rng.normal(size=village.max() + 1)
    level = prosperity[district] + slopes[district] * explained + village_effects[village]
    level += spread * _heavy_tailed(rng, count)

    further = {
        "age": age,
        "radio": (rng.random(count) < 0.6).astype(int),
        "bicycle": (rng.random(count) < 0.35).astype(int),
        "birth_month": rng.integers(1, 13, count),
        "income": np.round(13000 * np.exp(level), 2),
    }
    return households.drop(columns="income").assign(**further), pd.DataFrame({"district": names, "lights": lights})
