"""The vectorised indicators against their definitions, written slowly and plainly."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import saepipe as sp
from saepipe.indicators.catalogue import CATALOGUE, evaluate
from saepipe.indicators.distributions import Unweighted, Weighted
from saepipe.numerics.segments import Segments

LINE = 6.0
PERCENTILES = {"Quantile_10": 10, "Quantile_25": 25, "Median": 50, "Quantile_75": 75, "Quantile_90": 90}


def plain_quantile(y, w, percent):
    running, target = np.cumsum(w), Fraction(percent, 100) * int(w.sum())
    at = next(index for index, total in enumerate(running) if total >= target)
    return (y[at] + y[at + 1]) / 2 if running[at] == target else y[at]


def plain_indicators(y, w):
    y, w = y[w > 0], w[w > 0]
    if not len(y):
        return dict.fromkeys(CATALOGUE, np.nan)
    mean, poor = np.average(y, weights=w), y < LINE
    bottom, top = y <= plain_quantile(y, w, 20), y > plain_quantile(y, w, 80)
    gini = (np.outer(w, w) * np.abs(y[:, None] - y)).sum() / (2 * w.sum() ** 2 * mean)
    sums = w[top] @ y[top] / (w[bottom] @ y[bottom]) if top.any() else np.nan
    return {name: plain_quantile(y, w, percent) for name, percent in PERCENTILES.items()} | {
        "Mean": mean,
        "Head_Count": np.average(poor, weights=w),
        "Poverty_Gap": np.average(poor * (1 - y / LINE), weights=w),
        "Poverty_Severity": np.average(poor * (1 - y / LINE) ** 2, weights=w),
        "Gini": gini,
        "Quintile_Share": sums * w[bottom].sum() / w[top].sum() if top.any() else np.nan,
        "S80_S20": sums,
        "Theil": np.average(y / mean * np.log(y / mean), weights=w),
        "arpr": 100 * np.average(poor, weights=w),
        "arpt": LINE,
        "rmpg": 100 * (1 - plain_quantile(y[poor], w[poor], 50) / LINE) if poor.any() else np.nan,
        "qsr": sums,
        "gini": 100 * gini,
        "Total": w @ y,
        "Number_Poor": w @ poor,
    }


@given(st.integers(0, 10**6), st.lists(st.integers(1, 25), min_size=1, max_size=4), st.sampled_from([4, 12, 1000]))
def test_weighted_indicators_with_ties_and_zero_weights(seed, sizes, distinct):
    rng, segments = np.random.default_rng(seed), Segments(sizes)
    y = np.concatenate([np.sort(rng.integers(1, distinct + 1, size)) * 12 / distinct for size in sizes])
    counts = rng.integers(0, 4, (3, len(y)))
    got = evaluate(list(CATALOGUE), Weighted(y[None], counts * 0.1, segments), LINE)
    want = [
        [[plain_indicators(y[part], w[part])[name] for name in CATALOGUE] for part in segments.slices] for w in counts
    ]
    want = np.array(want) * [0.1 if entry.is_total else 1 for entry in CATALOGUE.values()]
    np.testing.assert_allclose(got, want, rtol=1e-9, atol=1e-11)


@given(st.integers(0, 10**6), st.lists(st.integers(1, 40), min_size=1, max_size=4), st.sampled_from([4, 2**20]))
def test_unweighted_indicators_interpolate_only_the_five_quantiles(seed, sizes, distinct):
    rng, segments, names = (
        np.random.default_rng(seed),
        Segments(sizes),
        [n for n in CATALOGUE if n != "rmpg"] + ["rmpg"],
    )
    y = np.hstack([np.sort(rng.integers(1, distinct + 1, (3, size))) * 12 / distinct for size in sizes])
    got = evaluate(names, Unweighted(y, segments), LINE)
    for row, segment in np.ndindex(got.shape[:2]):
        values = y[row, segments.slices[segment]]
        want = plain_indicators(values, np.ones(len(values), int)) | {
            n: np.percentile(values, p) for n, p in PERCENTILES.items()
        }
        np.testing.assert_allclose(got[row, segment], [want[name] for name in names], rtol=1e-9, atol=1e-11)


def test_float32_keeps_six_digits_in_a_domain_of_two_million():
    y = np.sort(np.random.default_rng(0).lognormal(2, 0.5, (1, 2_000_000)).astype(np.float32))
    single, double = (evaluate(list(CATALOGUE), Unweighted(y.astype(kind), Segments([y.size])), LINE) for kind in "fd")
    np.testing.assert_allclose(single, double, rtol=2e-6)


def test_weighted_helpers():
    assert sp.weighted_mean([1, 3], [3, 1]) == 1.5
    assert sp.weighted_median(np.arange(100_000.0), np.full(100_000, 0.1)) == 49_999.5
    assert sp.weighted_quantile([3, 1, 2], probs=[0, 1]).tolist() == [1, 3]
    with pytest.raises(sp.InputError, match="between 0 and 1"):
        sp.weighted_quantile([1, 2], probs=50)


@pytest.mark.parametrize("inclusive", [False, True])
@pytest.mark.parametrize("target", [-1.0, 2.0, 2.5, 9.0, np.nan])
def test_one_row_is_searched_as_several_are(target, inclusive):
    ascending, segments = np.array([[1.0, 2, 2, 3, 5]]), Segments([5])
    count = np.sum(ascending <= target if inclusive else ascending < target)
    assert segments.search(ascending, target, inclusive).tolist() == [[count]]
    assert segments.search(np.repeat(ascending, 2, axis=0), target, inclusive).tolist() == [[count], [count]]
