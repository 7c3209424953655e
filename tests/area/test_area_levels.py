"""Regions and the whole country from an area-level model."""

import numpy as np
import pandas as pd
import pytest
from dense_areas import Dense, group_weights, own_rows
from helpers import column, fh, warned
from numpy.linalg import inv
from numpy.testing import assert_allclose

import saepipe as sp
from saepipe.options.area_variants import VARIANTS

METHODS = [
    {"method": v.methods[0], "mse_type": mse_type}
    | {key: getattr(v, key) for key in ("correlation", "transformation", "backtransformation")}
    for v in VARIANTS
    for mse_type in v.mse_types
    if v.family == "gaussian" and not v.over_time and mse_type != "pseudo"
]


@pytest.fixture
def regions(gaps):
    return gaps.assign(region=np.repeat(["east", "north", "south", "west"], 16), N=1e6 * gaps["pop_share"])


@pytest.mark.parametrize("spatial", [False, True])
def test_the_mse_of_a_region_has_the_covariances_of_its_domains(regions, links, spatial):
    options = {"correlation": "spatial", "cor_matrix": links} if spatial else {}
    result = fh(regions, mse=True, levels=["region"], pop_size="N", **options)
    w = pd.crosstab(links["domain"], links["neighbour"], normalize="index").to_numpy()

    def effects(theta):
        filtered = np.eye(64) - theta[1:].sum() * w
        return theta[0] * inv(filtered.T @ filtered)

    x = np.column_stack([np.ones(64), regions[["x1", "x2"]]])
    model = Dense(x, regions["y"].to_numpy(), np.diag(regions["var_y"].fillna(0)), effects)
    theta = np.array([result.statistics[name] for name in ("sigma2_u", "rho") if name in result.statistics])
    weights = np.vstack([group_weights(groups, regions["N"]) for groups in (regions["region"], np.zeros(64))])
    rows = pd.concat([own_rows(result.at("region")), own_rows(result, "overall")])
    assert_allclose(rows["estimate"], weights @ model.prediction(theta))
    # Without correlation, the formula takes the information of ML for that of REML.
    assert_allclose(
        rows["mse"],
        np.diag(weights @ (model.mse_matrix(theta) - model.g4(theta)) @ weights.T),
        rtol=1e-4 if spatial else 0.005,
    )
    assert rows["mse"].iloc[-1] != pytest.approx(weights[-1] ** 2 @ column(result, "mse"), rel=0.1)


@pytest.mark.parametrize("options", METHODS, ids=lambda options: "-".join(filter(None, options.values())))
def test_every_mse_method_gives_levels_and_leaves_the_domains_alone(regions, links, options):
    options = options | ({"cor_matrix": links} if options["correlation"] == "spatial" else {})
    options |= {"ci": {"x1": "var_x1"}} if options["method"] == "me" else {}
    is_share = options["transformation"] in ("arcsin", "logit")
    options |= {"fixed": "share ~ x1", "vardir": "var_share", "eff_smpsize": "n"} if is_share else {}
    table = regions.assign(itself=regions["area"])
    result = fh(table, mse=True, B=2, levels=["itself", "region"], pop_size="N", **options)
    if options["correlation"] == "no":
        pd.testing.assert_frame_equal(result.estimates, fh(table, mse=True, B=2, **options).estimates)
    for name in ("estimate", "mse", "ci_lower"):
        assert_allclose(column(result.at("itself"), name), column(result, name), rtol=1e-8)
    assert (column(result.at("region"), "mse") > 0).all()


def test_sizes_direct_rows_and_ids_of_several_columns(regions, areas):
    table = areas.assign(region=regions["region"], N=regions["N"], number=np.tile(np.arange(16), 4))
    table.loc[0, "y"] = np.nan
    options = {"mse": True, "levels": ["region", ["region", "half"]], "pop_size": "N"}
    table["half"] = table["number"] // 8
    result = sp.fh("y ~ x1", "var_y", table, ["region", "number"], **options)
    weights, level = group_weights(table["region"], table["N"]), result.at("region")
    assert_allclose(column(level, estimator="direct"), [np.nan, *weights[1:] @ table["y"].fillna(0)])
    assert_allclose(column(level, "mse", estimator="direct")[1:], weights[1:] ** 2 @ table["var_y"])
    assert list(column(level, "n_sample")) == list(table["n"].mask(table.index == 0).groupby(table["region"]).sum())
    assert_allclose(level.tables["domains"]["N"], table.groupby("region")["N"].sum())
    assert_allclose(result.tables["domains"]["ratio_n"], table["N"] / table["N"].sum())
    assert result.tables["nesting"].iloc[-1].tolist() == ["west/15", "west", "west/1"]
    assert list(result.overall["estimator"]) == ["fh"]
    shuffled = sp.fh("y ~ x1", "var_y", table.sample(frac=1, random_state=0), ["region", "number"], **options)
    pd.testing.assert_frame_equal(shuffled.tables["levels"], result.tables["levels"], check_exact=True)
    pd.testing.assert_frame_equal(sp.step(result).tables["levels"], result.tables["levels"])


def test_what_levels_cannot_give_is_said(regions):
    assert warned(fh(regions.assign(Gini=regions["y"]), "Gini ~ x1", pop_size="N"), "not the Gini of the group")
    for table, options, message in (
        (regions, {"pop_size": None}, "Give pop_size"),
        (regions, {"method": "reblup", "mse": True}, "Use 'boot'"),
        (regions.assign(N=regions["N"].mask(regions.index == 2)), {}, "no population size"),
        (regions.assign(N=regions["N"].mask(regions.index < 16, 0)), {}, "0 in all of 'east'"),
        (regions.assign(region=regions["region"].mask(regions.index == 2)), {}, "no group"),
    ):
        with pytest.raises(sp.InputError, match=message):
            fh(table, **{"levels": "region", "pop_size": "N"} | options)
