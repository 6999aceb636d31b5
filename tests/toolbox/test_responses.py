"""The response models that no reference run covers, against plain loops of their equations; and mixed pairs."""

import numpy as np
import pytest
from scipy.special import expit, log_softmax
from scipy.stats import norm

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.toolbox_cases import quietly
from uhgf_jax._cli.flags import make_parser
from uhgf_jax._options.models import model_for
from uhgf_jax.toolbox._responses import ToolboxResponse

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.toolbox.QuirkWarning")

RNG = np.random.default_rng(0)
U, Y = reversals(40), RNG.normal(6, 1, 40)


@pytest.mark.parametrize(
    ("learner", "response"), [("rw_binary_dual", "softmax_wld"), ("hgf_binary_mab", "softmax_mu3_wld")]
)
def test_the_last_win_or_loss_shifts_its_arm_even_across_a_missed_trial(learner, response):
    choices = np.where(np.arange(40) % 9 == 4, np.nan, RNG.integers(2, size=40))
    trials = hgf.Trials(np.where(choices[:, None] == np.arange(2), U[:, None], np.nan), choices)
    agent, params = quietly(learner, response, arms=2), {"win_distortion": 0.3, "loss_distortion": -0.2}
    beliefs, expected, shifts = hgf.run_filter(quietly(learner, arms=2), {}, trials.inputs), 0.0, np.zeros(2)
    # By the toolbox's bug, softmax_wld takes the two from one place too early.
    win, loss = (np.log(2.0), 0.3) if response == "softmax_wld" else (0.3, -0.2)
    values = np.transpose([beliefs[f"u{arm}"].predicted_mean for arm in range(2)])
    for t in np.flatnonzero(~np.isnan(choices)):
        beta = 2.0 if response == "softmax_wld" else np.exp(-beliefs["vol"].mean[t])
        expected += log_softmax(beta * (values[t] + shifts))[int(choices[t])]
        shifts = (np.arange(2) == choices[t]) * (win if U[t] else loss)
    params |= {"beta": 2.0} if response == "softmax_wld" else {}
    assert_close(hgf.log_likelihood(agent, params, trials), expected)


def test_minimal_log_times_and_squared_errors_of_fractional_inputs():
    u, p = np.where(np.arange(40) % 3, U, 0.4), [0.5]
    for seen in u[:-1]:
        p.append(p[-1] + 0.3 * (seen - p[-1]))
    p, params = np.array(p), {"learning_rate": 0.3, "variance_y": 0.7}
    mean = 6 - 0.2 * np.log2(p**u * (1 - p) ** (1 - u)) + 0.5 * p * (1 - p)
    agent, weights = quietly("rw_binary", "logrt_linear_binary_minimal"), {"b0": 6.0, "b1": 0.2, "b2": 0.5}
    assert_close(hgf.log_likelihood(agent, params | weights, hgf.Trials(u, Y)), norm.logpdf(Y, mean, 0.7**0.5).sum())
    ours = hgf.log_likelihood(quietly("rw_binary", "squared_pe"), params, hgf.Trials(u, u))
    assert_close(ours, norm.logpdf(u, p, 0.7**0.5).sum())


def test_speed_follows_the_precision_of_the_transition_that_occurred():
    u, agent = RNG.integers(2, size=40), quietly("hgf_whatworld", "rs_precision_whatworld", outcomes=2)
    params = {"omega": -2.0, "speed": 6.0, "slope": 0.8, "variance_y": 0.7}
    beliefs = hgf.run_filter(agent.learner, {"omega": -2.0}, u)
    odds = np.array(
        [beliefs[f"x2_{a}_{b}"].predicted_mean[t] for t, (a, b) in enumerate(zip([0, *u], u, strict=False))]
    )
    attention = expit(np.sign(odds) * (1 / (expit(odds) * expit(-odds)) - 4))
    expected = norm.logpdf(Y, 6 + 0.8 * attention, 0.7**0.5).sum()
    assert_close(hgf.log_likelihood(agent, params, hgf.Trials(u, Y)), expected)


def from_flags(flags):
    return model_for(make_parser().parse_args(f"fit x.csv --out x {flags}".split()), hgf.Trials(U, U))


def test_flags_pair_either_part_with_a_native_one():
    native, stock = hgf.BinarySoftmax(), quietly("hgf_binary", levels=4)
    assert from_flags("--toolbox hgf_binary none --levels 4 --response-model binary-softmax") == hgf.Agent(
        stock, native
    )
    assert from_flags("--model toolbox:hgf_binary --levels 4") == hgf.Agent(stock, hgf.UnitSquareSigmoid())
    assert from_flags("--toolbox hgf_binary none --levels 4") == stock
    mixed = hgf.Agent(hgf.PearceHall(), ToolboxResponse("unitsq_sgm"))
    assert from_flags("--model pearce-hall --response-model toolbox:unitsq_sgm") == mixed
    assert from_flags("--model pearce-hall --toolbox none unitsq_sgm") == mixed
    with pytest.raises(ValueError, match="both name a model"):
        from_flags("--model binary --toolbox hgf_binary unitsq_sgm")
