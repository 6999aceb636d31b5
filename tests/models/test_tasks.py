import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit, softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.own_models import Habit
from uhgf_jax._files.encoding import decode, encode
from uhgf_jax._models.simulation import replay
from uhgf_jax._study.keys import Keys

ARMS, COUNT = np.arange(4), 40
AGENT = hgf.Agent(hgf.RescorlaWagner(4), hgf.Softmax(lapse=True))
PARAMS = {"learning_rate": 0.4, "beta": 3.0}


class OwnSoftmax(hgf.Response):
    default_params = {"beta": 3.0}

    def distribution(self, params, trial):
        return dist.Categorical(logits=params["beta"] * jnp.stack([u.predicted_mean for u in trial.inputs]))


def subject(seed=0):
    """Any options on offer, and some trials forced, missed, or without feedback."""
    rng = np.random.default_rng(seed)
    choices, kind = rng.integers(4, size=COUNT), rng.integers(8, size=COUNT)
    chosen = choices[:, None] == ARMS
    inputs = np.where(chosen & (kind[:, None] > 1), rng.integers(2, size=(COUNT, 1)), np.nan)
    offered = chosen | (rng.random((COUNT, 4)) < 0.5)
    return hgf.Trials(inputs, np.where(kind == 0, np.nan, choices), offered=offered, forced=kind == 2)


def plain_scores(trials, lapse):
    values, scores = np.full(4, 0.5), []
    for seen, choice, offered, forced in zip(
        trials.inputs, trials.responses, trials.offered, trials.forced, strict=True
    ):
        chances = (1 - lapse) * softmax(np.where(offered, 3.0 * values, -np.inf)) + lapse / offered.sum()
        scores.append(0.0 if forced or np.isnan(choice) else np.log(chances[int(choice)]))
        values += 0.4 * np.nan_to_num(seen - values)
    return np.array(scores)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_built_in_and_own_choice_models_honour_the_task(seed):
    trials, own = subject(seed), hgf.Agent(AGENT.learner, OwnSoftmax())
    assert_close(hgf.pointwise_log_likelihood(AGENT, PARAMS | {"lapse": 0.2}, trials), plain_scores(trials, 0.2))
    assert_close(hgf.pointwise_log_likelihood(own, PARAMS, trials), plain_scores(trials, 0.0))


def test_a_cohort_may_mix_subjects_with_and_without_offers():
    first = subject()
    second = hgf.Trials(first.inputs[:25], first.responses[:25])
    stated = second.replace(offered=np.ones((25, 4)), forced=np.zeros(25))
    found = hgf.batch_log_likelihood(AGENT, PARAMS | {"lapse": 0.2}, hgf.Cohort([first, second]))
    assert_close(found, np.array([plain_scores(one, 0.2).sum() for one in (first, stated)]))


def test_records_and_study_keys_hold_the_task():
    trials = subject().replace(rewards=np.ones(COUNT))
    assert_close(decode(encode(trials)), trials, 0)
    others = {"offered": np.ones((COUNT, 4)), "forced": ~trials.forced, "rewards": np.zeros(COUNT)}
    digest = Keys().of
    assert len({digest(trials), *(digest(trials.replace(**{name: x})) for name, x in others.items())}) == 4


@pytest.mark.parametrize(
    ("task", "response", "message"),
    [
        ({"offered": [[1, 1], [0, 1]]}, hgf.UnitSquareSigmoid(), "choice is 0.* at trial 2.*not on offer"),
        ({"offered": [[1, 1], [0, 0]]}, hgf.UnitSquareSigmoid(), "at trial 2.*at least one"),
        ({"offered": np.ones((2, 3))}, hgf.UnitSquareSigmoid(), "has 3 options.*among 2"),
        ({"offered": np.ones((2, 2))}, hgf.GaussianResponse(), "is for choices"),
        ({"forced": [0, 2]}, hgf.UnitSquareSigmoid(), "at trial 2.*must be 1"),
    ],
)
def test_a_task_that_cannot_be_is_refused(task, response, message):
    with pytest.raises(ValueError, match=message):
        hgf.log_likelihood(hgf.Agent(hgf.RescorlaWagner(), response), {}, hgf.Trials([1, 0], [1, 0], **task))


def test_agents_in_a_subjects_place_keep_the_task_and_see_their_own_outcomes():
    trials = subject()
    for agent in replay(AGENT, PARAMS | {"lapse": np.full(20, 0.3)}, trials):
        free = ~trials.forced & ~np.isnan(trials.responses)
        np.testing.assert_array_equal(agent.responses[~free], trials.responses[~free])
        assert trials.offered[free, agent.responses[free].astype(int)].all()
        assert np.any(agent.responses[free] != trials.responses[free])
        taught = ~np.isnan(trials.inputs).all(axis=1, keepdims=True)
        np.testing.assert_array_equal(~np.isnan(agent.inputs), taught & (agent.responses[:, None] == ARMS))


