import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences, reversals, walk
from uhgf_jax._learners.hgf import step
from uhgf_jax._runtime.versions import enable_x64

pytestmark = pytest.mark.usefixtures("strict_broadcasting")
NETWORK = hgf.continuous_hgf()
PARAMS = {"omega_x1": -1.0, "omega_x2": -2.0, "variance_u": 0.5}


def untidy(inputs, responses=None):
    """With gaps, irregular time and a reset."""
    inputs = np.array(inputs)
    inputs[[3, 4, 17]] = np.nan
    return hgf.Trials(
        inputs, responses, np.random.default_rng(1).uniform(0.5, 2, len(inputs)), np.arange(len(inputs)) == 25
    )


def test_with_kappa_zero_level_one_is_a_kalman_filter():
    inputs, mean, variance, total, expected = walk(), 0.0, 1.0, 0.0, []
    for value in inputs:
        variance += np.exp(-1.0)
        total += norm.logpdf(value, mean, np.sqrt(variance + 0.5))
        gain = variance / (variance + 0.5)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        expected.append((mean, variance, gain))
    params = PARAMS | {"kappa_x1_x2": 0.0}
    beliefs = hgf.run_filter(NETWORK, params, inputs)
    assert_close(
        np.c_[beliefs["x1"].mean, beliefs["x1"].variance, beliefs["u"].learning_rate], np.array(expected), 1e-13
    )
    assert_close(hgf.log_likelihood(NETWORK, params, inputs), total, 1e-13)


@pytest.mark.parametrize(
    ("model", "trials"),
    [
        (NETWORK, untidy(walk())),
        (
            hgf.Agent(hgf.binary_hgf(on_missing="skip"), hgf.UnitSquareSigmoid()),
            untidy(reversals(40), reversals(40, 1)),
        ),
    ],
    ids=["continuous", "binary agent"],
)
def test_gradient_and_hessian_of_every_parameter_match_finite_differences(model, trials):
    rng = np.random.default_rng(0)
    params = {name: value + rng.uniform(-0.05, 0.05) for name, value in model.default_params.items()}

    def score(params):
        return hgf.log_likelihood(model, params, trials)

    gradient = jax.jit(jax.grad(score))
    assert_close(gradient(params), central_differences(score, params), 1e-5)
    column = jax.jit(lambda direction: jax.jvp(gradient, (params,), (direction,))[1])
    hessian = {name: column({other: float(other == name) for other in params}) for name in params}
    assert_close(hessian, central_differences(gradient, params), 1e-4)


def test_few_parameters_take_forward_mode_with_the_same_derivatives():
    trials = untidy(walk())
    params = {"omega_x1": -1.0, "variance0_x2": 0.7}

    def score(params):
        return hgf.log_likelihood(NETWORK, params, trials)

    gradient = jax.jit(jax.grad(score))
    assert_close(gradient(params), central_differences(score, params), 1e-7)
    assert_close(jax.jit(jax.hessian(score))(params), central_differences(gradient, params), 1e-6)


def test_inputs_and_trajectories_can_be_differentiated():
    inputs, direction = walk(), walk(seed=1)

    def summary(inputs):
        return hgf.log_likelihood(NETWORK, PARAMS, inputs) + hgf.run_filter(NETWORK, PARAMS, inputs)["x2"].mean.sum()

    numerical = (summary(inputs + 1e-6 * direction) - summary(inputs - 1e-6 * direction)) / 2e-6
    assert_close(jax.jit(jax.grad(summary))(inputs) @ direction, numerical, 1e-6)


def test_regressors_follow_the_classic_update_equations():
    inputs, omega = reversals(), -2.5
    beliefs = hgf.run_filter(hgf.binary_hgf(update="classic"), {"omega_x2": omega}, inputs)
    u, x2, x3 = beliefs["u"], beliefs["x2"], beliefs["x3"]
    assert_close(u.prediction_error, inputs - expit(x2.predicted_mean))
    assert_close(u.surprise, -np.log(np.where(inputs == 1, u.predicted_mean, 1 - u.predicted_mean)))
    assert_close(u.learning_rate, (expit(x2.mean) - u.predicted_mean) / u.prediction_error)
    assert_close(x2.precision_weighted_prediction_error, x2.mean - x2.predicted_mean)
    assert_close(x2.learning_rate, x2.variance)
    assert_close(x2.volatility_prediction_error, (x2.variance + x2.prediction_error**2) * x2.predicted_precision - 1)
    assert_close(x3.learning_rate * x2.volatility_prediction_error, x3.prediction_error)
    assert_close(0.5 * np.exp(x3.predicted_mean + omega) * x3.precision_weighted_prediction_error, x3.prediction_error)


