"""The parts of a simulated population: transformations, random numbers and sorting."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from saepipe.numerics import random as draws
from saepipe.numerics import sorting
from saepipe.numerics.transformations import Transformation
from saepipe.unit.ebp.bootstrap import WildErrors

TRANSFORMATIONS = ["no", "log", "box.cox", "dual", "log.shift"]


@pytest.mark.parametrize("name", TRANSFORMATIONS)
@pytest.mark.parametrize("parameter", [-0.7, 0, 1e-5, 0.01, 0.4, 2])
@pytest.mark.parametrize("lowest", [-50, 100])
def test_transformations_invert_in_both_precisions(name, parameter, lowest):
    y = lowest + np.linspace(0, 900, 30)
    transformation, values, _ = Transformation.apply(
        name, 60 + parameter if name == "log.shift" else parameter, y, True
    )
    for kind, tolerance in ((np.float64, 1e-7), (np.float32, 0.3 if parameter < 0 or parameter == 2 else 0.01)):
        centred = (values - values.mean()).astype(kind)
        np.testing.assert_allclose(transformation.invert(centred, float(values.mean())), y, atol=tolerance)


def test_draws_outside_the_range_go_to_the_floor_or_the_cap():
    y = np.array([-4.0, 1, 20])
    assert Transformation.apply("box.cox", 0.5, y, True)[0].invert(np.array([-9.0])) == -5
    assert Transformation.apply("box.cox", -0.5, y, True)[0].invert(np.array([9.0])) == 100 * 25 - 5


def test_box_muller_is_normal():
    values = draws.normal_errors(np.random.default_rng(0), (3, 333_333), 2.0).ravel().astype(float)
    assert stats.kstest(values / 2, "norm").pvalue > 0.01
    assert (values.std(), stats.kurtosis(values)) == pytest.approx((2, 0), abs=0.01)


@given(st.integers(0, 10**6), st.integers(513, 9000), st.sampled_from(["random", "descending", "ties", "codes"]))
def test_sorting_by_windows_sorts(seed, length, kind):
    rows = np.random.default_rng(seed).normal(size=(2, length)).astype(np.float32)
    codes = (rows * 20_000 + 30_000).clip(0, 65_535).astype(np.uint16)
    rows = {"random": rows, "descending": -np.sort(rows), "ties": rows.round(), "codes": codes}[kind]
    np.testing.assert_array_equal(sorting.sorted_by_windows(rows), np.sort(rows))


def test_wild_errors_come_from_the_nearest_sampled_unit():
    rng = np.random.default_rng(0)
    fitted, residuals, predicted = rng.normal(size=50), rng.normal(size=50), 2 * rng.normal(size=2000)
    errors = WildErrors.of(fitted, residuals, 3.0).for_census(rng, predicted)
    nearest = np.abs(predicted[:, None] - fitted).argmin(axis=1)
    np.testing.assert_allclose(np.abs(errors), 3 * np.abs(stats.zscore(residuals, ddof=1))[nearest], rtol=1e-6)
    assert abs(np.sign(errors).mean()) < 0.06
    tied = WildErrors.of(np.zeros(50), residuals, 3.0).for_census(rng, predicted)
    assert len(np.unique(np.abs(tied))) == 50
