"""Categorical, noisy and soft inputs, noise given per trial, and coupled arms."""

import json
from functools import partial
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import expit, softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.learners.cases import assert_equals_plain_loop, column_for, random_case
from uhgf_jax import ValueCoupling as Value
from uhgf_jax import VolatilityCoupling as Volatility
from uhgf_jax._files.encoding import decode, encode

pytestmark = pytest.mark.usefixtures("strict_broadcasting")
CASES = {case["name"]: case for case in json.loads((Path(__file__).parent / "toolbox_inputs.json").read_text())}
NOISY = hgf.binary_hgf(evidence="noisy", noise="blur", update="ehgf", on_missing="skip")


def every_kind(**options):
    """The categories differ in form, and two vague inputs share a parent."""
    inputs = [hgf.CategoricalInput("c", 3), hgf.ContinuousInput("w", "blur"), hgf.SoftBinaryInput("s")]
    inputs += [hgf.NoisyBinaryInput("y"), hgf.NoisyBinaryInput("z", "blur"), hgf.SoftBinaryInput("t")]
    pairs = ["c0 a", "c1 b", "c2 d", "c1 e", "w e", "s f", "y f", "z g", "t h"]
    edges = [*(Value(*pair.split()) for pair in pairs), Volatility("a", "v"), Volatility("d", "v")]
    return hgf.Network([*inputs, *map(hgf.State, "abdefghv")], edges, **options)


@pytest.mark.parametrize(
    "network",
    [
        every_kind(update="classic"),
        every_kind(update="ehgf", binary_update="mode"),
        hgf.categorical_hgf(4, tie=False, update="refined"),
        hgf.transition_hgf(3, tie=False),
        hgf.transition_hgf(2, update="ehgf", on_missing="skip", binary_update="mode"),
    ],
    ids=["every kind", "every kind, mode", "categorical", "transitions", "transitions, skip"],
)
def test_they_equal_the_plain_loop(network):
    assert decode(json.loads(json.dumps(encode(network)))) == network
    for seed in range(2):
        params, trials = random_case(network, seed)
        params |= {name: 0.1 for name in params if name.startswith("variance0_v")}
        beliefs = assert_equals_plain_loop(network, params, trials)
        chances = beliefs[network.nodes[0].name].predicted_mean
        assert_close(chances.sum(axis=1), np.ones(len(trials)))


@pytest.mark.parametrize("name", ["hgf_categorical_norm", "hgf_categorical_norm_missing"])
def test_the_toolboxs_normalised_categorical_model(name):
    given, inputs = CASES[name]["params"], np.array(CASES[name]["inputs"], float)
    params = {f"{kind}_logit{j}": given[f"{kind}_x2"][j] for kind in ("mean0", "variance0") for j in range(3)}
    params |= {"mean0_vol": given["mean0_x3"], "variance0_vol": given["variance0_x3"], "omega_logit": given["omega"]}
    params |= {"kappa_logit_vol": given["kappa"], "omega_vol": np.log(given["theta"])}
    network = hgf.categorical_hgf(3, tie=["omega", "kappa"], update="classic", on_missing="skip")
    beliefs, expected, seen = hgf.run_filter(network, params, inputs), CASES[name]["expected"], ~np.isnan(inputs)
    assert_close(beliefs["u"].predicted_mean[seen], np.array([x for x in expected["prediction"] if x and x[0]]))
    for ours, theirs in (("logit", "x2"), ("vol", "x3")):
        assert_close(beliefs[ours].mean, np.array(expected[f"mean_{theirs}"]))
        assert_close(beliefs[ours].variance, np.array(expected[f"variance_{theirs}"]))


@pytest.mark.parametrize("name", ["uhgf_binary_pu_missing", "uhgf_binary_pu_tbt_missing"])
def test_a_signal_is_perceived_as_in_the_toolbox(name):
    """From the toolbox's own predictions, since ours part from them: it gains precision from vague signals too."""
    case = CASES[name]
    seen = [k for k, value in enumerate(case["inputs"]) if value is not None]
    inputs, p, z = (
        np.array(x, float)[seen] for x in (case["inputs"], *map(case["expected"].get, ("prediction", "mean_x1")))
    )
    blur = (
        np.array(case["covariates"]["variance_u"], float)[seen]
        if "tbt" in name
        else case["params"]["variance_u"] + 0 * p
    )
    trials = hgf.Trials(inputs, reset=np.ones(len(seen)), covariates={"blur": blur, "logit": np.log(p / (1 - p))})
    params = {"eta0_u": case["params"]["eta0"], "eta1_u": case["params"]["eta1"], "mean0_x2_by_logit": 1.0}
    u = hgf.run_filter(hgf.vary(NOISY, "mean0_x2", "logit"), params, trials)["u"]
    assert_close(u.predicted_mean + u.prediction_error, z)


