import chex
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads
from scipy.special import softmax

from tests import plain_loop
from tests.helpers import assert_close
from uhgf_jax.kernels._softmax import softmax_mode

pytestmark = pytest.mark.usefixtures("strict_broadcasting")


def vectors(low, high):
    return st.lists(st.floats(low, high), min_size=4, max_size=4).map(np.array)


@pytest.mark.parametrize("count", [0, 2], ids=["apart", "shared"])
@settings(max_examples=40)
@given(vectors(-15, 15), vectors(-7, 7), st.tuples(vectors(-4, 4), vectors(-4, 4)), st.integers(0, 3))
def test_the_mode_is_that_of_a_generic_optimiser(count, levels, log_variances, shared, code):
    shared, outcome, weights = list(shared[:count]), np.arange(4) == code, np.c_[np.eye(4), *shared[:count]]
    means, variances = np.r_[levels, np.zeros(count)], np.r_[np.exp(log_variances), np.ones(count)]
    expected = plain_loop.softmax_mode(weights, means, variances, outcome * 1.0)[0]
    errors, chances = softmax_mode(levels, variances[:4], shared, outcome)
    assert_close([means + variances * (weights.T @ errors), chances], [expected, softmax(weights @ expected)], 1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_extreme_predictions_still_reach_the_mode(dtype, tolerance):
    rng, shape = np.random.default_rng(0), (5000, 4)
    levels = (rng.normal(size=shape) * 10 ** rng.uniform(-2, 5, (shape[0], 1))).astype(dtype)
    variances = (np.exp(rng.uniform(-30, 30, shape)) * (rng.random(shape) < 0.9)).astype(dtype)
    outcome = np.eye(4, dtype=bool)[rng.integers(4, size=shape[0])]
    errors, chances = jax.vmap(softmax_mode)(levels, variances, [], outcome)
    chex.assert_type([errors, chances], dtype)
    steps = variances * np.asarray(errors, float)
    size = 1 + np.abs(levels).max(axis=1) + np.abs(steps).max(axis=1)
    assert np.max(np.abs(softmax(levels + steps, axis=1) - chances).max(axis=1) / size) < tolerance


@pytest.mark.parametrize("shared", [[], [np.array([0.0, 1.0, 2.5])]], ids=["apart", "shared"])
def test_first_and_second_derivatives_agree_with_differences(shared):
    def mode(*arguments):
        return softmax_mode(*arguments, np.arange(3) == 1)

    check_grads(jax.jit(mode), (np.array([1.0, -2.0, 0.5]), np.array([0.3, 4.0, 9.0]), shared), 2, ["fwd"], eps=1e-5)
