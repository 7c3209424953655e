"""The numerical parts of flex, against slow and plain versions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from saepipe.results.draws import Draws, rank_columns, steadied, summarise
from saepipe.unit.flex import scores
from saepipe.unit.flex.constants import COARSE, FINE, NODES, POWERS, VAGUE
from saepipe.unit.flex.incomes import IncomeScale
from saepipe.unit.flex.mixed import MixedModel, Regressors
from saepipe.unit.flex.normal import NormalDraws, Normality
from saepipe.unit.flex.power import Power, profile_likelihood
from saepipe.unit.flex.priors import Beliefs, Prior, redrawn
from saepipe.unit.flex.sample import FlexSample, effective_weights
from saepipe.unit.flex.worlds import Populations, error_pool


def sample_with(y, size=10, cluster=None):
    count = len(y) // size
    clusters = np.full(len(y) // cluster, cluster) if cluster else None
    return FlexSample(y, np.empty((0, len(y))), np.ones(len(y)), np.full(count, size), clusters, np.arange(count))


@pytest.fixture
def mixed():
    """A model, and its dense twin: all columns, their prior variances, and the errors' covariance."""
    rng = np.random.default_rng(0)
    sample, precisions = sample_with(rng.normal(size=60), cluster=5), rng.uniform(0.5, 2, 60)
    blocks = {"constant": np.ones((1, 60)), "terms": rng.normal(size=(3, 60))}
    effects = {"level": np.ones(60), "slope": rng.normal(size=60)}
    deviations = {"level": 0.7, "slope": 0.4, "terms": 0.3}
    design = Regressors(blocks, effects, dict.fromkeys(deviations, Prior(0.5)))
    model = MixedModel.of(sample, design, sample.y, precisions, 0.3, deviations)
    in_domain = np.repeat(np.eye(6), 10, axis=1)
    columns = np.vstack([*blocks.values(), *(in_domain * z for z in effects.values())])
    variances = np.repeat([VAGUE, 0.3, 0.7, 0.4], [1, 3, 6, 6]) ** 2
    errors = np.kron(np.eye(12), 0.3 + 0.7 * np.eye(5)) / np.sqrt(np.outer(precisions, precisions))
    return sample, design, model, columns, variances, errors


def test_the_mixed_model_is_the_dense_posterior(mixed):
    sample, design, model, columns, variances, errors = mixed
    covariance = np.linalg.inv(columns @ np.linalg.solve(errors, columns.T) + np.diag(1 / variances))
    mean = covariance @ columns @ np.linalg.solve(errors, sample.y)
    assert np.concatenate(list(model.estimates().values())) == pytest.approx(mean, abs=1e-8)
    assert model.fitted_variances(sample, design) == pytest.approx(np.diag(columns.T @ covariance @ columns))

    model.posteriors = {
        name: np.eye(len(FINE))[np.abs(0.5 * FINE - sd).argmin()].cumsum() for name, sd in model.deviations.items()
    }
    rng = np.random.default_rng(1)
    draws = model.draw(rng, 4000, sample.places, n_domains=7)
    sampled = np.hstack([values[:, :6] for values in draws.values()])
    sds = np.sqrt(np.diag(covariance))
    assert np.abs((sampled.mean(axis=0) - mean) / sds).max() < 0.12
    assert np.abs((np.cov(sampled.T) - covariance) / np.outer(sds, sds)).max() < 0.15
    assert np.std(draws["level"][:, 6]) == pytest.approx(0.7, rel=0.08)


@pytest.mark.parametrize(("name", "places"), [("terms", slice(1, 4)), ("slope", slice(10, 16))])
def test_a_deviations_posterior_is_the_dense_likelihood_times_its_prior(mixed, name, places):
    sample, _, model, columns, variances, errors = mixed
    grid, densities = np.linspace(0.002, 4, 400), []
    for sd in grid:
        variances[places] = sd**2
        covariance = errors + (columns.T * variances) @ columns
        likelihood = np.exp(-(sample.y @ np.linalg.solve(covariance, sample.y) + np.linalg.slogdet(covariance)[1]) / 2)
        densities.append(likelihood * (1 + (sd / 0.5) ** 2 / 4) ** -2.5)
    model.learn(name)
    assert model.deviations[name] == pytest.approx(np.average(grid, weights=densities), rel=0.03)


