"""The EBP with clusters, against dense linear algebra and against its own simulation engine."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, relative_rms, warned
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import saepipe as sp
from saepipe.numerics.equations import ClusteredEquations, Equations
from saepipe.numerics.segments import Segments
from saepipe.numerics.two_fold import TwoFold, Variances

FIXED = "income ~ x1 + x2"


def small_sample(rng, domain_sd, cluster_sd):
    counts = rng.integers(2, 5, 6)
    sizes = rng.integers(1, 6, counts.sum())
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    domain = np.repeat(np.arange(6), counts)[cluster]
    x = np.linalg.qr(np.column_stack([np.ones(len(cluster)), rng.normal(size=len(cluster))]))[0]
    y = domain_sd * rng.normal(size=6)[domain] + cluster_sd * rng.normal(size=len(sizes))[cluster]
    return TwoFold(x, sizes, counts), domain, cluster, y + rng.normal(size=len(y))


def covariance(domain, cluster, by_domain, by_cluster):
    return np.eye(len(domain)) + by_domain * (domain[:, None] == domain) + by_cluster * (cluster[:, None] == cluster)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 8]), st.sampled_from([0, 0.5, 8]))
def test_reml_from_cluster_sums_is_dense_reml(seed, domain_sd, cluster_sd):
    design, domain, cluster, y = small_sample(np.random.default_rng(seed), domain_sd, cluster_sd)
    x = design.basis

    def deviance(sds):
        v = covariance(domain, cluster, *np.square(sds))
        weighted = np.linalg.solve(v, x)
        residuals = y - x @ np.linalg.solve(x.T @ weighted, y @ weighted)
        determinants = np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ weighted)[1]
        return (len(y) - 2) * np.log(residuals @ np.linalg.solve(v, residuals)) + determinants

    variances = design.fit(y)[1]
    ours = deviance(np.sqrt([variances.domain / variances.unit, variances.cluster / variances.unit]))
    assert design.deviance(y) == pytest.approx(ours, abs=1e-7)
    assert ours <= optimize.minimize(deviance, [1, 1]).fun + 1e-6


def test_equations_are_gls_without_weights_and_one_fold_without_a_cluster_variance():
    rng = np.random.default_rng(0)
    design, domain, cluster, y = small_sample(rng, 1, 1)
    domains, weights = Segments(np.bincount(domain)), rng.uniform(1, 3, len(y))
    plain = ClusteredEquations(design.basis, domains, np.ones(len(y)), Variances(0.7, 1, 0.4), design.clusters)
    inverse = np.linalg.inv(covariance(domain, cluster, 0.7, 0.4))
    np.testing.assert_allclose(plain.conditional(y), inverse @ y, atol=1e-12)
    np.testing.assert_allclose(plain.own_parts, np.diag(inverse))
    np.testing.assert_allclose(plain.cluster_effects(y), 0.4 * np.bincount(cluster, inverse @ y), atol=1e-12)
    np.testing.assert_allclose(plain.score_covariance(), design.basis.T @ inverse @ design.basis)
    common = design.basis, domains, weights, Variances(0.7, 1)
    np.testing.assert_allclose(ClusteredEquations(*common, design.clusters).instruments, Equations(*common).instruments)


@pytest.mark.parametrize(
    "options", [{}, {"pop_cluster": "village"}, {"pop_cluster": "village", "aggregate_to": "region"}]
)
def test_quadrature_is_a_long_simulation(villages, options):
    census, survey = villages
    census = pd.concat([census[census["district"].astype(str) < "D12"]] * 3)
    common = {
        "transformation": "log",
        "cluster": "village",
        "L": 600,
        "indicators": ["Mean", "Gini", "Median"],
        **options,
    }
    exact, drawn = (ebp(census, survey, FIXED, engine=name, **common) for name in ("quadrature", "simulation"))
    for name in exact.indicators:
        assert relative_rms(column(exact, indicator=name), column(drawn, indicator=name)) < 0.005, name


def test_ignoring_clusters_understates_the_error(villages):
    options = {"transformation": "log", "indicators": "Mean", "mse": True, "B": 30, "engine": "quadrature"}
    plain, clustered = (ebp(*villages, FIXED, **options, **more) for more in ({}, {"cluster": "village"}))
    sampled = column(plain, "in_sample")
    assert (column(clustered, "mse") / column(plain, "mse"))[sampled].median() > 1.3


def test_cluster_ids_may_restart_and_rows_come_in_any_order(villages):
    options = {"cluster": "village", "pop_cluster": "village", "mse": True, "B": 2, "boot_type": "wild"}
    census, survey = (table.assign(village=table["village"].astype(str)) for table in villages)
    numbers = census.groupby("district")["village"].transform(lambda ids: pd.factorize(ids, sort=True)[0])
    number_of = dict(zip(census["village"], numbers, strict=True))
    shuffled = (t.assign(village=t["village"].map(number_of)).sample(frac=1, random_state=0) for t in (census, survey))
    pd.testing.assert_frame_equal(
        ebp(*shuffled, FIXED, **options).estimates, ebp(census, survey, FIXED, **options).estimates
    )


def test_clusters_that_cannot_serve(villages):
    census, survey = (table.assign(village=table["village"].astype(str)) for table in villages)
    for useless in ("district", "income"):
        with pytest.raises(sp.InputError, match="variance of the clusters"):
            ebp(census, survey.assign(psu=survey[useless]), FIXED, cluster="psu")
    with pytest.raises(sp.InputError, match="No cluster of the survey"):
        ebp(census.assign(village="x" + census["village"]), survey, FIXED, cluster="village", pop_cluster="village")
    lacking = census[census["village"] != survey["village"][0]]
    assert warned(ebp(lacking, survey, FIXED, cluster="village", pop_cluster="village"), "1 of the survey's")
    lacking = census[census["district"] != survey["district"][0]]
    assert not warned(ebp(lacking, survey, FIXED, cluster="village", pop_cluster="village"), "pop_cluster")
    with pytest.raises(sp.InputError, match="Name those in cluster"):
        ebp(census, survey, FIXED, pop_cluster="village")