def test_table_has_a_row_a_trial_and_surprise_sums_to_the_likelihood():
    trials = untidy(walk())
    beliefs = hgf.run_filter(NETWORK, PARAMS, trials)
    table = beliefs.to_dataframe()
    assert list(table["trial"]) == list(range(1, 41))
    assert list(table.columns[table.isna().any()]) == ["mean_u"]
    assert_close(table["precision_x2"].to_numpy(), 1 / beliefs["x2"].variance)
    assert_close(-table["surprise_u"].to_numpy(), hgf.pointwise_log_likelihood(NETWORK, PARAMS, trials))
    assert_close(-beliefs.surprise.sum(), hgf.log_likelihood(NETWORK, PARAMS, trials))


def test_a_breakdown_is_marked_from_its_trial_on_and_no_reset_hides_it():
    network, params = hgf.continuous_hgf(update="classic"), {"omega_x1": -6.0, "omega_x2": 1.0, "variance_u": 0.01}
    trials = hgf.Trials([0, 0, 0, 0, 9, 0, 0, 0], reset=np.arange(8) == 6)
    beliefs = hgf.run_filter(network, params, trials)
    np.testing.assert_array_equal(beliefs.valid, np.arange(8) < 4)
    np.testing.assert_array_equal(np.isnan(beliefs["x1"].mean), ~beliefs.valid)
    np.testing.assert_array_equal(hgf.pointwise_log_likelihood(network, params, trials) == -np.inf, ~beliefs.valid)
    value, gradient = jax.value_and_grad(lambda p: hgf.log_likelihood(network, p, trials))(params)
    assert value == -np.inf
    assert_close(gradient, dict.fromkeys(params, 0.0))


def test_bad_values_that_only_a_trace_sees_give_minus_infinity():
    score = jax.jit(lambda params, *fields: hgf.log_likelihood(hgf.binary_hgf(2), params, hgf.Trials(*fields)))
    good = {"variance0_x2": 0.1}, np.array([0.0, 1.0]), None, np.ones(2)
    assert np.isfinite(score(*good))
    for position, bad in ((0, {"variance0_x2": -0.01}), (1, np.array([0.0, 2.0])), (3, np.array([1.0, 0.0]))):
        assert score(*good[:position], bad, *good[position + 1 :]) == -np.inf


def test_new_values_and_data_never_recompile(monkeypatch):
    traces, original = [], step.NetworkStep
    monkeypatch.setattr(step, "NetworkStep", lambda *arguments: traces.append(1) or original(*arguments))

    def use(omega, inputs):
        hgf.run_filter(hgf.continuous_hgf(1), {"omega_x1": omega}, inputs)
        hgf.log_likelihood(hgf.continuous_hgf(1), {"omega_x1": omega}, inputs)
        jax.grad(hgf.log_likelihood, 1)(hgf.continuous_hgf(1), {"omega_x1": float(omega)}, inputs)
        return len(traces)

    first = use(-1.0, walk(13))
    assert first > 0
    assert use(2, np.r_[np.nan, walk(12, seed=1)]) == first
    assert use(jnp.float64(-3.0), jnp.asarray(walk(13, seed=2))) == first


def test_likelihood_memory_does_not_grow_with_the_series():
    def scratch(length):
        function = jax.jit(jax.value_and_grad(lambda p, x: hgf.log_likelihood(hgf.continuous_hgf(1), p, x)))
        return function.lower({"omega_x1": 0.0}, np.zeros(length)).compile().memory_analysis().temp_size_in_bytes

    assert scratch(100_000) == scratch(100)


def test_precision_follows_jax():
    inputs = walk()
    exact = hgf.log_likelihood(NETWORK, PARAMS, inputs)
    with enable_x64(False):
        rounded = hgf.log_likelihood(NETWORK, PARAMS, inputs)
    assert (exact.dtype, rounded.dtype) == (np.float64, np.float32)
    assert hgf.run_filter(NETWORK, PARAMS, inputs.astype(np.float32))["x2"].mean.dtype == np.float32
    assert_close(rounded, exact, 1e-5)


def test_importing_changes_no_global_state_and_loads_nothing_heavy():
    script = """
import os, sys, warnings, jax
before = dict(os.environ), list(warnings.filters), dict(jax.config.values)
import uhgf_jax
assert (dict(os.environ), list(warnings.filters), dict(jax.config.values)) == before
assert not {"pandas", "matplotlib", "numpyro", "optax", "arviz"} & set(sys.modules)
uhgf_jax.fit_map, uhgf_jax.sample_posterior
assert not jax.config.jax_enable_x64 and not {"pandas", "matplotlib", "arviz"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
