import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from benchmarks.paper import divergence_from_exact
from tests import plain_loop
from tests.helpers import assert_close, central_differences
from uhgf_jax.kernels import BinaryChild, Gaussian, VolatilityChild, binary_mode_update, refined_update, uhgf_update

pytestmark = pytest.mark.usefixtures("strict_broadcasting")
CHILDREN = st.tuples(st.floats(0.2, 2) | st.floats(-2, -0.2), st.floats(-8, 4), st.floats(1e-3, 2), st.floats(1e-3, 50))


@given(st.floats(-5, 5), st.floats(0.05, 5), st.lists(CHILDREN, min_size=1, max_size=3))
def test_unbounded_update_is_the_papers(mean, variance, children):
    ours = uhgf_update(Gaussian(mean, variance), [VolatilityChild(*child) for child in children])
    assert_close(ours, plain_loop.unbounded(mean, 1 / variance, children), 1e-9)


@given(st.floats(-5, 5), st.floats(0.05, 5), st.lists(CHILDREN, min_size=1, max_size=3))
def test_refined_update_takes_one_more_newton_step(mean, variance, children):
    ours = refined_update(Gaussian(mean, variance), [VolatilityChild(*child) for child in children])
    assert_close(ours, plain_loop.unbounded(mean, 1 / variance, children, refined=True), 1e-9)


@pytest.mark.parametrize(("count", "bound"), [(2, 0.06), (4, 0.09)])
def test_many_children_stay_close_to_the_exact_posterior(count, bound):
    rng, cases = np.random.default_rng(0), 2000
    prior = Gaussian(np.zeros(cases), 1 / rng.uniform(0.5, 2, cases))
    children = []
    for _ in range(count):
        s0, ratio = np.exp(rng.uniform(np.log([[1e-3], [1]]), np.log([[1], [200]]), (2, cases)))
        children.append(VolatilityChild(rng.uniform(0.5, 1.5, cases), rng.uniform(-10, 4, cases), s0, s0 * ratio))
    assert divergence_from_exact(prior, children, uhgf_update(prior, children)).mean() <= bound


@pytest.mark.parametrize("kappa", [0.0, 1e-9, 0.8])
def test_derivatives_hold_at_and_near_kappa_zero(kappa):
    def update(p):
        return uhgf_update(
            Gaussian(p["mean"], p["variance"]), [VolatilityChild(p["kappa"], p["offset"], p["s0"], p["beta"])]
        )

    point = {"mean": 0.3, "variance": 1.5, "kappa": kappa, "offset": -2.0, "s0": 0.1, "beta": 2.0}
    for field in range(2):
        gradient = jax.jit(jax.grad(lambda p, field=field: update(p)[field]))
        assert_close(gradient(point), central_differences(lambda p, field=field: update(p)[field], point), 1e-7)


def test_a_child_with_kappa_zero_or_unobserved_changes_nothing():
    prior, child = Gaussian(0.3, 1.5), VolatilityChild(1.0, -3.0, 0.1, 2.0)
    assert_close(uhgf_update(prior, [child._replace(kappa=0.0)]), prior, 1e-15)
    unseen = VolatilityChild(0.7, -9.0, 0.01, 50.0, observed=False)
    assert_close(uhgf_update(prior, [unseen, child]), uhgf_update(prior, [child]), 1e-13)


@pytest.mark.parametrize(("dtype", "decades"), [(np.float64, 30), (np.float32, 6)])
@pytest.mark.parametrize("update", [uhgf_update, refined_update])
def test_variance_is_positive_and_slopes_finite_for_extreme_arguments(update, dtype, decades):
    rng, cases = np.random.default_rng(1), 50_000
    variance, s0, beta = 10 ** rng.uniform(-decades, decades, (3, cases))
    arguments = [
        x.astype(dtype) for x in (*rng.uniform(-50, 50, (2, cases)), rng.uniform(-5, 5, cases), variance, s0, beta)
    ]

    def total(mean, offset, kappa, variance, s0, beta):
        result = update(Gaussian(mean, variance), [VolatilityChild(kappa, offset, s0, beta)])
        return result.mean.sum() + jax.numpy.log(result.variance).sum(), result

    slopes, result = jax.jit(jax.grad(total, (0, 1, 2), has_aux=True))(*arguments)
    assert result.mean.dtype == dtype
    assert np.all(result.variance > 0)
    assert np.isfinite([*result, *slopes]).all()


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("alpha", [1.0, -0.3, 7.0])
def test_binary_mode_solves_the_mode_equation(alpha, copies):
    grid = np.meshgrid(np.linspace(-50, 50, 201), np.geomspace(1e-8, 1e8, 161), [0.0, 1.0])
    mean, variance, outcome = (x.ravel() for x in grid)
    result = binary_mode_update(Gaussian(mean, variance), [BinaryChild(alpha, alpha * mean, outcome)] * copies)
    sign, logit = 2 * outcome - 1, alpha * np.asarray(result.mean)
    assert_close(result.mean - mean, copies * variance * alpha * sign * expit(-sign * logit), 1e-10)
    np.testing.assert_allclose(
        1 / result.variance, 1 / variance + copies * alpha**2 * expit(logit) * expit(-logit), 1e-10
    )


@given(st.floats(-1e4, 1e4), st.floats(-30, 30))
def test_binary_mode_converges_far_outside_the_usual_range(mean, log_variance):
    variance = np.exp(log_variance)
    mode = float(binary_mode_update(Gaussian(mean, variance), [BinaryChild(1.0, mean, 1.0)]).mean)
    newton_step = (mode - mean - variance * expit(-mode)) / (1 + variance * expit(mode) * expit(-mode))
    assert abs(newton_step) < 1e-12 * (1 + abs(mean))


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("alpha", [0.0, 1.3])
def test_binary_mode_derivatives(alpha, copies):
    @jax.jit
    def summary(p):
        children = [BinaryChild(p["alpha"], p["alpha"] * p["mean"], 1.0)] * copies
        return sum(binary_mode_update(Gaussian(p["mean"], p["variance"]), children))

    point, gradient = {"mean": -4.0, "variance": 3.0, "alpha": alpha}, jax.jit(jax.grad(summary))
    assert_close(gradient(point), central_differences(summary, point), 1e-7)
    assert_close(jax.jit(jax.hessian(summary))(point), central_differences(gradient, point), 1e-6)
