"""Studies of flex: where the EBP's model holds, and where it is broken as real incomes break it.

Run as a script, it also holds flex against ebp on the same samples, and checks the ranks:
    studies_flex.py [STUDY...]
"""

import sys
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from studies_unit import INCOMES, LINE, UNIT_INDICATORS, plain_indicators

import saepipe as sp

DOMAINS, VILLAGE, PER_VILLAGE = 50, 20, 5
DRAWS = 200


@dataclass(frozen=True)
class Country:
    """By default, the EBP's own model. The sampled domains have 10 to 39 households in the survey."""

    transformation: str = "log"
    size: int = 600
    sampled: int = 30
    heavy: bool = False  # a tenth of the errors are three times as wide
    unequal: bool = False  # spreads differ by household and domain, slopes by domain, and the mean bends
    villages: bool = False  # they have effects, and are what is sampled
    informative: bool = False  # the poorer half is sampled 2.5 times as often
    capital: bool = False  # one sampled domain lies five standard deviations above the rest
    heaped: bool = False  # rounded to thousands, with the highest 2% or so at a top code
    level: str | None = None


def households(country, rng):
    domain = np.repeat(np.arange(DOMAINS), country.size)
    count, village = len(domain), np.arange(len(domain)) // VILLAGE
    x1, x2 = rng.normal(size=count) + 0.5 * rng.normal(size=DOMAINS)[domain], rng.random(count) < 0.4
    effects, errors, explained = 0.15 * rng.normal(size=DOMAINS), 0.3 * rng.normal(size=count), 0.25 * x1 + 0.2 * x2
    if country.capital:
        effects[country.sampled // 2] = 0.75
    if country.heavy:
        errors *= np.where(rng.random(count) < 0.1, 3, 1) / np.sqrt(1.8)
    if country.unequal:
        errors *= np.exp(0.2 * rng.normal(size=DOMAINS)[domain] + 0.3 * (x2 - 0.4))
        explained = explained * (1 + 0.2 * rng.normal(size=DOMAINS))[domain] + 0.03 * (x1**2 - 1)
    if country.villages:
        errors += 0.15 * rng.normal(size=village.max() + 1)[village]
    income = INCOMES[country.transformation](explained - 0.08 + effects[domain] + errors)
    if country.heaped:
        income = np.minimum(np.round(income, -3), 40_000)
    return pd.DataFrame({"domain": domain, "region": domain % 10, "village": village, "x1": x1, "x2": x2, "y": income})


def survey_of(country, population, rng):
    parts = []
    for domain in range(country.sampled):
        units, size = population[population["domain"] == domain], 10 + domain * 30 // country.sampled
        if country.villages:
            chosen = rng.choice(units["village"].unique(), size // PER_VILLAGE, replace=False)
            parts.append(units[units["village"].isin(chosen)].groupby("village").sample(PER_VILLAGE, random_state=rng))
        else:
            chance = np.where(country.informative & (units["y"] < 15_000), 2.5, 1.0)
            rows = rng.choice(len(units), size, replace=False, p=chance / chance.sum())
            parts.append(units.iloc[rows].assign(weight=chance.sum() / size / chance[rows]))
    return pd.concat(parts)


def estimated(run, country, estimator=sp.flex):
    rng = np.random.default_rng([13, run])
    population = households(country, rng)
    options = {
        "weights": "weight" if country.informative else None,
        "levels": [country.level] if country.level else None,
        **({"draws": DRAWS, "cluster": "village" if country.villages else None} if estimator is sp.flex else {}),
    }
    census = population.drop(columns=["y", "village"])
    census.attrs["keep_totals"] = True  # it has none, and the search for them would take longer than the fit
    tables = census, "domain", survey_of(country, population, rng), "domain"
    result = estimator("y ~ x1 + x2", *tables, threshold=LINE, indicators=UNIT_INDICATORS, seed=run, **options)
    groups = population.groupby(country.level or "domain")["y"]
    truth = pd.DataFrame({str(name): plain_indicators(y.to_numpy()) for name, y in groups}).T
    return result.at(country.level) if country.level else result, truth


COUNTRIES = {
    "flex-normal-log": (Country(), 80),
    "flex-normal-box.cox": (Country(transformation="box.cox"), 30),
    "flex-normal-ten-domains": (Country(sampled=10), 40),
    "flex-unequal": (Country(heavy=True, unequal=True), 30),
    "flex-villages": (Country(heavy=True, unequal=True, villages=True), 30),
    "flex-informative": (Country(heavy=True, unequal=True, informative=True), 30),
    "flex-regions": (Country(heavy=True, unequal=True, level="region"), 30),
    "flex-capital": (Country(capital=True), 30),
    "flex-heaped": (Country(heaped=True), 30),
}
STUDIES = {name: (partial(estimated, country=country), runs) for name, (country, runs) in COUNTRIES.items()}


def compared(result, standard, truth):
    """A row for each domain and indicator."""
    keys = ["domain", "indicator"]
    rows, others = (each.estimates.set_index(keys) for each in (result, standard))
    true = truth.stack().rename_axis(keys).reindex(rows.index)
    columns = {
        "sampled": rows["in_sample"],
        "squared": (rows["estimate"] - true) ** 2,
        "standard": (others["estimate"] - true) ** 2,
        "mse": rows["mse"],
        "coverage": true.between(rows["ci_lower"], rows["ci_upper"]),
    }
    if "ranks" in result.tables:
        ranks = result.tables["ranks"].set_index(keys)
        poorest_first = truth.assign(Head_Count=-truth["Head_Count"])
        true_ranks = poorest_first.rank().stack().rename_axis(keys).reindex(ranks.index)
        is_poorest, is_likely = true_ranks <= DOMAINS / 5, ranks["p_poorest_fifth"] > 0.5
        columns |= {
            "rank_coverage": true_ranks.between(ranks["rank_lower"], ranks["rank_upper"]).astype(float),
            "said_poorest": ranks["p_poorest_fifth"].where(is_likely),
            "were_poorest": is_poorest.astype(float).where(is_likely),
        }
    return pd.DataFrame(columns)


def scores(runs):
    means = pd.concat(runs).groupby(["sampled", "indicator"]).mean()
    ratios = {"error": np.sqrt(means["squared"] / means["standard"]), "mse_ratio": means["mse"] / means["squared"]}
    return pd.DataFrame(ratios).join(means.drop(columns=["squared", "standard", "mse"])).round(3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or COUNTRIES:
        country, planned = COUNTRIES[name]
        pairs = ((estimated(run, country), estimated(run, country, sp.ebp)[0]) for run in range(planned))
        print(name, scores(compared(own, other, truth) for (own, truth), other in pairs).to_string(), sep="\n")
