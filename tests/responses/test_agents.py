from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import expit, log_softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences, reversals, walk
from uhgf_jax._runtime.versions import enable_x64

RNG = np.random.default_rng(0)
INPUTS, CHOICES = reversals(60), np.where(np.arange(60) == 7, np.nan, reversals(60, 1))
BINARY = hgf.binary_hgf()
BANDIT = hgf.Agent(hgf.RescorlaWagner(3), hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime()))
BANDIT_PARAMS = {"beta": 4.0, "stickiness": 0.7, "weight_previous_surprise": 0.2, "weight_uncertainty": -1.0}


class Lapsing(hgf.Response):
    default_params = {"lapse": 0.1}

    def distribution(self, params, trial):
        p = trial.inputs[0].predicted_mean
        return dist.Bernoulli(probs=(1 - params["lapse"]) * p + params["lapse"] / 2)


@dataclass(frozen=True)
class Rating(hgf.Response):
    default_params = {"sharpness": 5.0}
    positive = ("sharpness",)

    def distribution(self, params, trial):
        p = trial.inputs[0].predicted_mean
        return dist.Beta(params["sharpness"] * p, params["sharpness"] * (1 - p))


def assert_scores(agent, params, trials, expected):
    assert_close(hgf.pointwise_log_likelihood(agent, params, trials), np.nan_to_num(expected))


def test_magnitudes_and_volatility_dependent_temperature():
    first, second = RNG.uniform(1, 9, (2, 60))
    trials = hgf.Trials(INPUTS, CHOICES, covariates={"left": first, "right": second})
    beliefs = hgf.run_filter(BINARY, {}, trials)
    p, volatility = beliefs["u"].predicted_mean, beliefs["x3"].predicted_mean
    agent = hgf.Agent(BINARY, hgf.BinarySoftmax(magnitudes=["left", "right"], volatility="x3"))
    chance = expit(0.6 * np.exp(-volatility) * (p * second - (1 - p) * first))
    assert_scores(agent, {"beta": 0.6}, trials, stats.bernoulli.logpmf(CHOICES, chance))


def test_gaussian_response_is_centred_on_the_prediction_before_the_input():
    network, inputs, reports = hgf.continuous_hgf(1), walk(), walk(seed=1)
    before = np.r_[0.0, hgf.run_filter(network, {}, inputs)["x1"].mean[:-1]]
    agent = hgf.Agent(network, hgf.GaussianResponse())
    assert_scores(agent, {"variance_y": 4.0}, hgf.Trials(inputs, reports), stats.norm.logpdf(reports, before, 2.0))


def test_delta_rule_sticky_softmax_and_reaction_times_match_a_plain_loop():
    choices, times, rewards = RNG.integers(3, size=60).astype(float), RNG.lognormal(size=60), reversals(60)
    choices[9] = times[9] = times[20] = np.nan
    inputs, reset = np.where(choices[:, None] == np.arange(3), rewards[:, None], np.nan), np.arange(60) % 30 == 0
    expected = []
    for choice, time, reward, fresh in zip(choices, times, rewards, reset, strict=True):
        if fresh:
            values, last, surprise = np.full(3, 0.5), np.nan, 0.0
        location = 0.2 * surprise - np.sum(values * (1 - values))
        score, surprise = np.nan_to_num(stats.lognorm.logpdf(time, 0.5, scale=np.exp(location))), 0.0
        if not np.isnan(choice):
            arm = int(choice)
            score += log_softmax(4 * values + 0.7 * (np.arange(3) == last))[arm]
            surprise = -stats.bernoulli.logpmf(reward, values[arm])
            values[arm] += 0.3 * (reward - values[arm])
        last = choice
        expected.append(score)
    trials = hgf.Trials(inputs, np.c_[choices, times], reset=reset)
    assert_scores(BANDIT, BANDIT_PARAMS, trials, expected)
    params = BANDIT.default_params | BANDIT_PARAMS

    def score(params):
        return hgf.log_likelihood(BANDIT, params, trials)

    assert_close(jax.grad(score)(params), central_differences(score, params), 1e-6)


def test_a_users_response_scores_with_numpyro_and_keeps_gradients_finite_over_gaps():
    learner = hgf.binary_hgf(2)
    p = hgf.run_filter(learner, {}, INPUTS)["u"].predicted_mean
    assert_scores(
        hgf.Agent(learner, Lapsing()), {}, hgf.Trials(INPUTS, CHOICES), stats.bernoulli.logpmf(CHOICES, 0.9 * p + 0.05)
    )
    agent, trials = hgf.Agent(learner, Rating()), hgf.Trials(INPUTS, 0.2 + 0.6 * CHOICES)
    assert_scores(agent, {}, trials, stats.beta.logpdf(trials.responses, 5 * p, 5 * (1 - p)))
    gradient = jax.grad(lambda params: hgf.log_likelihood(agent, params, trials))(agent.default_params)
    assert np.isfinite(list(gradient.values())).all()