def test_clear_signals_are_binary_inputs_and_hopeless_ones_teach_nothing():
    inputs, responses = reversals(40), reversals(40, seed=1)
    exact = hgf.binary_hgf(update="ehgf", on_missing="skip")
    clear, hopeless = (hgf.Trials(inputs, responses, covariates={"blur": np.full(40, x)}) for x in (1e-6, 1e14))
    scores = [hgf.log_likelihood(hgf.Agent(each, hgf.UnitSquareSigmoid()), {}, clear) for each in (NOISY, exact)]
    assert_close(*scores)
    x2 = hgf.run_filter(NOISY, {}, hopeless)["x2"]
    assert_close((x2.mean, x2.variance), (x2.predicted_mean, x2.predicted_variance))


def test_coupled_arms_are_one_binary_input_seen_from_two_sides():
    outcomes, choices = reversals(40), reversals(40, seed=1)
    inputs = np.where(choices[:, None] == [0, 1], outcomes[:, None], np.nan)
    coupled = hgf.run_filter(hgf.bandit_hgf(2, coupled=True, update="ehgf", on_missing="skip"), {}, inputs)
    single = hgf.run_filter(hgf.binary_hgf(update="ehgf", on_missing="skip"), {}, np.abs(outcomes - choices))
    assert_close([coupled[name].mean for name in ("arm", "vol")], [single[name].mean for name in ("x2", "x3")])
    assert_close(coupled["u1"].predicted_mean, 1 - single["u"].predicted_mean)


def test_transitions_one_trial_at_a_time_and_in_plots():
    network = hgf.transition_hgf(2, update="ehgf", on_missing="skip", binary_update="mode")
    params, trials = random_case(network, 0)
    scanned, beliefs = hgf.run_filter(network, params, trials), hgf.init_beliefs(network, params)
    for k, row in enumerate(zip(trials.inputs, trials.dt, trials.reset, strict=True)):
        beliefs = hgf.filter_step(network, params, beliefs, *row)
        assert_close(beliefs.nodes, [np.asarray(x)[k] for x in jax.tree.leaves(scanned.nodes)])
    (ax,) = hgf.plots.beliefs(scanned, trials, nodes="u1").axes
    seen = ~np.isnan(trials.inputs[:, 0])
    np.testing.assert_array_equal(ax.lines[0].get_ydata()[seen], trials.inputs[seen, 0] == 1)
    rows = {text.get_text(): text.get_position()[1] for text in hgf.plots.network(network).axes[0].texts}
    assert (rows["u1"], rows["logit0_1"], rows["vol"]) == (0, 1, 2)
    plt.close("all")


def test_drawn_inputs_follow_the_hidden_states():
    inputs = [
        hgf.CategoricalInput("c", 2, transitions=True),
        hgf.SoftBinaryInput("s"),
        hgf.NoisyBinaryInput("y", "blur"),
    ]
    cells = ["c0_0", "c0_1", "c1_0", "c1_1", "s", "y"]
    network = hgf.Network([*inputs, *map(hgf.State, "abdefg")], list(map(Value, cells, "abdefg")))
    means = np.array([0.0, 1.5, 1.0, 0.5, -1.0, 0.7])
    params = {f"mean0_{name}": mean for name, mean in zip("abdefg", means, strict=True)} | {"eta1_y": 10.0}
    params |= {f"{kind}_{name}": x for name in "abdefg" for kind, x in (("variance0", 1e-20), ("omega", -50.0))}
    blur = np.tile([0.01, 0.25], 4000)
    codes, soft, signal = hgf.simulate(
        network, params, hgf.Trials(np.zeros((8000, 3)), covariates={"blur": blur})
    ).inputs.T
    after = [codes[1:][codes[:-1] == code].mean() for code in (0, 1)]
    np.testing.assert_allclose(after, softmax(means[:4].reshape(2, 2), axis=1)[:, 1], atol=0.025)
    assert_close(soft, np.full(8000, expit(-1.0)), 1e-6)
    assert np.mean(signal > 5) == pytest.approx(expit(0.7), abs=0.02)
    assert np.var((signal - 10 * (signal > 5)) / blur**0.5) == pytest.approx(1, abs=0.06)


