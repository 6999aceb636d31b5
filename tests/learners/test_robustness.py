import jax
import numpy as np
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, shared_volatility
from tests.learners.cases import random_case
from uhgf_jax._runtime.versions import enable_x64

POINTS = 8192
WIDE, USUAL = ((-40, 20), (-5, 5)), ((-20, 6), (0, 3))
NETWORK = hgf.continuous_hgf()
PARAMS = {"mean0_x1": 5.0, "variance0_x1": 200.0, "variance_u": 1000.0, "omega_x1": 2.0, "omega_x2": -1.0}


def points(network, omegas, kappas):
    rng = np.random.default_rng(0)
    ranges = {name: {"omega": omegas, "kappa": kappas}.get(name[:5]) for name in network.default_params}
    return {name: rng.uniform(*bounds, POINTS) for name, bounds in ranges.items() if bounds}


@pytest.mark.parametrize(
    ("network", "box", "x64"),
    [
        (NETWORK, WIDE, True),
        (NETWORK, (WIDE[0], (0, 0)), True),
        (NETWORK, USUAL, False),
        (hgf.continuous_hgf(3), USUAL, True),
        (hgf.binary_hgf(), USUAL, True),
        (hgf.binary_hgf(binary_update="mode"), USUAL, True),
        (hgf.jget_hgf(), USUAL, True),
        (shared_volatility(), USUAL, True),
        (hgf.continuous_hgf(update="refined"), WIDE, True),
        (hgf.continuous_hgf(update="refined"), USUAL, False),
    ],
    ids=[
        "wide",
        "kappa 0",
        "float32",
        "three levels",
        "binary",
        "mode",
        "jget",
        "shared",
        "refined wide",
        "refined float32",
    ],
)
def test_every_point_of_the_box_is_valid_with_a_finite_gradient(network, box, x64, series):
    inputs = np.c_[series, series[::-1]][:, : len(network.input_names)]
    params = points(network, *box)
    if network.binary_inputs[0]:
        inputs = inputs > np.median(inputs)
    else:
        settings = {"mean0_x1": series[0], "mean0_a": series[0], "mean0_b": series[-1]}
        settings |= dict.fromkeys(["variance0_x1", "variance0_a", "variance0_b", "variance_u", "variance_w"], 100.0)
        params |= {name: value for name, value in settings.items() if name in network.default_params}
    with enable_x64(x64):
        # A finite likelihood means that every variance was positive and finite on every trial.
        values, gradients = hgf.batch_value_and_grad(network, params, inputs)
    assert values.dtype == (np.float64 if x64 else np.float32)
    assert np.isfinite([values, *gradients.values()]).all()


@pytest.mark.parametrize(
    "network",
    [
        hgf.bandit_hgf(3, update="refined"),
        hgf.transition_hgf(3),
        hgf.binary_hgf(evidence="noisy", noise="blur"),
        hgf.binary_hgf(evidence="soft", binary_update="mode"),
    ],
    ids=["refined bandit", "transitions", "noisy", "soft"],
)
def test_many_children_and_vague_inputs_are_as_safe(network):
    trials = random_case(network, 0, length=160)[1].replace(reset=None)
    params = {name: values[:512] for name, values in points(network, *WIDE).items()}
    # One point after another, which compiles in a third of a batch's time.
    results = jax.lax.map(jax.value_and_grad(lambda p: hgf.log_likelihood(network, p, trials)), params)
    assert np.isfinite(jax.tree.leaves(results)).all()


@pytest.mark.parametrize(("box", "x64"), [(WIDE, True), (USUAL, False)])
def test_forward_mode_and_precisions_are_as_safe(box, x64, series):
    params = points(NETWORK, *box)
    network = hgf.continuous_hgf(defaults={"mean0_x1": series[0], "variance0_x1": 100.0, "variance_u": 100.0})
    with enable_x64(x64):
        assert np.isfinite(jax.tree.leaves(hgf.batch_value_and_grad(network, params, series))).all()
        beliefs = jax.device_get(hgf.batch_filter(network, params, series))
    assert all(np.all((beliefs[name].precision > 0) & (beliefs[name].precision < np.inf)) for name in ("x1", "x2"))


@pytest.mark.parametrize("box", [((-8, -1), (-10, 0)), ((-11, 5), (-14, 2))], ids=["demo", "prior"])
def test_the_mode_update_does_not_run_away_where_the_standard_one_does(box):
    rng = np.random.default_rng(0)
    params = {name: rng.uniform(*bounds, 2048) for name, bounds in zip(("omega_x2", "omega_x3"), box, strict=True)}

    def runaways(binary_update):
        beliefs = hgf.batch_filter(hgf.binary_hgf(binary_update=binary_update), params, reversals(320))
        return np.mean(~(np.abs(beliefs["x2"].mean).max(axis=1) <= 50))

    assert runaways("standard") > 0.1
    assert runaways("mode") == 0


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-9), (False, 2e-3)])
def test_rescaled_data_give_rescaled_beliefs(scale, x64, tolerance, series):
    scaled = PARAMS | {"mean0_x1": 5 * scale, "omega_x1": 2 + 2 * np.log(scale)}
    scaled |= {name: PARAMS[name] * scale**2 for name in ("variance0_x1", "variance_u")}
    plain = hgf.run_filter(NETWORK, PARAMS, series)
    with enable_x64(x64):
        ours = jax.device_get(hgf.run_filter(NETWORK, scaled, series * scale))
    rescaled = ours["x1"].mean / scale, ours["x1"].variance / scale**2, ours["x2"].mean, ours["x2"].variance
    assert_close(rescaled, (plain["x1"].mean, plain["x1"].variance, plain["x2"].mean, plain["x2"].variance), tolerance)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("network", [NETWORK, hgf.jget_hgf(1)], ids=["two levels", "learnt noise"])
def test_degenerate_series(network, x64):
    outlier = np.random.default_rng(0).normal(size=5000)
    outlier[100] = 1e6
    score = jax.jit(jax.value_and_grad(lambda p, x: hgf.log_likelihood(network, p, x)))
    with enable_x64(x64):
        for inputs in (np.full(5000, 3.0), np.zeros(5000), outlier):
            assert np.isfinite(jax.tree.leaves(score({"omega_x1": -2.0}, inputs))).all()
        assert jax.tree.leaves(score({"omega_x1": -2.0}, np.full(5000, np.nan))) == [0, 0]


def test_one_trial():
    expected = -0.5 * (np.log(2 * np.pi * (1200 + np.exp(2))) + 4 / (1200 + np.exp(2)))
    assert_close(hgf.log_likelihood(NETWORK, PARAMS, [7.0]), expected)


def test_a_million_trials_keep_their_digits_even_in_float32(series):
    inputs = np.resize(series, 1_000_000)
    score = jax.jit(jax.value_and_grad(lambda omega, x: hgf.log_likelihood(NETWORK, PARAMS | {"omega_x1": omega}, x)))
    exact = score(2.0, inputs)
    with enable_x64(False):
        rounded = score(2.0, inputs)
    assert np.isfinite(exact).all()
    assert_close(rounded[0], exact[0], 1e-6)
