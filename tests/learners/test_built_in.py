"""The learners without a hierarchy: against plain loops of their papers' equations, and against the toolbox."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk

CASES = {
    case["name"]: case for case in json.loads((Path(__file__).parents[1] / "data/toolbox_learners.json").read_text())
}


def pearce_hall(p, binary, inputs):
    value, associability = p["value0"], p["associability0"]
    for u in inputs:
        yield value
        if u is not None:
            error = u - value
            value += min(1, p["intensity"] * associability) * error
            associability = (1 - p["recency"]) * associability + p["recency"] * abs(error)


def k1(p, binary, inputs):
    value, trace, b = p["value0"], p["trace0"], np.log(p["gain0"] / (1 - p["gain0"]))
    for u in inputs:
        yield value
        if u is not None:
            b += p["meta_rate"] * (u - value) * trace
            gain = np.exp(b) / (1 + np.exp(b))
            trace, value = (trace + gain * (u - value)) * (1 - gain), value + gain * (u - value)


def kalman(p, binary, inputs):
    mean, variance = p["value0"], p["variance0"]
    for u in inputs:
        yield mean
        variance += np.exp(p["omega"])
        if u is not None:
            variance = 1 / (1 / variance + 1 / p["variance_u"])
            mean += variance / p["variance_u"] * (u - mean)


def volatile_kalman(p, binary, inputs):
    m, w, v = p["value0"], p["variance_u"], p["volatility0"]
    for u in inputs:
        yield expit(m) if binary else m
        if u is None:
            w += v
            continue
        k = (w + v) / (w + v + p["variance_u"])
        new_m, new_w = m + (np.sqrt(w + v) * (u - expit(m)) if binary else k * (u - m)), (1 - k) * (w + v)
        m, w, v = new_m, new_w, v + p["volatility_rate"] * ((new_m - m) ** 2 + w + new_w - 2 * (1 - k) * w - v)


def change_point(p, binary, inputs):
    belief, run = p["value0"], p["run_length0"]
    for u in inputs:
        yield belief
        if u is not None:
            jump = p["hazard"] / (p["highest"] - p["lowest"])
            change = jump / (jump + (1 - p["hazard"]) * norm.pdf(u, belief, np.sqrt(p["variance_u"] * (1 + 1 / run))))
            belief = change * u + (1 - change) * (u + run * belief) / (run + 1)
            run = change + (1 - change) * (run + 1)


def hidden_markov(p, binary, inputs):
    moves = np.array([[1 - p["transition_0_1"], p["transition_0_1"]], [p["transition_1_0"], 1 - p["transition_1_0"]]])
    prior, ones = np.array([1 - p["initial_1"], p["initial_1"]]), np.array([p["emission_0_1"], p["emission_1_1"]])
    for u in inputs:
        yield prior @ ones
        joint = prior * (1 if u is None else ones if u else 1 - ones)
        prior = joint / joint.sum() @ moves


LOOPS = [
    *((hgf.PearceHall(arms, kind), pearce_hall) for arms, kind in [(1, "binary"), (3, "continuous")]),
    *((hgf.SuttonK1(arms, kind), k1) for arms, kind in [(1, "continuous"), (3, "binary")]),
    *((hgf.VolatileKalmanFilter(arms, kind), volatile_kalman) for arms, kind in [(1, "binary"), (3, "continuous")]),
    (hgf.KalmanFilter(3), kalman),
    (hgf.ChangePoint(3), change_point),
    (hgf.HiddenMarkov(3), hidden_markov),
]


def bandit_inputs(arms, binary, seed=0):
    rewards = reversals(40, seed) if binary else walk(seed=seed)
    return np.where(
        np.random.default_rng(seed).integers(arms, size=(40, 1)) == np.arange(arms), rewards[:, None], np.nan
    )


def predictions(learner, params, inputs):
    beliefs = hgf.run_filter(learner, params, inputs)
    return np.transpose([beliefs[name].predicted_mean for name in learner.input_names])


@pytest.mark.parametrize(("learner", "loop"), LOOPS, ids=lambda value: getattr(value, "__name__", None) or repr(value))
@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_each_arm_equals_a_plain_loop(learner, loop, seed):
    rng, binary = np.random.default_rng(seed), learner.binary_inputs[0]
    params = {name: rng.uniform(0.05, 0.95) for name in learner.default_params if name not in ("lowest", "highest")}
    inputs = bandit_inputs(learner.arms, binary, seed)
    columns = [[None if np.isnan(u) else u for u in column] for column in inputs.T]
    expected = [list(loop(learner.default_params | params, binary, column)) for column in columns]
    assert_close(predictions(learner, params, inputs), np.transpose(expected), 1e-8)


@pytest.mark.parametrize("rewards", ["binary", "continuous"])
def test_the_options_of_rescorla_wagner_equal_a_plain_loop(rewards):
    learner = hgf.RescorlaWagner(3, rewards, asymmetric=True, counterfactual=True, forgetting=True)
    params = {
        "learning_rate_gain": 0.6,
        "learning_rate_loss": 0.2,
        "counterfactual": 0.4,
        "forgetting": 0.1,
        "value0": 0.3,
    }
    inputs, values, expected = bandit_inputs(3, rewards == "binary"), [0.3] * 3, []
    inputs[7] = np.nan
    for row in inputs:
        expected.append(list(values))
        for arm in range(3 * np.isfinite(row).any()):
            chosen, reward = np.isfinite(row[arm]), np.nansum(row)
            error = (reward if chosen else (1 if rewards == "binary" else 0.6) - reward) - values[arm]
            values[arm] += (0.6 if error > 0 else 0.2) * (1 if chosen else 0.4) * error
            values[arm] += 0 if chosen else 0.1 * (0.3 - values[arm])
    assert_close(predictions(learner, params, inputs), np.array(expected))
    alone = predictions(hgf.RescorlaWagner(forgetting=True), {"learning_rate": 0.5, "forgetting": 0.2}, [1, 1])
    assert_close(alone[1], np.array([0.7]))


def test_win_stay_lose_shift():
    inputs, params = [[1, np.nan, np.nan], [np.nan, 0, np.nan], [np.nan] * 3, [0, np.nan, np.nan]], {"win_stay": 0.9}
    expected = [[1 / 3] * 3, [0.9, 0.05, 0.05], [0.3, 0.4, 0.3], [0.3, 0.4, 0.3]]
    assert_close(predictions(hgf.WinStayLoseShift(3), params | {"lose_shift": 0.6}, inputs), np.array(expected))
    assert_close(predictions(hgf.WinStayLoseShift(), params, [1, 0, 0])[:, 0], np.array([0.5, 0.9, 0.1]))


def test_the_kalman_filter_is_the_one_level_hgf():
    trials = hgf.Trials(walk(), dt=np.linspace(0.5, 2, 40))
    expected = hgf.log_likelihood(hgf.continuous_hgf(1), {"omega_x1": -1.0}, trials)
    assert_close(hgf.log_likelihood(hgf.KalmanFilter(), {"omega": -1.0}, trials), expected)


def test_the_change_point_prediction_is_a_density():
    grid = np.linspace(-20, 20, 4001)
    cohort = hgf.Cohort(grid[:, None])
    assert np.trapezoid(np.exp(hgf.batch_log_likelihood(hgf.ChangePoint(), {}, cohort)), grid) == pytest.approx(1, 1e-3)


def as_ours(case):
    """The learner and parameters of a toolbox case, and its expected series under our names."""
    p = case["params"]
    if case["toolbox"] == "rw_binary_dual":

        class Uneven(hgf.RescorlaWagner):
            def init(self, params):
                return {"value": p["value0"]}

        return (
            Uneven(2, counterfactual=True),
            {"learning_rate": p["learning_rate"], "counterfactual": p["kappa"]},
            {"value": "value"},
        )
    if case["toolbox"] == "ph_binary":
        return hgf.PearceHall(), p, {"value": "value"}
    if case["toolbox"] == "sutton_k1_binary":
        return hgf.SuttonK1(), {name: p[name] for name in p if name != "noise"}, {"value": "value", "gain": "gain"}
    if case["toolbox"] == "tapas_kf":
        noise = 1 / p["precision_u"]
        params = {"omega": p["omega"], "value0": p["mean0"], "variance_u": noise, "variance0": p["gain0"] * noise}
        return hgf.KalmanFilter(), params, {"mean": "value"}
    learner = hgf.HiddenMarkov(1, *np.shape(p["emission"]))
    entries = {name: name.split("_") for name in learner.default_params}
    return (
        learner,
        {name: np.array(p[kind])[*map(int, at)] for name, (kind, *at) in entries.items()},
        {"state": "state"},
    )


@pytest.mark.parametrize("name", CASES)
def test_beliefs_equal_the_toolboxs(name):
    case = CASES[name]
    learner, params, series = as_ours(case)
    inputs = np.array(case["inputs"], float)
    # After a missing trial the toolbox's Pearce-Hall learns nothing from the next, which is a slip of its own.
    rows = slice(np.argmax(np.isnan(inputs)) if name == "ph_binary_missing" else None)
    if "choices" in case:
        inputs = np.where(np.array(case["choices"], float)[:, None] == [0, 1], inputs[:, None], np.nan)
    beliefs = hgf.run_filter(learner, params, inputs)
    for theirs, ours in series.items():
        assert_close(beliefs[ours].mean[rows], np.array(case["expected"][theirs], float)[rows], 1e-11)
    if case["toolbox"] == "tapas_hmm":
        chances = [
            row[u] if u is not None else 1
            for u, row in zip(case["inputs"], case["expected"]["prediction"], strict=True)
        ]
        assert_close(beliefs.surprise, -np.log(chances))
