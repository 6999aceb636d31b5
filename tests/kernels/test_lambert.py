import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uhgf_jax import lambert_w0, lambert_w0_exp
from uhgf_jax.kernels._elementary import decaying_exp, log

mpmath.mp.dps = 40
PRECISIONS = pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-14), (np.float32, 1e-6)])


def exact(values, transform=lambda x: x):
    return np.array([float(mpmath.lambertw(transform(mpmath.mpf(float(value)))).real) for value in values])


@PRECISIONS
def test_w0_matches_mpmath_on_its_whole_domain(dtype, tolerance):
    info = np.finfo(dtype)
    tiny, huge = float(info.tiny), float(info.max)
    near_branch = -1 / np.e + np.geomspace(float(info.eps), 0.1, 300)
    parts = (
        np.geomspace(10 * tiny, huge / 2, 600),
        [huge],
        -np.geomspace(10 * tiny, 0.3, 200),
        np.linspace(-0.36, 9, 900),
    )
    z = np.concatenate([*parts, near_branch]).astype(dtype)
    expected, ours = exact(z), lambert_w0(z)
    assert ours.dtype == dtype
    condition = np.maximum(1.0, 1.0 / (1.0 + expected))
    assert np.max(np.abs(ours / expected - 1) / condition) < tolerance


@PRECISIONS
def test_w0_exp_matches_mpmath(dtype, tolerance):
    info = np.finfo(dtype)
    parts = (
        np.linspace(np.log(info.tiny) + 1, 50, 800),
        np.linspace(-6, 8, 800),
        np.geomspace(50, float(info.max) / 2, 300),
    )
    y = np.concatenate(parts).astype(dtype)
    assert np.max(np.abs(lambert_w0_exp(y) / exact(y, mpmath.exp) - 1)) < tolerance


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_special_values(dtype):
    z = np.array([0, np.inf, -1 / np.e, -0.368, -np.inf, np.nan], dtype)
    np.testing.assert_allclose(lambert_w0(z), [0, np.inf, -1, np.nan, np.nan, np.nan], rtol=1e-7)
    y = np.array([-np.inf, -1e30, np.inf, np.nan], dtype)
    np.testing.assert_array_equal(lambert_w0_exp(y), [0, 0, np.inf, np.nan])
    np.testing.assert_allclose(jax.vmap(jax.grad(lambert_w0_exp))(y[:3]), [0, 0, 1])


@pytest.mark.parametrize("z", [-0.36, -0.1, 0.0, 1e-9, 0.5, 3.0, 40.0, 1e30])
def test_w0_derivatives(z):
    step = mpmath.mpf(max(abs(z), 1)) * mpmath.mpf("1e-12")
    for order, derivative in ((1, jax.grad(lambert_w0)), (2, jax.hessian(lambert_w0))):
        assert derivative(z) == pytest.approx(
            float(mpmath.diff(mpmath.lambertw, z, order, h=step).real), rel=1e-11, abs=0
        )


@given(st.floats(-600, 1e12))
def test_w0_exp_solves_its_equation_with_the_implicit_derivatives(y):
    w = float(lambert_w0_exp(y))
    assert w + np.log(w) == pytest.approx(y, rel=1e-14, abs=1e-14)
    assert jax.grad(lambert_w0_exp)(y) == pytest.approx(w / (1 + w), rel=1e-14, abs=0)
    assert jax.hessian(lambert_w0_exp)(y) == pytest.approx(w / (1 + w) ** 3, rel=1e-12, abs=0)


def test_integers_are_taken_as_floats():
    np.testing.assert_allclose([lambert_w0(1), lambert_w0_exp(0)], 0.5671432904097838, rtol=1e-15)


def test_vectorising_exp_and_log_are_as_exact_as_the_library_ones():
    x = np.random.default_rng(0).uniform(-700, 700, 20000) * np.geomspace(1e-6, 1, 20000)
    np.testing.assert_allclose(decaying_exp(x), np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(log(np.exp(x)), np.log(np.exp(x)), rtol=1e-15)
