"""Spatial models, their neighbours and the tests of correlation."""

import numpy as np
import pandas as pd
import pytest
from dense_areas import arrays
from helpers import column, fh, grid_shapes, warned
from numpy.linalg import inv

import saepipe as sp
from saepipe.area.spatial import covariance


@pytest.mark.parametrize("sparse", [False, True])
def test_spatial_predictions_and_mses_of_unsampled_domains(gaps, links, monkeypatch, sparse):
    if sparse:
        for name, value in {"DENSE_UP_TO": 0, "EXPLICIT_UP_TO": 0, "VALUES_AT_ONCE": 1}.items():
            monkeypatch.setattr(covariance, name, value)
    result = fh(gaps, correlation="spatial", cor_matrix=links, mse=True)
    s, x, y, psi, w = arrays(gaps, links)
    theta, steps = np.array([result.statistics["sigma2_u"], result.statistics["rho"]]), 1e-4 * np.eye(2)

    def at(theta):
        g = theta[0] * inv((np.eye(64) - theta[1] * w).T @ (np.eye(64) - theta[1] * w))
        v = g[np.ix_(s, s)] + np.diag(psi)
        return {"v": v, "weights": g[:, s] @ inv(v), "g1": np.diag(g - g[:, s] @ inv(v) @ g[s])}

    def slope(name, j, theta=theta):
        return (at(theta + steps[j])[name] - at(theta - steps[j])[name]) / 2e-4

    v, weights, g1 = at(theta).values()
    q = inv(x[s].T @ inv(v) @ x[s])
    p, beta, rest = inv(v) - inv(v) @ x[s] @ q @ x[s].T @ inv(v), q @ x[s].T @ inv(v) @ y, x - weights @ x[s]
    f = inv([[np.trace(p @ slope("v", j) @ p @ slope("v", k)) / 2 for k in (0, 1)] for j in (0, 1)])
    g3 = sum(f[j, k] * np.diag(slope("weights", j) @ v @ slope("weights", k).T) for j, k in np.ndindex(2, 2))
    bias = sum(
        f[j, k] * (slope("g1", j, theta + steps[k]) - slope("g1", j, theta - steps[k])) / 4e-4
        for j, k in np.ndindex(2, 2)
    )
    np.testing.assert_allclose(
        [y @ p @ slope("v", j) @ p @ y / np.trace(p @ slope("v", j)) for j in (0, 1)], 1, atol=1e-4
    )
    np.testing.assert_allclose(column(result), x @ beta + weights @ (y - x[s] @ beta))
    np.testing.assert_allclose(column(result, "mse"), g1 + np.diag(rest @ q @ rest.T) + g3 - bias, rtol=1e-5)


def test_every_form_of_cor_matrix_gives_the_same_fit(areas, links, tmp_path):
    square = pd.crosstab(links["domain"], links["neighbour"])
    square.iloc[::-1].rename_axis(index=None).to_csv(tmp_path / "square.csv")
    forms = [square.to_numpy(), square.iloc[::-1, np.random.default_rng(0).permutation(64)], tmp_path / "square.csv"]
    forms += [
        links.assign(weight=3.0),
        links[links["domain"] < links["neighbour"]],
        links.apply(lambda ids: ids.str.lower()),
    ]
    want = fh(areas, correlation="spatial", cor_matrix=links).statistics["rho"]
    assert [fh(areas, correlation="spatial", cor_matrix=form).statistics["rho"] for form in forms] == pytest.approx(
        [want] * 6
    )


def test_islands_are_named_and_handled(areas):
    shapes = grid_shapes(areas["area"], 8)
    shapes.geometry = shapes.geometry.where(shapes.index != 63, shapes.translate(5, 0))
    with pytest.warns(sp.SaepipeWarning, match="1 island: 'A00063'"):
        edges = sp.neighbours(shapes, "name")
    assert set(edges["neighbour"][edges["domain"] == "A00000"]) == {"A00001", "A00008", "A00009"}
    result = fh(areas, correlation="spatial", cor_matrix=edges, mse=True)
    assert warned(result, "islands", "'A00063'")
    assert column(result, "mse").notna().all()
    assert sp.neighbours(shapes, "name", islands="nearest")["neighbour"].notna().all()


def test_spatial_tests_agree_with_permutations(gaps, links):
    values, rng = gaps.set_index("area")["x3"], np.random.default_rng(0)
    found, w = sp.spatialcor_tests(values, links).statistics, arrays(gaps, links)[4]
    z = rng.permuted(np.tile((values - values.mean()) / values.std(ddof=0), (20_000, 1)), axis=1)
    assert found["moran_p"] == pytest.approx(np.mean(((z @ w.T) * z).mean(axis=1) >= found["moran_i"]), abs=0.03)
    assert sp.spatialcor_tests(gaps.set_index("area")["y"], links).statistics["geary_c"] > 0


def test_a_spatial_model_reports_the_tests_of_its_direct_estimates(gaps, links):
    want = sp.spatialcor_tests(gaps.set_index("area")["y"], links).statistics
    result = fh(gaps.iloc[::-1], correlation="spatial", cor_matrix=links)
    assert {name: result.statistics[name] for name in want} == pytest.approx(want)
    assert "Moran's I" in result.summary()