def test_a_sharp_likelihood_is_found_between_the_grids_points():
    total = 1e-9 + COARSE**2  # 3,000 domains, each known exactly, with standard deviation 0.37
    masses, _ = Prior(1.0).posterior(-1500 * (np.log(total) + 0.37**2 / total))
    assert masses @ FINE == pytest.approx(0.37, rel=FINE[2] / FINE[1] - 1)


def test_an_outlying_domain_is_shrunk_less_than_a_normal_prior_would():
    rng = np.random.default_rng(0)
    observed = np.append(rng.normal(size=59) * np.sqrt(2), 10)
    draws = redrawn(rng, np.full(100, 1.5), np.ones(60), np.tile(observed, (100, 1)), np.arange(60), 60)[:, -1]
    assert 9 < np.mean(draws) < 10  # against 6.9


def test_only_normal_errors_make_departures_rare():
    rng = np.random.default_rng(0)
    sample = sample_with(rng.normal(size=1000))
    assert Beliefs(Normality.of(sample, sample.y, sample.y).probability).on_effects().absent > 0.85
    heavy = rng.standard_t(4, 1000)
    assert Beliefs(Normality.of(sample, heavy, heavy).probability).on_effects().absent < 0.01


def test_weights_add_up_to_the_effective_size_and_clusters_show():
    assert effective_weights(np.array([1.0, 3, 7, 7]), np.array([2, 2])) == pytest.approx([0.4, 1.2, 1, 1])
    rng = np.random.default_rng(0)
    y = np.repeat(rng.normal(size=400), 20) + 0.5 * np.repeat(rng.normal(size=1600), 5) + rng.normal(size=8000)
    assert sample_with(y, size=20, cluster=5).cluster_correlation(y) == pytest.approx(0.2, abs=0.03)


def test_each_step_recovers_its_own_departure():
    normal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    sample, tilt = sample_with(np.tile(normal, 2)), 0.1 * (np.abs(normal) - np.abs(normal).mean())
    pairs = {
        scores.mean_steps: (normal + 0.1, normal - 0.1),
        scores.spread_steps: (normal * np.exp(0.1), normal * np.exp(-0.1)),
        scores.skew_steps: (normal + tilt, normal - tilt),
    }
    for steps, halves in pairs.items():
        assert steps(sample, np.concatenate(halves)).reshape(2, -1).mean(axis=1) == pytest.approx([0.1, -0.1], abs=0.01)


@pytest.mark.parametrize("power", [-0.5, 0.0, 0.4, 2.0])
def test_the_power_has_an_inverse_and_a_slope_for_any_income(power):
    y = np.append(np.random.default_rng(0).lognormal(9, 0.6, 197), [-50_000, 0, 3])
    scale = Power.logarithm(sample_with(y)).with_power(power, y)
    assert scale.invert(scale.apply(y)) == pytest.approx(y, abs=1e-5)
    assert np.exp(scale.log_slopes(y)) == pytest.approx(
        (scale.apply(y + 0.01) - scale.apply(y - 0.01)) / 0.02, rel=1e-5
    )


@pytest.mark.parametrize(("power", "sd"), [(0.0, 1.8), (0.5, 0.4)])
def test_the_power_is_found(power, sd):
    t = sd * np.random.default_rng(0).normal(size=3000)
    sample = sample_with((1 + power * t) ** (1 / power) if power else np.exp(t))
    family = Power.logarithm(sample)
    found = family.likeliest(profile_likelihood(sample, family, np.ones((1, 3000))), sample.y)
    assert found.power == pytest.approx(power, abs=0.1)


def test_the_pool_has_the_weighted_residuals_distribution():
    residuals = np.random.default_rng(0).normal(size=5000)
    weights = np.exp(residuals / 2)  # tilts the normal to a mean of a half
    pool = error_pool(residuals, weights / weights.sum())
    assert (pool.mean(), pool.std()) == pytest.approx((0.5, 1), abs=0.05)