def test_a_response_with_operations_outside_the_tuned_set_still_works():
    class Sorted(hgf.Response):
        def distribution(self, params, trial):
            return dist.Bernoulli(probs=jnp.sort(jnp.array([trial.inputs[0].predicted_mean, 0.5]))[1])

    learner = hgf.RescorlaWagner()
    p = np.maximum(hgf.run_filter(learner, {}, INPUTS)["u"].predicted_mean, 0.5)
    assert_scores(hgf.Agent(learner, Sorted()), {}, hgf.Trials(INPUTS, CHOICES), stats.bernoulli.logpmf(CHOICES, p))


def test_an_unknown_regressor_is_named():
    agent = hgf.Agent(BINARY, hgf.LogReactionTime(["predicted_mean_x4"]))
    with pytest.raises(ValueError, match=r"Unknown regressor 'predicted_mean_x4'\. Did you mean"):
        hgf.log_likelihood(agent, {}, hgf.Trials(INPUTS, np.ones(60)))


def test_simulated_choices_have_the_probabilities_that_score_them():
    agent = hgf.Agent(hgf.binary_hgf(2), Lapsing())
    cohort = hgf.simulate(agent, {"lapse": np.full(500, 0.1)}, INPUTS, seed=1)
    chance = np.exp(hgf.pointwise_log_likelihood(agent, {}, hgf.Trials(INPUTS, np.ones(60))))
    z = (cohort.padded.responses.mean(axis=0) - chance) / np.sqrt(chance * (1 - chance) / 500)
    assert stats.kstest(z, "norm").pvalue > 0.01
    again, other = (hgf.simulate(agent, {"lapse": np.full(500, 0.1)}, INPUTS, seed=seed) for seed in (1, 2))
    assert np.array_equal(again.padded.responses, cohort.padded.responses)
    assert not np.array_equal(other.padded.responses, cohort.padded.responses)


def test_simulating_in_float32_leaves_the_inputs_as_they_were():
    with enable_x64(False):
        trials = hgf.simulate(hgf.Agent(hgf.RescorlaWagner(rewards="continuous"), hgf.GaussianResponse()), {}, walk())
    np.testing.assert_array_equal(trials.inputs, walk(), strict=True)


def test_a_closed_loop_shows_only_the_chosen_arm_and_is_scored_by_the_same_model():
    payoffs = (RNG.random((80, 3)) < [0.2, 0.5, 0.8]).astype(float)
    cohort = hgf.simulate(BANDIT, BANDIT_PARAMS | {"learning_rate": np.full(300, 0.3)}, payoffs, closed_loop=True)
    choices = cohort.padded.responses[..., :1]
    np.testing.assert_array_equal(cohort.padded.inputs, np.where(choices == np.arange(3), payoffs, np.nan))
    # The score has mean zero at the parameters that made the data.
    for slopes in hgf.batch_value_and_grad(BANDIT, BANDIT.default_params | BANDIT_PARAMS, cohort)[1].values():
        assert abs(slopes.mean()) < 4 * slopes.std() / np.sqrt(300)


def test_a_closed_loop_takes_any_feedback_but_no_choice_that_reads_its_own_outcome():
    def only_after_going(scheduled, response):
        return jnp.where(response == 1, scheduled, jnp.nan)

    class Clairvoyant(hgf.Response):
        def distribution(self, params, trial):
            return dist.Bernoulli(logits=50 - 1e3 * trial.inputs[0].surprise)

    trials = hgf.simulate(hgf.Agent(hgf.RescorlaWagner(), Lapsing()), {}, INPUTS, closed_loop=only_after_going)
    np.testing.assert_array_equal(trials.inputs, np.where(trials.responses == 1, INPUTS, np.nan))
    with pytest.raises(ValueError, match="cannot depend on the outcome"):
        hgf.simulate(hgf.Agent(hgf.RescorlaWagner(), Clairvoyant()), {}, INPUTS, closed_loop=only_after_going)


def test_generated_inputs_follow_the_generative_model():
    params = {
        "omega_x1": -1.0,
        "kappa_x1_x2": 0.5,
        "rho_x1": 0.3,
        "lambda_x2": 0.9,
        "omega_x2": -1.0,
        "variance_u": 4.0,
    }
    template = hgf.Trials(np.zeros(3000), dt=RNG.uniform(0.5, 2, 3000))
    trials = hgf.simulate(hgf.continuous_hgf(), params, template)
    x1, x2, dt = trials.covariates["x1"], trials.covariates["x2"], trials.dt[1:]
    residuals = [
        (trials.inputs - x1)[1:] / 2,
        (np.diff(x1) - 0.3 * dt) / np.sqrt(dt * np.exp(-1 + 0.5 * x2[1:])),
        (x2[1:] - 0.9 * x2[:-1]) / np.sqrt(dt * np.exp(-1)),
    ]
    assert all(stats.kstest(z, "norm").pvalue > 0.01 for z in residuals)
    assert np.abs(np.corrcoef(residuals) - np.eye(3)).max() < 0.07
    binary = hgf.simulate(hgf.binary_hgf(2), {"lambda_x2": 0.9, "omega_x2": 0.0}, 3000)
    assert stats.linregress(expit(binary.covariates["x2"]), binary.inputs).slope == pytest.approx(1, abs=0.07)
