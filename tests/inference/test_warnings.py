import warnings

import numpy as np
import pytest

import uhgf_jax as hgf
from tests.helpers import reversals, walk
from uhgf_jax._inference.target import Problem

RNG = np.random.default_rng(0)
BELIEFS = np.convolve(reversals(), np.full(5, 0.2), "same")
RATING, REPORT = (
    hgf.Agent(hgf.RescorlaWagner(rewards=kind), hgf.GaussianResponse()) for kind in ("binary", "continuous")
)
TIMES = hgf.Agent(hgf.RescorlaWagner(), hgf.LogReactionTime())


def warnings_of(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return " ".join(str(one.message) for one in caught if one.category is hgf.FitWarning)


@pytest.mark.parametrize(
    ("agent", "inputs", "right", "wrong", "message"),
    [
        (RATING, reversals(), BELIEFS, 100 * BELIEFS, "from 0 to 1"),
        (RATING, reversals(), BELIEFS + RNG.normal(size=160), 1 + 4 * BELIEFS, "from 0 to 1"),
        (REPORT, 300 * BELIEFS, 300 * BELIEFS[::-1], BELIEFS, "inputs' units"),
        (REPORT, BELIEFS - 0.5, BELIEFS - 0.5, 100 * (BELIEFS - 0.5), "inputs' units"),
        (TIMES, reversals(), RNG.lognormal(6.3, 0.2, 160), RNG.normal(6.3, 0.4, 160), "logs already"),
        (TIMES, reversals(), RNG.lognormal(1.5, 0.3, 160), RNG.normal(2.7, 0.1, 160), "logs already"),
    ],
)
def test_responses_off_the_scale_of_the_predictions_are_questioned(agent, inputs, right, wrong, message):
    cohort = hgf.Cohort({"right": hgf.Trials(inputs, right), "wrong": hgf.Trials(inputs, wrong)})
    said = warnings_of(Problem.of, agent, cohort, None)
    assert message in said and "(subjects wrong)" in said


def test_the_parts_of_a_joint_response_are_questioned_too():
    agent = hgf.Agent(TIMES.learner, hgf.JointResponse(hgf.UnitSquareSigmoid(), hgf.LogReactionTime()))
    trials = hgf.Trials(reversals(), np.c_[reversals(), RNG.normal(6.3, 0.2, 160)])
    assert "logs already" in warnings_of(Problem.of, agent, trials, None)


@pytest.mark.parametrize(
    ("options", "params", "causes"),
    [
        ({}, {"omega_x3": 3.0}, ["refined", "mode"]),
        ({"update": "refined"}, {"omega_x2": 6.0}, ["mode"]),
        ({"levels": 2}, {"omega_x2": 6.0}, ["mode"]),
        ({}, {"omega_x2": -3.0}, []),
    ],
)
def test_a_simulation_warns_of_a_runaway_with_the_causes_that_its_model_has(options, params, causes):
    said = warnings_of(hgf.simulate, hgf.Agent(hgf.binary_hgf(**options), hgf.UnitSquareSigmoid()), params, reversals())
    assert [cause for cause in ("refined", "mode") if repr(cause) in said] == causes
    assert ("runaway" in said) == bool(causes)


def test_a_simulation_warns_where_a_fit_would_assume_another_model():
    assert "value0=10" in warnings_of(hgf.simulate, REPORT, {}, 105 + 0.1 * walk())
    assert not warnings_of(hgf.simulate, REPORT, {"value0": 0.0}, 105 + 0.1 * walk())


@pytest.mark.parametrize(
    ("learner", "response", "way"),
    [
        (hgf.continuous_hgf(), hgf.UnitSquareSigmoid(), "GaussianResponse.*subclass Response"),
        (hgf.binary_hgf(), hgf.Softmax(), "per_arm.*BinarySoftmax"),
        (hgf.bandit_hgf(2), hgf.GaussianResponse(), "input=.*Softmax"),
    ],
)
def test_a_mismatch_points_to_the_right_way(learner, response, way):
    with pytest.raises(ValueError, match=way):
        hgf.Agent(learner, response)