def test_trials_that_showed_every_outcome_show_them_to_the_agent_too():
    rng = np.random.default_rng(0)
    pay, choices, whole = rng.integers(2, size=(COUNT, 4)), rng.integers(4, size=COUNT), np.arange(COUNT) % 2 == 0
    trials = hgf.Trials(np.where(whole[:, None] | (choices[:, None] == ARMS), pay, np.nan), choices)
    agent = replay(AGENT, PARAMS, trials)
    np.testing.assert_array_equal(agent.inputs[whole], pay[whole])
    np.testing.assert_array_equal(~np.isnan(agent.inputs[~whole]), agent.responses[~whole, None] == ARMS)
    assert not agent.covariates
    with pytest.raises(ValueError, match="some of the others"):
        replay(AGENT, PARAMS, trials.replace(inputs=np.where((choices[:, None] - ARMS) % 2, np.nan, pay)))


def test_a_loop_that_cannot_be_closed_is_refused():
    timed = hgf.Agent(hgf.RescorlaWagner(2), hgf.LogReactionTime([]))
    with pytest.raises(ValueError, match="first response as the chosen arm"):
        hgf.simulate(timed, {}, np.ones((5, 2)), closed_loop=True)
    with pytest.raises(ValueError, match="reads its own responses"):
        replay(hgf.Agent(Habit(), hgf.UnitSquareSigmoid()), {}, hgf.Trials([1, 0, 1], [0, 0, 1]))
    with pytest.raises(ValueError, match="responses, and there are none"):
        hgf.run_filter(Habit(), {}, [1, 0, 1])


def test_a_learner_sees_its_own_response_in_fits_and_in_simulations():
    agent = hgf.Agent(Habit(), hgf.UnitSquareSigmoid())
    trials = hgf.simulate(agent, {"rate": 0.6, "zeta": 2.0}, reversals(3000))
    value, habit, chances = 0.5, 0.5, []
    for seen, done in zip(trials.inputs, trials.responses, strict=True):
        chances.append(expit(2.0 * logit(0.5 * (value + habit))))
        value, habit = value + 0.6 * (seen - value), habit + 0.6 * (done - habit)
    chances = np.array(chances)
    scores = np.log(np.where(trials.responses == 1, chances, 1 - chances))
    assert_close(hgf.pointwise_log_likelihood(agent, {"rate": 0.6, "zeta": 2.0}, trials), scores, 1e-6)
    # Had the simulated learner not seen its responses, they would not lean on the previous one as the chances do.
    lean = (trials.responses - chances)[1:] * (2 * trials.responses[:-1] - 1)
    assert abs(lean.sum()) < 3 * np.sqrt(np.sum(chances * (1 - chances)))


@pytest.mark.parametrize(
    "learner", [hgf.RescorlaWagner(), hgf.PearceHall(), hgf.SuttonK1(), hgf.VolatileKalmanFilter()]
)
def test_a_fraction_is_that_much_of_a_one(learner):
    inputs = np.array([1, 0.4, 0, 0.7, np.nan, 0.2])
    node = hgf.run_filter(learner, {}, inputs)["u"]
    p, seen = np.asarray(node.predicted_mean), ~np.isnan(inputs)
    assert_close(node.prediction_error[seen], (inputs - p)[seen])
    assert_close(node.surprise[seen], -(inputs * np.log(p) + (1 - inputs) * np.log(1 - p))[seen])
    with pytest.raises(ValueError, match="from 0 to 1"):
        hgf.run_filter(learner, {}, [1, 1.5])


@pytest.mark.parametrize("build", [hgf.categorical_hgf, hgf.transition_hgf])
def test_a_times_regressors_are_of_the_category_or_transition_that_occurred(build):
    codes = np.random.default_rng(0).integers(3, size=15)
    agent = hgf.Agent(build(3), hgf.LogReactionTime(["surprise_bits", "inferential_variance"]))
    beliefs, means = hgf.run_filter(agent.learner, {}, codes), []
    for row in range(1, 15):
        origin = f"{codes[row - 1]}_" * (build is hgf.transition_hgf)
        logits = [beliefs[f"logit{origin}{code}"] for code in range(3)]
        p = softmax([node.mean[row] for node in logits])[codes[row]]
        bits = -np.log2(beliefs[f"u{codes[row]}"].predicted_mean[row])
        means.append(0.3 * bits + 2.0 * p * (1 - p) * logits[codes[row]].variance[row])
    params = {"intercept_rt": 0.0, "weight_surprise_bits": 0.3, "weight_inferential_variance": 2.0, "variance_rt": 1.0}
    found = hgf.pointwise_log_likelihood(agent, params, hgf.Trials(codes, np.ones(15)))
    assert_close(found[1:], dist.Normal(np.array(means), 1.0).log_prob(0.0))
