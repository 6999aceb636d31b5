"""Shapes, and the kernels under JAX's transformations."""

import subprocess
import sys

import chex
import jax
import numpy as np
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close
from uhgf_jax import kernels
from uhgf_jax.kernels import BinaryChild, Gaussian, ValueChild, VolatilityChild


def volatile(x):
    return [VolatilityChild(0.8, -1.0, 0.3, x)]


# Each takes a belief, and one positive field that is named beside it.
CALLS = {
    "predict": (kernels.predict, "log_step_variance"),
    "value_update": (lambda prior, x: kernels.value_update(prior, [ValueChild(x, 0.5)]), "precision"),
    "binary_mode_update": (lambda prior, x: kernels.binary_mode_update(prior, [BinaryChild(1.0, x, 0.0)]), "logit"),
    "uhgf_update": (lambda prior, x: kernels.uhgf_update(prior, volatile(x)), "beta"),
    "refined_update": (lambda prior, x: kernels.refined_update(prior, volatile(x)), "beta"),
    "ehgf_update": (lambda prior, x: kernels.ehgf_update(prior, volatile(x), 0.1), "beta"),
    "classic_update": (lambda prior, x: kernels.classic_update(prior, volatile(x), 0.1, 0.2), "beta"),
}
PRIOR = Gaussian(np.array([-1.0, 0.0, 2.0]), np.array([0.5, 1.0, 0.2]))


@pytest.mark.parametrize("name", CALLS)
def test_shapes_that_do_not_broadcast_are_refused_by_name(name):
    call, field = CALLS[name]
    with pytest.raises(ValueError, match=rf"{name} is elementwise, but \S*{field} has shape \(2,\).*\(3,\)"):
        call(PRIOR, np.ones(2))


@pytest.mark.parametrize("name", CALLS)
def test_shapes_that_broadcast_are_taken(name):
    for shape in [(2, 1), (1,), (0, 3)]:
        found = jax.eval_shape(CALLS[name][0], PRIOR, np.ones(shape))
        chex.assert_shape(found.variance, np.broadcast_shapes(shape, (3,)))


class TestVariants(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True)
    def test_kernels_equal_their_uncompiled_scalar_selves(self):
        x = np.array([0.4, 1.0, 3.0])
        for call, _ in CALLS.values():
            with jax.disable_jit():
                plain = call(Gaussian(PRIOR.mean[2], PRIOR.variance[2]), x[2])
            assert_close([field[2] for field in self.variant(call)(PRIOR, x)], plain, 1e-12)


def test_new_numbers_and_equal_networks_are_not_traced_again():
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=1)
    def score(network, params):
        return hgf.log_likelihood(network, params, np.array([1.0, 0.0, 1.0]))

    compiled = jax.jit(score, static_argnums=0)
    assert len({float(compiled(hgf.binary_hgf(2), {"omega_x2": omega})) for omega in (-1.0, -2.0)}) == 2
    with pytest.raises(AssertionError, match="traced > 1"):
        compiled(hgf.binary_hgf(2, binary_update="mode"), {"omega_x2": -1.0})


def test_filters_do_not_import_chex():
    code = """
import sys, jax, numpy as np, uhgf_jax as hgf
for model, shape in [(hgf.bandit_hgf(5), (2, 5)), (hgf.transition_hgf(3, binary_update="joint"), 2)]:
    jax.eval_shape(lambda: hgf.run_filter(model, {}, np.ones(shape)))
assert "chex" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
