"""Like nodes are updated as arrays, and a bandit's one input a trial is exploited. Neither may change a number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import log_softmax

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences
from tests.learners.cases import SINE, assert_equals_plain_loop, random_case
from tests.plain_loop import PlainFilter
from uhgf_jax import ValueCoupling as Value
from uhgf_jax import VolatilityCoupling as Volatility
from uhgf_jax._learners.hgf import siblings

pytestmark = pytest.mark.usefixtures("strict_broadcasting")


def cues(**options):
    """Two interleaved groups and an odd one out, under shared value, volatility and noise parents."""
    nodes, edges = [hgf.BinaryInput("odd"), *map(hgf.State, ["lone", "bias", "trend", "v", "n"])], []
    for i in range(5):
        nodes += [hgf.BinaryInput(f"y{i}"), hgf.ContinuousInput(f"w{i}"), hgf.State(f"a{i}"), hgf.State(f"b{i}")]
        edges += [Value(f"y{i}", f"a{i}"), Value(f"y{i}", "bias"), Volatility(f"a{i}", "v")]
        edges += [Value(f"w{i}", f"b{i}", jnp.sin), Value(f"b{i}", "trend"), Volatility(f"w{i}", "n")]
    return hgf.Network(nodes, [*edges, Value("odd", "lone"), Volatility("lone", "v")], **options)


def one_a_trial(trials):
    choices = np.random.default_rng(0).integers(trials.inputs.shape[1], size=len(trials))
    chosen = choices[:, None] == np.arange(trials.inputs.shape[1])
    return trials.replace(inputs=np.where(chosen, trials.inputs, np.nan), responses=choices)


def test_groups_equal_the_plain_loop():
    network = cues(update="ehgf", binary_update="mode")
    assert len(network._stacked) == 4
    params, trials = random_case(network, 0)
    assert_equals_plain_loop(network, params, trials)


def test_groups_have_the_draws_and_every_field_of_scalar_nodes(monkeypatch):
    tied = {"renamed": ["variance0_arm0"]}  # or it would be an equal network, and be given the same compiled code
    together = hgf.bandit_hgf(5, "continuous", tie=False, update="classic")
    monkeypatch.setattr(siblings, "FEWEST_STACKED", 99)
    apart = hgf.bandit_hgf(5, "continuous", tie=False, update="classic", tied=tied)
    assert together._stacked and not apart._stacked
    drawn = [hgf.simulate(each, {"omega_arm3": -2.0}, 12, seed=1) for each in (together, apart)]
    assert_close(*drawn, 1e-12)
    assert_close(*(hgf.run_filter(each, {"omega_arm3": -2.0}, drawn[0].inputs) for each in (together, apart)), 1e-12)


@pytest.mark.parametrize(
    "network",
    [
        hgf.bandit_hgf(2, tie=False),
        hgf.bandit_hgf(6, "continuous", tie=False, update="classic"),
        hgf.bandit_hgf(5, volatility="per_arm", tie=False, on_missing="skip"),
        hgf.bandit_hgf(2, coupled=True, binary_update="mode", update="ehgf"),
    ],
    ids=["two", "six shared", "five per arm", "coupled mode"],
)
def test_one_input_a_trial_equals_the_general_path_and_the_plain_loop(network):
    params, every = random_case(network, 1)
    params |= {name: 0.05 for name in params if name.startswith("variance0")}
    trials = one_a_trial(every)
    assert network._suited_to(trials.inputs) != network == network._suited_to(every.inputs)
    general = assert_equals_plain_loop(network, params, trials)  # run_filter is never specialised
    assert_close(hgf.pointwise_log_likelihood(network, params, trials), -general.surprise)


@pytest.mark.parametrize("count", [2, 5], ids=["forward", "reverse"])
def test_a_cohorts_choices_among_many_arms_have_the_plain_loops_gradient(count):
    network = hgf.bandit_hgf(5, volatility="per_arm", update="ehgf")
    agent = hgf.Agent(network, hgf.Softmax(stickiness=True))
    free = {"omega_arm": -1.5, "stickiness": 0.4, "beta": 3.0, "kappa_arm_vol": 0.8, "mean0_vol": 0.5}
    free = dict(list(free.items())[:count])
    series = [one_a_trial(random_case(network, seed)[1]).replace(reset=None) for seed in range(2)]
    series[1] = jax.tree.map(lambda column: column[::-1], series[1])

    def plain(params, trials):
        params = agent.default_params | params
        means = np.array([PlainFilter(network, params, SINE).run(trials)[0][f"arm{i}"][0] for i in range(5)]).T
        logits = params["beta"] / (1 + np.exp(-np.r_[np.zeros((1, 5)), means[:-1]]))
        choices, rows = trials.responses.astype(int), np.arange(len(trials))
        logits[rows[1:], choices[:-1]] += params["stickiness"]
        return log_softmax(logits, axis=1)[rows, choices].sum()

    scores, gradients = jax.jit(lambda p: hgf.batch_value_and_grad(agent, p, hgf.Cohort(series)))(free)
    assert_close(scores, np.array([plain(free, trials) for trials in series]))
    assert_close(gradients, central_differences(lambda p: np.array([plain(p, one) for one in series]), free), 1e-6)


@pytest.mark.parametrize(
    "build",
    [lambda n: hgf.bandit_hgf(n, volatility="per_arm"), hgf.bandit_hgf, hgf.categorical_hgf, hgf.transition_hgf],
    ids=["per arm", "shared", "categorical", "transitions"],
)
def test_the_program_does_not_grow_with_the_siblings(build):
    def operations(count):
        agent = hgf.Agent(build(count), hgf.Softmax())
        trials = hgf.Trials(np.zeros((3, len(agent.learner._columns))), np.zeros(3))
        return jax.jit(lambda p: hgf.log_likelihood(agent, p, trials)).lower({"beta": 1.0}).as_text().count("\n")

    # Where JAX has no stack primitive, a response's arms are not rolled into a vector.
    rolled = "stack" in str(jax.make_jaxpr(lambda x: jnp.stack([x, x]))(0.0))
    assert operations(18) < (1.02 if rolled else 1.5) * operations(9)