def test_the_classic_update_breaks_down_on_transitions_where_the_unbounded_one_does_not():
    rng = np.random.default_rng(0)
    params = {"omega_logit": rng.uniform(-8, 0, 256), "omega_vol": rng.uniform(-8, 0, 256)}
    inputs = column_for(hgf.CategoricalInput("u", 3), 200, 0)
    classic, unbounded = (
        np.isfinite(jax.lax.map(partial(hgf.log_likelihood, network, trials=inputs), params)).mean()
        for network in (hgf.transition_hgf(3, update="classic"), hgf.transition_hgf(3))
    )
    assert classic < 0.7 and unbounded == 1


def test_a_noisy_agent_conforms():
    network = hgf.binary_hgf(2, evidence="noisy", noise="blur")
    assert hgf.check_model(hgf.Agent(network, hgf.BinarySoftmax())) is None


@pytest.mark.parametrize(
    ("network", "inputs", "covariates", "message"),
    [
        (hgf.categorical_hgf(3), [0, 3], {}, "is 3 at trial 2.*from 0 to 2.*count from 0"),
        (hgf.transition_hgf(3), [0.5, 1], {}, "is 0.5 at trial 1.*whole number"),
        (hgf.categorical_hgf(3), np.eye(3), {}, r"Give shape \(trials, 1\)"),
        (hgf.binary_hgf(evidence="soft"), [0.2, 80], {}, "is 80 at trial 2.*probability"),
        (NOISY, [0.2, 0.3], {"other": [1, 1]}, "Unknown covariate 'blur'.*noise variance"),
        (NOISY, [0.2, 0.3], {"blur": [1, 0]}, "'blur' is 0 at trial 2.*positive"),
        (NOISY, [0.2, 0.3], {"blur": ["low", "high"]}, "'blur' is text"),
        (hgf.continuous_hgf(noise="blur"), [np.nan, 0.3], {"blur": [np.nan] * 2}, "'blur' is nan at trial 2"),
    ],
)
def test_wrong_data_are_refused(network, inputs, covariates, message):
    with pytest.raises(ValueError, match=message):
        hgf.run_filter(network, {}, hgf.Trials(inputs, covariates=covariates))


def test_wrong_traced_data_mark_the_run():
    nodes = [hgf.CategoricalInput("c", 2), hgf.ContinuousInput("w", "blur"), *map(hgf.State, "abd")]
    network = hgf.Network(nodes, list(map(Value, ["c0", "c1", "w"], "abd")))
    score = jax.jit(
        lambda code, blur: hgf.log_likelihood(network, {}, hgf.Trials([[code, 0.0]], covariates={"blur": [blur]}))
    )
    assert [score(*pair) > -np.inf for pair in ((1.0, 1.0), (2.0, 1.0), (0.5, 1.0), (1.0, -1.0))] == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hgf.categorical_hgf(1), "categories"),
        (lambda: hgf.transition_hgf(1), "states"),
        (lambda: hgf.bandit_hgf(3, coupled=True), "two arms with binary rewards"),
        (lambda: hgf.binary_hgf(noise="blur"), "Add evidence='noisy'"),
        (lambda: hgf.continuous_hgf(noise=0.5), "name of a covariate.*variance_u"),
        (lambda: hgf.Network([hgf.CategoricalInput("u", 2), hgf.State("u1")], []), "Duplicate node names: 'u1'"),
        (lambda: hgf.Network([hgf.CategoricalInput("u", 2), hgf.State("a")], [Value("u0", "a")]), "'u1' has no value"),
        (
            lambda: hgf.Network([hgf.ContinuousInput("u", "blur"), hgf.State("a")], [Volatility("u", "a")]),
            "already gives",
        ),
    ],
)
def test_wrong_models_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
