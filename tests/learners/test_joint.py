"""The joint mode of a categorical input."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import uhgf_jax as hgf
from benchmarks.joint import box
from benchmarks.siblings import sequence
from tests.helpers import assert_close, central_differences
from tests.learners.cases import assert_equals_plain_loop, random_case
from tests.plain_loop import PlainFilter
from uhgf_jax import ValueCoupling as Value
from uhgf_jax import VolatilityCoupling as Volatility
from uhgf_jax._runtime import whole_loops
from uhgf_jax._spelling import spelled_for

pytestmark = pytest.mark.usefixtures("strict_broadcasting")
JOINT = {"binary_update": "joint"}
FOUR = hgf.categorical_hgf(4, **JOINT)


def tangled():
    """u0 has several parents, u3 none of its own, two are shared within the row, and a binary input stands beside."""
    nodes = [hgf.CategoricalInput("u", 4), hgf.BinaryInput("y"), *map(hgf.State, [*"abcdev", "tilt", "pair"])]
    edges = [*map(Value, ["u0", "u0", "u1", "u2", "y", "u0", "u3"], [*"abcde", "pair", "pair"])]
    edges += [Value(cell, "tilt") for cell in ("u1", "u2", "u3")]
    return hgf.Network(nodes, [*edges, Volatility("a", "v"), Volatility("e", "v")], update="ehgf", **JOINT)


def tilted():
    nodes = [hgf.CategoricalInput("u", 2), hgf.State("a"), hgf.State("tilt")]
    return hgf.Network(nodes, map(Value, ["u0", "u0", "u1"], ["a", "tilt", "tilt"]), **JOINT)


def sticky():
    """The rows share their parents, but the cells of one row do not."""
    nodes = [hgf.CategoricalInput("u", 2, transitions=True), hgf.State("stay"), hgf.State("leave")]
    edges = map(Value, ["u0_0", "u0_1", "u1_0", "u1_1"], ["stay", "leave", "leave", "stay"])
    return hgf.Network(nodes, edges, on_missing="skip", **JOINT)


@pytest.mark.parametrize(
    "network",
    [FOUR, hgf.transition_hgf(3, tie=False, update="ehgf", **JOINT), tangled(), sticky()],
    ids=["categories", "transitions", "tangled", "sticky"],
)
def test_it_equals_a_plain_loop_with_a_generic_optimiser(network):
    for seed in range(2):
        params, trials = random_case(network, seed)
        alphas = [name for name in params if name.startswith("alpha")]
        params |= zip(alphas, np.random.default_rng(seed).uniform(-1, 2, len(alphas)), strict=True)
        assert_equals_plain_loop(network, params, trials)


@pytest.mark.parametrize(
    ("network", "names"),
    [
        (hgf.transition_hgf(2, update="ehgf", **JOINT), ["omega_logit", "alpha_u_logit"]),
        (tilted(), ["omega_tilt", "omega_a", "alpha_u1_tilt", "alpha_u0_a", "mean0_a"]),
    ],
    ids=["forward", "reverse"],
)
def test_gradients_are_the_plain_loops_and_the_loop_is_compiled_whole(network, names, monkeypatch):
    verdicts, judge = [], whole_loops._is_supported
    monkeypatch.setattr(whole_loops, "_is_supported", lambda program: verdicts.append(judge(program)) or verdicts[-1])
    trials = random_case(network, 0)[1]
    params = {name: network.default_params[name] + 0.5 for name in names}
    gradient = hgf.batch_value_and_grad(network, {name: np.full(2, x) for name, x in params.items()}, trials)[1]
    expected = central_differences(lambda p: np.full(2, PlainFilter(network, p).run(trials)[1]), params)
    assert_close(gradient, expected, 1e-6)
    assert all(verdicts) and bool(verdicts) == whole_loops.is_enabled()


def test_nothing_runs_away_even_in_float32():
    inputs, params = sequence(4, False), box(256)
    with jax.enable_x64(False):
        beliefs = hgf.batch_filter(FOUR, params, inputs)
    means = np.array([beliefs[f"logit{code}"].mean for code in range(4)])
    assert means.dtype == np.float32 and np.abs(means).max() < 50
    expected = PlainFilter(FOUR, {name: x[0] for name, x in params.items()}).run(hgf.Trials(inputs[:30]))[0]
    assert_close(means[0, 0, :30], expected["logit0"][0], 1e-4)


def test_for_binary_inputs_it_is_the_mode():
    joint, mode = (hgf.bandit_hgf(2, coupled=True, volatility="none", binary_update=x) for x in ("joint", "mode"))
    params, trials = random_case(joint, 0)
    assert_close(hgf.run_filter(joint, params, trials), hgf.run_filter(mode, params, trials), 0)


@pytest.mark.parametrize(
    ("edge", "message"),
    [(Value("u0", "c", jnp.tanh), "'joint' needs a linear"), (Value("w", "a"), "'a' is also a value parent of 'w'")],
)
def test_what_it_does_not_cover_is_refused(edge, message):
    nodes = [hgf.CategoricalInput("u", 2), hgf.ContinuousInput("w"), *map(hgf.State, "abcd")]
    with pytest.raises(ValueError, match=message):
        hgf.Network(nodes, [*map(Value, ["u0", "u1", "w"], "abd"), edge], **JOINT)


def test_runaway_advice_names_it_until_it_is_on():
    assert "binary_update='joint'" in hgf.categorical_hgf(3, binary_update="mode")._runaway_advice
    assert "joint" not in FOUR._runaway_advice + hgf.binary_hgf()._runaway_advice
    with spelled_for("flags"):
        assert "--binary-update joint" in hgf.transition_hgf(3)._runaway_advice
