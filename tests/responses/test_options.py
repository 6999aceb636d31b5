"""Ratings, speeds, cues and the options of choices, against SciPy. A delta rule keeps the programs small."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit, softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from uhgf_jax._files.encoding import decode, encode
from uhgf_jax._inference.target import warn_of_doubts

RNG, N = np.random.default_rng(0), 40
DELTA, ARMS, U = hgf.RescorlaWagner(), hgf.RescorlaWagner(3), reversals(N)
Y, C, CUE = RNG.integers(2, size=N), RNG.random(N), RNG.integers(3, size=N)
CUED = np.where(CUE[:, None] == np.arange(3), U[:, None], np.nan)


def delta_rule(inputs):
    values = [np.full(inputs.shape[1:], 0.5)]
    for u in inputs[:-1]:
        values.append(values[-1] + 0.3 * np.nan_to_num(u - values[-1]))
    return np.array(values)


P, SHOWN = delta_rule(U), delta_rule(CUED)[np.arange(N), CUE]
SLIDER, LIKERT, TIMES = np.r_[0, 100, 100 * C[2:]], RNG.integers(1, 5, size=N), 0.3 + C


def chosen(logits, lapse=0.0):
    return stats.bernoulli.logpmf(Y, (1 - lapse) * expit(logits) + lapse / 2)


def slider():
    low, high = expit(-logit(P) - 2), expit(logit(P) - 2)
    between = np.log(1 - low - high) + stats.beta.logpdf(SLIDER, 7 * P, 7 * (1 - P), scale=100)
    return np.r_[np.log(low[0]), np.log(high[1]), between[2:]]


def likert():
    below = stats.logistic.cdf(np.array([-np.inf, 0.2, 0.3, 0.7, np.inf])[:, None], P, 1 / 6)
    return np.log(np.diff(below, axis=0)[LIKERT - 1, np.arange(N)])


def speed():
    mean = 1.0 + 0.8 * np.where(U == 1, P, 1 - P)
    return stats.truncnorm.logpdf(1 / TIMES, -mean / 0.9, np.inf, mean, 0.9) - 2 * np.log(TIMES)


PRECISE = (1 / (1 - P) + 2 / (1 - C)) / (1 / (P * (1 - P)) + 2 / (C * (1 - C)))
SCORES = {
    "lapse": (hgf.BinarySoftmax(lapse=True, bias=True), {"lapse": 0.2, "bias": 0.4}, Y, chosen(2 * P - 0.6, 0.2)),
    "sum": (hgf.CueChoice("c"), {"zeta": 2.0, "weight_evidence": -1.5}, Y, chosen(2 * logit(P) - 1.5 * C)),
    "average": (hgf.CueChoice("c", "average"), {"weight_evidence": 0.3}, Y, chosen(logit(0.7 * P + 0.3 * C))),
    "precision": (hgf.CueChoice("c", "precision"), {"weight_evidence": 2.0}, Y, chosen(logit(PRECISE))),
    "reference": (hgf.ThresholdChoice("c"), {"beta": 3.0}, Y, chosen(3 * (P - C))),
    "offset": (hgf.GaussianResponse(offset=True), {"offset": 0.3}, C, stats.norm.logpdf(C, P + 0.3)),
    "slider": (hgf.BetaResponse(0, 100), {"nu": 7.0, "end_cut": 2.0}, SLIDER, slider()),
    "likert": (hgf.OrdinalResponse(1, 4), {"slope": 6.0, "cut": 0.2, "gap_1": 0.1, "gap_2": 0.4}, LIKERT, likert()),
    "speed": (
        hgf.ResponseSpeed("expectedness"),
        {"intercept_speed": 1.0, "weight_expectedness": 0.8, "variance_speed": 0.81},
        TIMES,
        speed(),
    ),
}


@pytest.mark.parametrize("name", SCORES)
def test_scores_and_records(name):
    response, params, responses, expected = SCORES[name]
    trials = hgf.Trials(U, responses, covariates={"c": C})
    assert_close(hgf.pointwise_log_likelihood(hgf.Agent(DELTA, response), params, trials), expected)
    assert decode(encode(response)) == response
    assert hgf.default_priors(hgf.Agent(DELTA, response), trials).keys() >= response.default_params.keys()


def test_the_shown_cue_is_read():
    joint = hgf.JointResponse(hgf.UnitSquareSigmoid(cue="cue"), hgf.LogReactionTime("uncertainty", cue="cue"))
    trials = hgf.Trials(CUED, np.c_[Y, TIMES], covariates={"cue": CUE})
    expected = chosen(logit(SHOWN)) + stats.lognorm.logpdf(TIMES, 0.5, scale=np.exp(SHOWN * (1 - SHOWN)))
    assert_close(hgf.pointwise_log_likelihood(hgf.Agent(ARMS, joint), {"weight_uncertainty": 1.0}, trials), expected)


def test_exploration_biases_and_lapses_among_arms():
    agent = hgf.Agent(hgf.KalmanFilter(3), hgf.Softmax(exploration=True, bias=[0, 2], lapse=True))
    params = {"beta": 2.0, "exploration": 0.7, "bias_0": 0.3, "bias_2": -0.5, "lapse": 0.1}
    beliefs = hgf.run_filter(agent, params, CUED)
    values = beliefs["value"].predicted_mean + 0.7 * np.sqrt(beliefs["variance"].predicted_mean)
    chances = 0.9 * softmax(2 * values + np.array([0.3, 0, -0.5]), axis=1) + 0.1 / 3
    assert_close(hgf.pointwise_log_likelihood(agent, params, hgf.Trials(CUED, CUE)), np.log(chances[np.arange(N), CUE]))


def test_a_threshold_on_a_continuous_belief():
    agent, inputs = hgf.Agent(hgf.KalmanFilter(), hgf.ThresholdChoice(standardise=True)), walk(N)
    u = hgf.run_filter(agent, {}, inputs)["u"]
    expected = chosen((u.predicted_mean - 0.4) / np.sqrt(u.predicted_variance))
    assert_close(hgf.pointwise_log_likelihood(agent, {"threshold": 0.4}, hgf.Trials(inputs, Y)), expected)


def test_the_named_regressors_give_the_toolboxs_model():
    names = ["surprise_bits", "bernoulli_variance", "inferential_variance", "phasic_volatility"]
    stock, weights = hgf.toolbox.model("hgf_binary", "logrt_linear_binary"), [0.1, -0.4, 0.3, 0.2]
    native = hgf.Agent(stock.learner, hgf.LogReactionTime(names))
    ours = {f"weight_{name}": x for name, x in zip(names, weights, strict=True)}
    theirs = {"b0": 0.0, "variance_y": 0.25} | {f"b{at}": x for at, x in enumerate(weights, 1)}
    expected = hgf.log_likelihood(stock, theirs, hgf.Trials(U, np.log(TIMES))) - np.log(TIMES).sum()
    assert_close(hgf.log_likelihood(native, ours, hgf.Trials(U, TIMES)), expected)


RATED = hgf.Agent(DELTA, hgf.JointResponse(hgf.BetaResponse(2, 5), hgf.OrdinalResponse(), hgf.CueChoice(lapse=True)))
GRADIENT = jax.jit(jax.value_and_grad(lambda params, trials: hgf.log_likelihood(RATED, params, trials)))


@settings(max_examples=30)
@given(st.lists(st.floats(-8, 8), min_size=5, max_size=5), st.floats(0, 1), st.floats(0, 0.9))
def test_scores_and_gradients_are_finite_over_a_wide_box(logs, lapse, rate):
    params = dict(zip(["nu", "end_cut", "slope", "gap_2", "zeta"], np.exp(logs), strict=True))
    responses = np.c_[2 + 0.03 * SLIDER, LIKERT, Y]
    responses[5] = np.nan
    trials = hgf.Trials(U, responses, covariates={"evidence": C})
    result = GRADIENT(params | {"lapse": lapse, "learning_rate": rate}, trials)
    assert np.isfinite(jax.tree.leaves(result)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hgf.Agent(ARMS, hgf.UnitSquareSigmoid()), "cue='cue'"),
        (lambda: hgf.GaussianResponse(input="u0", cue="cue"), "only one of them"),
        (lambda: hgf.Agent(ARMS, hgf.Softmax(bias=[3])), "from 0 to 2"),
        (lambda: hgf.Agent(ARMS, hgf.Softmax(exploration=True)), "uncertain about each arm"),
        (lambda: hgf.Agent(hgf.KalmanFilter(), hgf.BetaResponse()), "Use GaussianResponse"),
        (lambda: hgf.OrdinalResponse(0, 100), "use BetaResponse"),
        (lambda: hgf.BetaResponse(1, 0), "in that order"),
    ],
)
def test_models_that_make_no_sense_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("learner", "response", "responses", "covariates", "message"),
    [
        (ARMS, hgf.UnitSquareSigmoid(cue="cue"), Y, {"cue": CUE + 1}, "from 0 to 2"),
        (ARMS, hgf.BetaResponse(cue="cue"), C, {"cue": 2 - CUE}, "in another column"),
        (ARMS, hgf.Softmax(), Y, {"cue": CUE}, r"UnitSquareSigmoid\(cue='cue'\)"),
        (DELTA, hgf.BetaResponse(), SLIDER, {}, "low= and high="),
        (DELTA, hgf.OrdinalResponse(), 1 + C, {}, "must be whole"),
        (DELTA, hgf.CueChoice("c", "average"), Y, {"c": C - 0.5}, "is a probability"),
        (DELTA, hgf.LogReactionTime("phasic_volatility"), TIMES, {}, "under the state 'x2'"),
    ],
)
def test_data_that_do_not_suit_are_refused(learner, response, responses, covariates, message):
    trials = hgf.Trials(CUED if learner is ARMS else U, responses, covariates=covariates)
    with pytest.raises(ValueError, match=message):
        hgf.log_likelihood(hgf.Agent(learner, response), {}, trials)


def test_softmax_doubts_responses_that_are_not_the_observed_arm():
    cohort = hgf.Cohort([hgf.Trials(CUED, CUE), hgf.Trials(CUED, Y)], ["chose", "predicted"])
    with pytest.warns(hgf.FitWarning, match=r"\(subjects predicted\).*not that arm"):
        warn_of_doubts(hgf.Agent(ARMS, hgf.Softmax()), cohort, [{}, {}])
