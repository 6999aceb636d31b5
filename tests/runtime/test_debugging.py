import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences, reversals, walk


class Stepping(hgf.Learner):
    """Written with `if` and `float`, as one may while debugging."""

    default_params = {"rate": 0.5}

    def init(self, params):
        return {"value": 0.5}

    def predict(self, params, state, trial):
        return dist.Bernoulli(probs=float(state["value"]))

    def update(self, params, state, trial):
        return {"value": state["value"] + params["rate"] * ((1 if trial.inputs else 0) - state["value"])}


class Greedy(hgf.Response):
    def distribution(self, params, trial):
        return dist.Bernoulli(probs=0.9 if trial.inputs[0].predicted_mean > 0.5 else 0.1)


def test_user_code_sees_plain_numbers_under_disable_jit():
    agent, trials = hgf.Agent(Stepping(), Greedy()), hgf.Trials([1, 0, 1], [1, 1, 0])
    with jax.disable_jit():
        assert_close(hgf.run_filter(agent, {}, trials)["value"].mean, np.array([0.75, 0.375, 0.6875]))
        assert_close(hgf.log_likelihood(agent, {}, trials), np.log(0.1 * 0.9 * 0.9))
        assert_close(hgf.batch_log_likelihood(agent, {"rate": np.array([0.5, 0.0])}, trials), np.log([0.081, 0.009]))
        assert hgf.simulate(agent, {}, trials).responses.shape == (3,)


def test_the_filter_its_gradient_and_a_fit_are_the_same_under_disable_jit():
    def results():
        both = jax.value_and_grad(hgf.log_likelihood, 1)(hgf.binary_hgf(), {"omega_x2": -1.0}, reversals(3))
        return both, hgf.lambert_w0(1.0), hgf.fit_map(hgf.RescorlaWagner(), reversals(40)).params

    with jax.disable_jit():
        debugged = results()
    assert_close(debugged, results())


@pytest.mark.parametrize("batch", [False, True])
def test_a_gradient_reaches_what_a_coupling_function_closes_over(batch):
    def score(p):
        edge = hgf.ValueCoupling("u", "x", lambda x: jnp.tanh(p["gain"] * x) + p["shifts"][1])
        network = hgf.Network([hgf.ContinuousInput("u"), hgf.State("x")], [edge])
        if batch:
            return hgf.batch_log_likelihood(network, {"omega_x": np.array([-1.0, -2.0])}, walk(9)).sum()
        return hgf.log_likelihood(network, {"omega_x": -1.0}, walk(9))

    point = {"gain": 0.7, "shifts": jnp.array([0.0, 0.1])}
    expected = central_differences(score, point)
    for gradient in (jax.grad(score)(point), jax.jit(jax.grad(score))(point)):
        assert_close(
            [gradient["gain"], gradient["shifts"]], [expected["gain"], np.array([0, expected["shifts"]])], 1e-6
        )