def test_the_income_table_returns_the_surveys_distribution_whatever_the_models():
    y = np.random.default_rng(0).lognormal(9, 0.8, 2000)
    y[:200], y[200:300] = 0, 9000.1
    sample = sample_with(y)
    scale = IncomeScale.of(sample, Power.logarithm(sample).with_power(0.3, y))
    masses = stats.logistic.pdf(np.linspace(-12, 16, NODES))
    masses /= masses.sum()
    table = scale.table(masses, np.full(2000, 1 / 2000)).astype(float)
    assert (np.diff(table) >= 0).all()
    assert masses @ table == pytest.approx(np.minimum(y, np.sort(y)[-2]).mean(), rel=0.003)
    assert masses[table == 0].sum() == pytest.approx(0.1, abs=0.002)
    assert masses[table < 9000.1].sum() == pytest.approx(np.mean(y < 9000.1), abs=0.002)
    assert np.isin(y[300:].astype(np.float32), table).mean() < 0.01
    assert y.max() < table.max() < 3 * y.max()


def test_ranks_share_ties_and_follow_the_draws():
    draws = np.round(np.random.default_rng(0).normal(size=(199, 10)) + np.arange(10))
    found = rank_columns(draws, draws.mean(axis=0), alpha=0.1)
    first, last = (stats.rankdata(draws, method, axis=1) for method in ("min", "max"))
    assert found["rank"].tolist() == list(range(1, 11))
    assert (found["rank_lower"] == np.sort(first, axis=0)[9]).all()
    assert (found["rank_upper"] == np.sort(last, axis=0)[-10]).all()
    assert found["p_poorest_fifth"].sum() == pytest.approx(2)
    assert rank_columns(np.zeros((5, 10)), np.zeros(10), 0.1)["p_poorest_fifth"] == pytest.approx(0.2)


@pytest.mark.parametrize("on_disk", [False, True])
def test_summaries_leave_out_undefined_draws(monkeypatch, on_disk):
    if on_disk:
        monkeypatch.setattr("saepipe._row_store.MEMORY_BYTES", 500)
    values = 1e50 * np.random.default_rng(0).lognormal(size=(99, 4, 2))
    values[::3, 1] = np.nan
    draws = Draws.gathered(np.array_split(values.reshape(99, -1), 4), 99, n_rows=4, n_measures=2, precise=False)
    estimate, mse, lower, upper, counts = summarise(draws.of(1), alpha=0.1, precise=False)
    own = values[..., 1]
    assert counts.tolist() == [99, 66, 99, 99]
    assert estimate == pytest.approx(np.nanmean(own, axis=0))
    assert mse == pytest.approx(np.nanvar(own, axis=0, ddof=1) * (1 + 1 / counts))
    assert np.array([lower, upper]) == pytest.approx(np.nanquantile(own, [0.05, 0.95], axis=0, method="weibull"))


@pytest.mark.parametrize("weighted", [False, True])
def test_populations_sort_as_their_incomes_do(weighted):
    rng, sizes = np.random.default_rng(0), np.array([1, 40, 513, 1900, 4100])
    tables = np.sort(rng.normal(size=(12, NODES))).astype(np.float32)
    populations = Populations(rng.integers(NODES, size=(12, sizes.sum())).astype(np.uint16), tables)
    y, weights = np.take_along_axis(tables, populations.nodes, axis=1), rng.random(sizes.sum())
    order = np.lexsort([populations.nodes, np.broadcast_to(np.repeat(np.arange(5), sizes), y.shape)])
    found, ordered = populations.sorted(sizes, weights if weighted else None)
    np.testing.assert_array_equal(populations.incomes(), y)
    np.testing.assert_array_equal(found, np.take_along_axis(y, order, axis=1))
    np.testing.assert_array_equal(ordered, weights[order] if weighted else None)


