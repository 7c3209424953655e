"""The fictional country's households, its survey, and the true values that estimates can be held against."""

from dataclasses import dataclass
from typing import Any

import geopandas
import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.demo.geography import REGIONS, district_names, district_polygons, smooth_field
from saepipe.indicators.catalogue import DEFAULT, evaluate
from saepipe.indicators.distributions import Unweighted
from saepipe.indicators.weighted import default_threshold
from saepipe.numerics.segments import Segments

_SCHOOLING = {"primary": 0, "secondary": 1, "tertiary": 2}
N_DISTRICTS = 80
POVERTY_LINE = 9000
VILLAGE_SIZE = 40  # households in an enumeration area
SAMPLED_VILLAGES = 360
SAMPLED_PER_VILLAGE = 6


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


@dataclass(frozen=True)
class DemoData:
    """`census` lacks the income, which `survey` has for some households and `truth` sums up for every district."""

    survey: pd.DataFrame
    census: pd.DataFrame
    districts: Any
    truth: pd.DataFrame
    lights: pd.DataFrame | None = None


def _households(rng: np.random.Generator, names: Array, regions: Array, centres: Array) -> pd.DataFrame:
    """Village by village, with incomes that nearly follow the EBP's model at λ = 0.15."""
    wealth = 0.8 * smooth_field(rng, centres, 5.0) + 0.6 * rng.normal(size=len(names))
    effects = 0.10 * smooth_field(rng, centres, 3.0) + 0.04 * rng.normal(size=len(names))
    villages = np.maximum(rng.lognormal(3.0 + 0.1 * wealth, 0.8).astype(int), 4)
    of_village = np.repeat(np.arange(len(names)), villages)
    town = rng.random(len(of_village)) < 1 / (1 + np.exp(0.5 - 0.7 * wealth[of_village]))
    village = np.repeat(np.arange(len(of_village)), VILLAGE_SIZE)
    district, urban, count = of_village[village], town[village], len(village)
    standing = 0.35 * wealth[district] + 0.4 * urban + rng.normal(size=count)
    education = np.digitize(standing + 0.7 * rng.normal(size=count), [-0.5, 1.1])
    persons = 1 + rng.poisson(np.exp(0.5 - 0.12 * standing))
    earners = rng.binomial(np.minimum(persons, 3), 1 / (1 + np.exp(-0.3 * standing)))
    rooms = np.maximum(np.round(3.2 + 0.7 * standing + rng.normal(size=count)), 1).astype(int)
    car = rng.random(count) < 1 / (1 + np.exp(-1.1 * standing))
    level = 0.17 * education + 0.1 * urban - 0.07 * persons + 0.15 * earners + 0.06 * rooms + 0.18 * car - 0.35
    level += effects[district] + 0.03 * rng.normal(size=len(of_village))[village] + 0.33 * rng.normal(size=count)
    return pd.DataFrame(
        {
            "district": names[district],
            "region": regions[district],
            "village": village + 1,
            "urban": urban.astype(int),
            "education": np.array(["primary", "secondary", "tertiary"])[education],
            "persons": persons,
            "earners": earners,
            "rooms": rooms,
            "car": car.astype(int),
            "income": np.round(13000 * (1 + 0.15 * level) ** (1 / 0.15), 2),
        }
    )


def draw_survey(rng: np.random.Generator, households: pd.DataFrame) -> pd.DataFrame:
    """Villages within strata of region and urbanity, with small strata oversampled; then households within villages."""
    villages = households.iloc[::VILLAGE_SIZE].reset_index(drop=True)
    strata = villages.groupby(villages["region"] + np.where(villages["urban"], ", urban", ", rural")).indices
    total = sum(len(members) ** 0.7 for members in strata.values())
    parts = []
    for stratum, members in strata.items():
        count = int(np.clip(SAMPLED_VILLAGES * len(members) ** 0.7 / total, 2, len(members)))
        chosen = np.sort(rng.choice(members, count, replace=False))
        within = rng.permuted(np.tile(np.arange(VILLAGE_SIZE), (count, 1)), axis=1)[:, :SAMPLED_PER_VILLAGE]
        weight = len(members) / count * VILLAGE_SIZE / SAMPLED_PER_VILLAGE
        parts.append(
            households.iloc[(chosen[:, None] * VILLAGE_SIZE + within).ravel()].assign(stratum=stratum, weight=weight)
        )
    return pd.concat(parts, ignore_index=True)


def true_values(households: pd.DataFrame) -> pd.DataFrame:
    ordered = households.sort_values(["district", "income"])
    sizes, income = ordered.groupby("district").size(), ordered["income"].to_numpy()
    of = Unweighted(income[None], Segments(sizes.to_numpy()))
    values = np.hstack(
        [evaluate(DEFAULT, of, POVERTY_LINE)[0], evaluate(["arpr"], of, default_threshold(income, None))[0]]
    )
    wide = pd.DataFrame(values, sizes.index.rename("domain"), [*DEFAULT, "arpr"])
    return wide.reset_index().melt("domain", var_name="indicator", value_name="value")


def _country(seed: int, realistic: bool) -> tuple[pd.DataFrame, Any, pd.DataFrame | None]:
    rng = np.random.default_rng(seed)
    names, (polygons, centres) = district_names(rng, N_DISTRICTS), district_polygons(rng, N_DISTRICTS)
    column = np.argsort(np.argsort(centres[:, 0])) * 3 // N_DISTRICTS
    regions = np.array(REGIONS)[2 * column + (centres[:, 1] > np.median(centres[:, 1]))]
    districts = geopandas.GeoDataFrame({"district": names, "region": regions}, geometry=polygons, crs="EPSG:4326")
    households, lights = _households(rng, names, regions, centres), None
    if realistic:
        households, lights = realistic_households(np.random.default_rng([seed, 2]), households, names, centres)
    return households, districts, lights


def population(seed: int, realistic: bool = False) -> tuple[pd.DataFrame, Any]:
    """All households with their incomes, and the districts' polygons."""
    return _country(seed, realistic)[:2]


def demo_data(seed: int = 1, *, realistic: bool = False) -> DemoData:
    """A fictional country of 80 districts, made from a seed.

    Parameters
    ----------
    realistic : whether incomes have heavy tails, village effects, and spreads and slopes that differ by district.
        Otherwise they nearly follow the EBP's model. The households then also have ``age``, on which income depends,
        and ``radio``, ``bicycle`` and ``birth_month``, on which it does not.

    Returns
    -------
    An object with the tables ``survey`` (stratified and clustered, with some districts unsampled), ``census``,
    ``districts`` (polygons) and ``truth`` (each district's true indicators, for a poverty line of 9,000).
    The realistic country also has ``lights``, the brightness of each district at night.
    """
    households, districts, lights = _country(seed, realistic)
    survey = draw_survey(np.random.default_rng([seed, 1]), households)
    return DemoData(survey, households.drop(columns=["income", "village"]), districts, true_values(households), lights)
