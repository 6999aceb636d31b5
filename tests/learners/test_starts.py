"""What a subject chose must not decide where their beliefs are taken to start."""

from numbers import Real

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uhgf_jax as hgf

ARMED = [
    hgf.RescorlaWagner(3, "continuous", counterfactual=True, forgetting=True),
    hgf.PearceHall(3, "continuous"),
    hgf.SuttonK1(3, "continuous"),
    hgf.KalmanFilter(3),
    hgf.VolatileKalmanFilter(3, "continuous"),
    hgf.ChangePoint(3),
    hgf.bandit_hgf(3, "continuous", defaults={"phi_arm": 0.1}),
    hgf.bandit_hgf(3, "continuous", "per_arm", tie=False),
    hgf.RescorlaWagner(3),
    hgf.PearceHall(3),
    hgf.HiddenMarkov(3),
    hgf.bandit_hgf(3),
]


def seen(rewards, choices):
    return np.where(np.asarray(choices)[:, None] == np.arange(rewards.shape[1]), rewards, np.nan)


@pytest.mark.parametrize("learner", ARMED, ids=lambda learner: type(learner).__name__)
@settings(max_examples=10)
@given(st.lists(st.integers(0, 2), min_size=12, max_size=12))
def test_no_fixed_value_and_no_set_of_free_parameters_follows_the_choices(learner, choices):
    rewards = np.random.default_rng(0).normal([20, 50, 80], 20, (12, 3))
    rewards = (rewards > 50) * 1.0 if all(learner.binary_inputs) else rewards
    chosen, everything = (
        {name: x if isinstance(x, Real) else "free" for name, x in hgf.default_priors(learner, inputs).items()}
        for inputs in (seen(rewards, choices), rewards)
    )
    warned_of = dict.fromkeys(["lowest", "highest"])
    assert chosen | warned_of == everything | warned_of


def test_one_column_still_fixes_its_start():
    inputs = np.array([1.0, np.nan, 2.0, 9.0])
    for learner, names in [(hgf.KalmanFilter(), "value0 variance0"), (hgf.continuous_hgf(), "mean0_x1 variance0_x1")]:
        priors = hgf.default_priors(learner, inputs)
        assert [priors[name] for name in names.split()] == pytest.approx([4.0, np.nanvar(inputs)])


def test_an_arm_that_was_never_chosen_starts_in_the_units_of_the_others():
    priors = hgf.default_priors(hgf.bandit_hgf(2, "continuous", tie=False), [[400.0, np.nan], [600.0, np.nan]])
    assert (priors["mean0_arm1"].loc, priors["mean0_arm1"].scale) == (500, 200)
    assert np.exp(priors["variance0_arm1"].loc) == pytest.approx(100**2)


def players(block, rate, subjects=8, length=150):
    """Each starts at 50 and prefers the better arms, so sees a mean near 70. `rate` is of an arm's count of visits."""
    rng, series = np.random.default_rng(0), []
    for _ in range(subjects):
        inputs, choices = np.full((length, 4), np.nan), np.zeros(length)
        for t in range(length):
            if t % block == 0:
                values, visits = np.full(4, 50.0), np.zeros(4)
            if t % 30 == 0:
                means = rng.permutation([20.0, 40, 60, 80])
            weights = np.exp(0.15 * (values - values.max()))
            choices[t] = arm = rng.choice(4, p=weights / weights.sum())
            inputs[t, arm] = rng.normal(means[arm], 8)
            visits[arm] += 1
            values[arm] += rate(visits[arm]) * (inputs[t, arm] - values[arm])
        series.append(hgf.Trials(inputs, choices, reset=np.arange(length) % block == 0))
    return hgf.Cohort(series)


@pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")
@pytest.mark.parametrize("block", [30, 150], ids=["resets", "no resets"])
def test_the_learning_rate_and_the_start_come_back(block):
    agent = hgf.Agent(hgf.RescorlaWagner(4, "continuous"), hgf.Softmax())
    found = {name: np.median(x) for name, x in hgf.fit_map(agent, players(block, lambda _: 0.4)).params.items()}
    assert found["learning_rate"] == pytest.approx(0.4, abs=0.06)
    assert found["beta"] == pytest.approx(0.15, abs=0.03)
    assert found["value0"] == pytest.approx(50, abs=5 if block == 30 else 10)  # one start says less than five


@pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")
def test_a_bandit_hgf_finds_the_start_and_its_weight():
    """Without drift, and with a start as uncertain as one reward, the nth reward of an arm has the rate 1 / (n + 1)."""
    agent = hgf.Agent(hgf.bandit_hgf(4, "continuous", "none"), hgf.Softmax())
    priors = {"omega_arm": -20.0, "variance_u": 64.0, "phi_arm": np.array([0.0, 1e-9] * 4)}
    fit = hgf.fit_map(agent, players(30, lambda visits: 1 / (visits + 1)), priors)
    assert np.median(fit.params["mean0_arm"]) == pytest.approx(50, abs=5)
    assert np.median(np.log(fit.params["variance0_arm"])) == pytest.approx(np.log(64), abs=0.5)
    assert all(not isinstance(own["m_arm"], Real) for own in fit.priors)


def test_a_range_taken_from_chosen_rewards_is_warned_of():
    learner, rewards = hgf.ChangePoint(2), np.random.default_rng(0).normal(50, 10, (20, 2))
    chosen = hgf.Trials(seen(rewards, np.arange(20) % 2))
    with pytest.warns(hgf.FitWarning, match="lowest and highest are the extremes"):
        hgf.fit_map(learner, chosen, starts=1)
    assert not learner._doubts(learner, {"lowest": 0.0, "highest": 100.0}, chosen)
    assert not learner._doubts(learner, hgf.default_priors(learner, rewards), hgf.Trials(rewards))
