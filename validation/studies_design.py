"""Studies in which each run draws a new stratified, clustered sample from the demo's fixed population."""

from functools import cache, partial

import numpy as np
import pandas as pd
from studies_unit import LINE, UNIT_INDICATORS, plain_indicators

import saepipe as sp
from saepipe.demo.country import draw_survey, population

DESIGN = {"weights": "weight", "design": "stratum", "cluster": "village", "var": True, "B": 200}
RECOMMENDED = DESIGN | {"boot_type": "rescaled", "ci_type": "t"}
LINEARISED = {key: DESIGN[key] for key in ("weights", "design", "cluster")} | {
    "var_method": "linearised",
    "ci_type": "t",
}
FURTHER_INDICATORS = ["Poverty_Gap", "Quantile_10", "Quantile_90", "Theil", "Total", "Number_Poor", "qsr"]
COVARIATES = "education + urban + persons + earners + rooms + car"


@cache
def _households():
    households, _ = population(seed=1)
    female = np.random.default_rng(0).random(len(households)) < np.where(households["earners"] > 1, 0.35, 0.6)
    return households.assign(sex=np.where(female, "female", "male"))


def _survey(run):
    return draw_survey(np.random.default_rng([3, run]), _households())


@cache
def _truth(level):
    line, rows = 0.6 * _households()["income"].median(), {}
    for name, part in _households().groupby(level):
        y, pay = part["income"].to_numpy(), part.groupby("sex")["income"].mean()
        low, high = np.quantile(y, [0.2, 0.8])
        rows[name] = plain_indicators(y) | {
            "Poverty_Gap": np.maximum(1 - y / LINE, 0).mean(),
            "Quantile_10": np.quantile(y, 0.1),
            "Quantile_90": np.quantile(y, 0.9),
            "Theil": np.mean(y / y.mean() * np.log(y / y.mean())),
            "Total": y.sum(),
            "Number_Poor": (y < LINE).sum(),
            "arpr": 100 * np.mean(y < line),
            "rmpg": 100 * (1 - np.median(y[y < line]) / line),
            "qsr": y[y > high].sum() / y[y <= low].sum(),
            "gini": 100 * plain_indicators(y)["Gini"],
            "gpg": 100 * (1 - pay["female"] / pay["male"]),
        }
    return pd.DataFrame(rows).T


def direct(run, level, boot_type="naive"):
    survey, options = _survey(run), DESIGN | {"boot_type": boot_type, "seed": run}
    if boot_type == "calibrate":
        totals = {name: _households()[name].value_counts().to_dict() for name in ("region", "education")}
        survey["weight"], options["x_calib"] = sp.calibrate(list(totals), "weight", totals, data=survey), list(totals)
    return sp.direct("income", survey, level, threshold=LINE, indicators=UNIT_INDICATORS, **options), _truth(level)


def laeken(run, name, design=DESIGN, **options):
    gender = ["sex"] * (name == "gpg")
    result = getattr(sp, name)("income", *gender, data=_survey(run), breakdown="region", seed=run, **design, **options)
    return result, _truth("region")


def by_clusters(run, fewest, most, options):
    """The districts that happen to get so many clusters."""
    survey, indicators = _survey(run), [*UNIT_INDICATORS, *FURTHER_INDICATORS]
    result = sp.direct("income", survey, "district", threshold=LINE, indicators=indicators, seed=run, **options)
    clusters = survey.groupby("district")["village"].nunique()
    return result.subset(clusters.index[clusters.between(fewest, most)]), _truth("district")


def linearised(run, calibrated=False):
    survey, options = _survey(run), dict(LINEARISED)
    if calibrated:
        totals = {name: _households()[name].value_counts().to_dict() for name in ("region", "education")}
        survey["weight"], options["x_calib"] = sp.calibrate(list(totals), "weight", totals, data=survey), list(totals)
    indicators = [*UNIT_INDICATORS, *FURTHER_INDICATORS]
    return sp.direct("income", survey, "region", threshold=LINE, indicators=indicators, **options), _truth("region")


def ebp(run):
    options = {"threshold": LINE, "indicators": UNIT_INDICATORS, "mse": True, "L": 20, "seed": run}
    return sp.ebp(f"income ~ {COVARIATES}", _households(), "district", _survey(run), "district", **options), _truth(
        "district"
    )


@cache
def _census_means():
    return sp.aggregate(_households(), "district", columns=["rooms", "urban"])


def fay_herriot(run, **options):
    areas = sp.combine_data(_census_means(), "domain", direct(run, "district")[0], "domain")
    return sp.fh("Mean ~ rooms + urban", "Var_Mean", areas, "domain", mse=True, **options), _truth("district")


STUDIES = {
    **{
        f"design-region-direct-{kind}": (partial(direct, level="region", boot_type=kind), 1000)
        for kind in ("naive", "rescaled", "calibrate")
    },
    **{f"design-region-{name}": (partial(laeken, name=name), 1000) for name in ("arpr", "rmpg", "qsr", "gini", "gpg")},
    "design-region-qsr-normal-interval": (partial(laeken, name="qsr", ci_type="norm"), 1000),
    "design-region-direct-linearised": (linearised, 400),
    "design-region-direct-linearised-calibrated": (partial(linearised, calibrated=True), 400),
    **{
        f"design-region-{name}-linearised": (partial(laeken, name=name, design=LINEARISED), 400)
        for name in ("arpr", "rmpg", "qsr", "gini", "gpg")
    },
    **{
        f"design-region-{name}-recommended": (partial(laeken, name=name, design=RECOMMENDED), 400)
        for name in ("arpr", "qsr")
    },
    **{
        f"design-{label}-clusters-{method}": (partial(by_clusters, fewest=fewest, most=most, options=options), 150)
        for method, options in (("recommended", RECOMMENDED), ("linearised", LINEARISED))
        for label, fewest, most in (("3", 3, 3), ("4-to-8", 4, 8), ("over-8", 9, 999))
    },
    "design-district-direct": (partial(direct, level="district"), 200),
    "design-district-ebp": (ebp, 200),
    "design-district-fh": (fay_herriot, 200),
    "design-district-fh-smoothed": (partial(fay_herriot, smooth_variances="n"), 200),
}