def test_trials_in_groups_give_what_they_give_alone(mixed, monkeypatch):
    model = mixed[2]
    together = replace(model, posteriors={}, deviations=dict(model.deviations)).learn_all()
    monkeypatch.setattr("saepipe.unit.flex.mixed.TRIAL_VALUES", 1)
    assert model.learn_all().deviations == pytest.approx(together.deviations, rel=1e-10)


def test_unsampled_domains_stay_within_reach_of_the_sampled_ones():
    rng = np.random.default_rng(0)
    scores = np.tile(rng.normal(size=20), (3000, 1))
    effects = redrawn(rng, np.ones(3000), np.ones(20), scores, np.arange(20), 120)
    sampled, unsampled = (np.abs(part).max(axis=1) for part in np.split(effects, [20], axis=1))
    assert (unsampled <= np.maximum(4, 1.5 * sampled)).all()
    assert effects[:, 20:].std() == pytest.approx(1, rel=0.03)


def test_small_losses_allow_no_large_ones():
    y = np.append(np.random.default_rng(0).lognormal(9, 0.6, 497), [-900, -500, -20])
    sample = sample_with(y)
    assert -1500 < IncomeScale.of(sample, Power.logarithm(sample)).floor <= -1000


def test_only_a_ginis_rare_and_impossible_draws_are_moved():
    usual, with_losses = np.linspace(0.2, 0.4, 200), np.linspace(1.1, 1.5, 200)
    found = steadied(np.column_stack([usual, np.append(usual[2:], [-40, 12]), with_losses]), 1, alpha=0.05)
    assert (found[:, 0] == usual).all()
    assert found[-2:, 1].tolist() == [0, 1]
    assert found[:, 2].mean() == pytest.approx(1.3, abs=0.001)
    assert steadied(with_losses[:, None].copy(), 1, alpha=0.01).max() == with_losses[-2]
    assert steadied(np.array([[0.4]] * 19 + [[np.inf]]), 1, alpha=0.05).max() == 1


def test_normal_draws_spread_lambda_as_the_likelihood_does():
    y = np.random.default_rng(0).lognormal(9, 0.6, 1000)
    sample = sample_with(y)
    power, profile = Power.logarithm(sample).with_power(0.0, y), -(((POWERS - 0.02) / 0.04) ** 2) / 2
    normal = NormalDraws.of(0.4, power, profile)
    assert (normal.share, normal.power_mean, normal.power_sd) == pytest.approx((0.4, 0.02, 0.04))
    assert NormalDraws.of(0.4, power, -POWERS).share == 0  # λ stopped at 0

    rng, z = np.random.default_rng(1), power.apply(y)
    assert NormalDraws(1.0, 0.0, 0.0).incomes(z, power, sample, rng) == pytest.approx(y)
    others, drawn = NormalDraws(1.0, 0.1, 0.0).incomes(z, power, sample, rng), power.with_power(0.1, y)
    assert (drawn.apply(others).mean(), drawn.apply(others).std()) == pytest.approx((drawn.apply(y).mean(), 1))
    assert others.max() < y.max()

    assert NormalDraws.of(0.4, power.with_power(-0.3, y), -(((POWERS + 0.3) / 0.04) ** 2) / 2).share == 0
    steps = np.diff(np.log(NormalDraws(1.0, -0.5, 0.0).incomes(np.linspace(z.mean(), 12, 200), power, sample, rng)))
    assert steps[0] < steps[-1] == pytest.approx(steps[50])
    assert (steps <= steps[-1] * 1.001).all()


def test_only_errors_that_look_normal_get_normal_draws():
    scores, rng = (np.arange(2000) + 0.5) / 2000, np.random.default_rng(0)
    normal, heavy = stats.norm.ppf(scores), stats.t.ppf(scores, 6)
    steps = np.round(normal / 0.3) * 0.3 + rng.normal(0, 0.01, 2000)  # with the normal's skewness and kurtosis
    shares = [Normality.of(sample_with(z), z, z).share_of_draws for z in (normal, heavy, steps, normal[10::20])]
    assert shares == pytest.approx([0.44, 0, 0, 0], abs=0.01)
