import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from uhgf_jax._runtime import whole_loops


def matrix(*arguments, plain):
    finished = subprocess.run(
        [sys.executable, "-m", "tests.runtime.matrix", *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"UHGF_PLAIN": str(int(plain))} | ({} if plain else {"XLA_FLAGS": ""}),
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, finished.stderr[-3000:]
    return json.loads(finished.stdout)


@pytest.mark.parametrize("size", ["small", "large"])
def test_every_entry_point_under_every_transformation_equals_the_plain_path(size):
    whole, plain = matrix(size, "closed", "passed", plain=False), matrix(size, "passed", plain=True)
    assert whole.pop("marked") == (jaxlib.__version__ in whole_loops._TESTED_JAXLIBS)
    assert not plain.pop("marked")
    assert len(whole) == 2 * len(plain) == 2 * (6 * 6 + 1)
    for case, values in whole.items():
        assert np.isfinite(values).all(), case
        np.testing.assert_allclose(values, plain[case.replace("closed", "passed")], 1e-9, err_msg=case)


def is_marked(function, *arguments):
    return "xla_cpu_small_call" in jax.jit(function).lower(*arguments).as_text()


def test_an_untested_jaxlib_takes_the_plain_path(monkeypatch):
    monkeypatch.delenv("UHGF_PLAIN", raising=False)
    monkeypatch.setattr(whole_loops, "_TESTED_JAXLIBS", (jaxlib.__version__,))
    assert is_marked(lambda x: whole_loops.call_whole(jnp.sin, x), 1.0)
    monkeypatch.setattr(jaxlib, "__version__", "99.0.0")
    assert not is_marked(lambda x: whole_loops.call_whole(jnp.sin, x), 1.0)


@pytest.mark.parametrize("params", [{"omega_x2": -2.0}, hgf.binary_hgf().default_params], ids=["forward", "reverse"])
def test_a_volatile_network_over_closed_over_data_equals_the_plain_path(monkeypatch, params):
    def compute(length):
        inputs = np.r_[reversals(1300), np.full(length - 1300, np.nan)]
        return jax.jit(jax.value_and_grad(lambda p: hgf.log_likelihood(hgf.binary_hgf(), p, inputs)))(params)

    whole = compute(1300)
    monkeypatch.setenv("UHGF_PLAIN", "1")
    assert_close(whole, compute(1301), 1e-10)  # another length, so that it is traced again


def test_arguments_that_only_xla_finds_unused_constant_or_repeated_do_not_abort_the_process():
    table = walk(3000)

    def loop(rate, idle, rows, again):
        def advance(x, row):
            return jnp.sin(rate * x + row) + jnp.where(jnp.array(False) & (row > 0), idle, 0.0) + table[7], None

        return jax.lax.scan(advance, again[0], 0.1 * rows)[0]

    for transform in (lambda f, _: f, jax.value_and_grad, jax.jacfwd, jax.hessian):
        whole = jax.jit(transform(lambda *x: whole_loops.call_whole(loop, *x, table, table), (0, 1)))
        assert_close(whole(0.5, 2.0), transform(lambda *x: loop(*x, table, table), (0, 1))(0.5, 2.0))


@pytest.mark.parametrize(("size", "lanes"), [(3, 2), (20, 64)])
def test_sums_softmaxes_and_matrix_products_stay_in_the_whole_loop(size, lanes):
    matrix, rows = 0.1 * walk(size, size), walk(7, size)

    def loop(rate, rows):
        def advance(x, row):
            grid = jnp.einsum("ij,jk,k->ik", matrix, matrix * rate, x)
            return jax.nn.softmax(matrix @ x + rate * row) + grid.min(axis=0) * jnp.prod(jnp.cos(x)), None

        return jax.lax.scan(advance, rows[0], rows)[0].sum()

    def batch(call):
        return jax.vmap(lambda rate: call(jax.value_and_grad(loop), rate, rows))

    rates = np.linspace(0, 1, lanes)
    assert_close(jax.jit(batch(whole_loops.call_whole))(rates), jax.jit(batch(lambda f, *x: f(*x)))(rates))
    marked = is_marked(lambda rate: whole_loops.call_whole(jax.grad(loop), rate, rows), 0.5)
    assert marked == whole_loops.is_enabled()


def test_an_implicit_root_in_a_users_loop_works():
    def root(a):
        return jax.lax.custom_root(lambda x: x * x - a, a, lambda _, x: jnp.sqrt(x), lambda g, y: y / g(1.0))

    assert_close(jax.jit(jax.value_and_grad(lambda a: whole_loops.call_whole(root, a)))(4.0), (2.0, 0.25))


@pytest.mark.skipif(not whole_loops.is_enabled(), reason="XLA's fusion is known on tested jaxlibs only")
def test_a_reverse_gradients_program_grows_no_faster_than_its_volatility_levels():
    def operations(levels):
        network, params = (
            hgf.continuous_hgf(levels),
            dict.fromkeys(("omega_x1", "omega_x2", "variance_u", "mean0_x1"), 1.0),
        )
        gradient = jax.jit(jax.grad(lambda params, inputs: hgf.log_likelihood(network, params, inputs)))
        return gradient.lower(params, walk(8)).compile().as_text().count(" multiply(")

    assert operations(6) < 5.5 * operations(2)  # 7 times, if XLA is left to repeat cotangents
