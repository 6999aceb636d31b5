"""A linear response has closed forms for all that a plan finds."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import uhgf_jax as hgf
from uhgf_jax._analyses.planning.forecast import forecast_recovery
from uhgf_jax._analyses.planning.pool import Pool
from uhgf_jax._analyses.planning.power import power_curves
from uhgf_jax._analyses.planning.scenario import scenario_of


class Linear(hgf.Response):
    """`idle` does nothing, and `stepped` has no gradient."""

    default_params, positive, columns = {"level": 0.0, "slope": 1.0, "idle": 0.0, "stepped": 0.0}, ("slope",), 2

    def distribution(self, params, trial):
        mean = params["level"] + jnp.log(params["slope"]) * trial.covariates["x"]
        return dist.Normal(mean, 4.0), dist.Normal(jnp.round(4 * params["stepped"]) / 4, 2.0)


X = np.tile([0.6, 1.4], 40)
AGENT, TASK = hgf.Agent(hgf.RescorlaWagner(), Linear()), hgf.Trials(np.ones(80), covariates={"x": X})
POPULATION = {"level": dist.Normal(0, 0.7), "slope": dist.LogNormal(0.5, 0.5), "idle": dist.Normal(0, 1)}
POPULATION |= {"stepped": dist.Normal(0, 1), "learning_rate": 0.3}
SDS = np.array([0.7, 0.5])


def information(trials=80):
    design = np.c_[np.ones(trials), X[:trials]]
    return design.T @ design / 16


def covariance(trials=80):
    return np.linalg.inv(information(trials) + np.diag(SDS**-2.0))


def t_power(difference, variance, size, paired=False):
    """`variance` is of the difference between two people, or between one's sessions."""
    freedom = (size - 1) * (2 - paired)
    t, edge = stats.nct(freedom, difference / np.sqrt(variance / size)), stats.t.ppf(0.975, freedom)
    return t.sf(edge) + np.nan_to_num(t.cdf(-edge))


@pytest.fixture(scope="module")
def plan():
    how = {"effect": {"level": 0.5, "idle": 0.5}, "sizes": [10, 40, 80], "parameter_agents": 100, "progress": False}
    return hgf.plan_study(AGENT, {"line": TASK}, POPULATION, priors={"level": dist.Normal(0, 20)}, **how)


def test_the_forecast_and_the_simulation_have_the_exact_recovery(plan):
    for trials in (40, 80):
        exact = np.sqrt(1 - np.diag(covariance(trials)) / SDS**2)
        np.testing.assert_allclose(plan.curve.loc[("line", trials), ["level", "slope"]], exact, atol=0.02)
    np.testing.assert_allclose(plan.simulated.loc["line", ["level", "slope"]], exact, atol=0.07)
    errors = covariance()
    exact = errors[0, 1] / np.sqrt(errors[0, 0] * errors[1, 1])
    assert plan.trade_offs.loc[("line", "level"), "slope"] == pytest.approx(exact, abs=0.02)
    assert "level and slope trade off" in str(plan) and "idle trade off" not in str(plan)


def test_where_gradients_miss_the_information_the_simulation_is_given(plan):
    assert plan.forecast.loc["line", "stepped"] == 0
    assert plan.recovery.loc["line", "stepped"] == pytest.approx(np.sqrt(1 - 1 / 21), abs=0.02)
    assert plan.recovery.loc["line", "level"] == plan.forecast.loc["line", "level"]
    assert "For stepped the forecast, 0.00," in str(plan) and "For level" not in str(plan)


def test_what_cannot_be_had_is_said(plan):
    assert "cannot inform idle (r = 0.00)" in str(plan)
    assert "No size up to 80 people a group reaches 80% power for a difference of 0.5 in idle" in str(plan)
    assert plan.power.loc["line", "idle"].max() < 0.05 and np.isnan(plan.least_size["line", "idle"])


def test_power_counts_the_noise_of_estimation(plan):
    variance = 2 / np.linalg.inv(np.linalg.inv(information()) + np.diag(SDS**2))[0, 0]
    exact = t_power(0.5, variance, np.array([10, 40, 80]))
    assert np.all(np.abs(plan.power.loc["line", "level"] - exact) < 3 * plan.power_se.loc["line", "level"])
    assert plan.false_positives.loc["line", "level"].between(0.035, 0.065).all()
    assert t_power(0.5, variance, plan.least_size["line", "level"]) == pytest.approx(0.8, abs=0.05)


def exact_pool(count, seed):
    rng, noise = np.random.default_rng(seed), np.linalg.inv(information())
    truth = rng.normal(0, SDS, (count, 2))
    estimates = truth + rng.multivariate_normal([0, 0], noise, count)
    return Pool(truth, estimates @ information() @ covariance(), np.tile(covariance(), (count, 1, 1)))


@pytest.fixture(scope="module")
def scenario():
    stated = POPULATION | {"idle": 0.0, "stepped": 0.0}
    return scenario_of(AGENT, TASK, False, stated, {"level": dist.Normal(0, 50), "slope": dist.LogNormal(0, 50)})


@pytest.mark.parametrize("icc", [None, 0.8])
def test_drawn_studies_have_the_power_of_the_noncentral_t(scenario, icc):
    found = power_curves(scenario, exact_pool(20_000, 0), {"level": 0.4}, icc, [12, 60], 0).loc["level"].loc[[12, 60]]
    between = np.diag(SDS**2) * (1 - (icc or 0))
    total = np.linalg.inv(information()) + between
    variances = {
        "power": 1 / np.linalg.inv(total)[0, 0],
        "with_every_effect": total[0, 0],
        "on_true_values": between[0, 0],
    }
    for column, variance in variances.items():
        np.testing.assert_allclose(found[column], t_power(0.4, 2 * variance, found.index, bool(icc)), atol=0.025)
    np.testing.assert_allclose(found["false_positives"], 0.05, atol=0.012)


def test_the_monte_carlo_error_is_the_scatter_between_pools(scenario):
    rows = [
        power_curves(scenario, exact_pool(40, seed), {"level": 1.0}, None, [12], seed).iloc[-1] for seed in range(24)
    ]
    scatter, stated = np.std([row["power"] for row in rows], ddof=1), np.mean([row["se"] for row in rows])
    assert 0.65 < scatter / stated < 1.5


def test_a_large_effect_gets_a_pool_as_wide_as_both_groups(scenario):
    assert scenario.spanning({"level": 1.0}) is scenario
    means, sds = scenario.spanning({"slope": -2.4}).moments()
    np.testing.assert_allclose([means, sds], [[0, 0.5], [0.7, 1.3]], atol=0.02)


def test_a_bandits_forecast_agrees_with_a_plain_recovery():
    agent, rng = hgf.Agent(hgf.RescorlaWagner(2), hgf.Softmax()), np.random.default_rng(0)
    payoffs = hgf.Trials(rng.random((80, 2)) < np.repeat([[0.8, 0.2], [0.2, 0.8]] * 2, 20, axis=0))
    population = {"learning_rate": dist.Beta(4, 8), "beta": dist.LogNormal(1.3, 0.4)}
    forecast = forecast_recovery(scenario_of(agent, payoffs, True, population, dict.fromkeys(population, "free")), 0)
    truth = {"learning_rate": rng.beta(4, 8, 400), "beta": rng.lognormal(1.3, 0.4, 400)}
    plain = hgf.recover_parameters(agent, truth, payoffs, population, closed_loop=True, progress=False)
    np.testing.assert_allclose(forecast.iloc[-1], plain.summary()["r"], atol=0.08)
