import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, shared_volatility
from tests.learners.cases import assert_equals_plain_loop, random_case
from uhgf_jax import BinaryInput, ContinuousInput, Network, State
from uhgf_jax import ValueCoupling as Value
from uhgf_jax import VolatilityCoupling as Volatility

pytestmark = pytest.mark.usefixtures("strict_broadcasting")


def mixed(**options):
    """v has value and volatility children, a and u several parents, and the noise of w is learnt."""
    nodes = [ContinuousInput("u"), ContinuousInput("w"), BinaryInput("y"), BinaryInput("z"), *map(State, "abcnvp")]
    edges = [Value("u", "a"), Value("u", "c"), Value("w", "b", jnp.sin), Value("y", "c"), Value("z", "c")]
    edges += [Value("a", "v", jnp.sin), Value("v", "p"), Volatility("w", "n"), Volatility("a", "n")]
    return Network(nodes, [*edges, Volatility("a", "v"), Volatility("b", "v")], **options)


@pytest.mark.parametrize(
    "network",
    [
        mixed(),
        mixed(update="ehgf", on_missing="skip"),
        mixed(update="classic"),
        mixed(binary_update="mode"),
        hgf.jget_hgf(),
        hgf.binary_hgf(2),
        hgf.binary_hgf(binary_update="mode"),
        hgf.bandit_hgf(3, tie=False),
        hgf.bandit_hgf(3, tie=False, update="ehgf"),
        mixed(update="refined"),
        hgf.bandit_hgf(3, tie=False, update="refined"),
    ],
    ids=[
        "mixed",
        "ehgf",
        "classic",
        "mixed mode",
        "jget",
        "two-level binary",
        "mode",
        "bandit",
        "ehgf bandit",
        "refined",
        "refined bandit",
    ],
)
def test_networks_equal_a_plain_reading_of_the_paper(network):
    for seed in range(3):
        params, trials = random_case(network, seed)
        if network.update == "classic":
            params |= {name: 0.05 for name in params if name.startswith("variance0")} | {"omega_w": 0.0}
        assert_equals_plain_loop(network, params, trials)


def test_the_order_of_edges_and_states_changes_nothing():
    network = mixed()
    shuffled = Network([*network.nodes[:3:-1], *network.nodes[:4]], network.edges[::-1])
    params, trials = random_case(network, 0)
    ours, theirs = (hgf.run_filter(each, params, trials) for each in (network, shuffled))
    assert_close([ours[name] for name in ours], [theirs[name] for name in ours], 1e-13)


@st.composite
def networks(draw):
    states = ["s0", "s1", "s2", "s3"][: draw(st.integers(2, 4))]
    inputs = [
        draw(st.sampled_from([BinaryInput, ContinuousInput]))(name) for name in ["u", "w"][: draw(st.integers(1, 2))]
    ]
    edges = [Value(node.name, draw(st.sampled_from(states[:-1]))) for node in inputs]
    couplings = st.sampled_from([Volatility, Value, lambda child, parent: Value(child, parent, jnp.sin)])
    for level, parent in enumerate(states[1:], 1):
        children = draw(st.lists(st.sampled_from(states[:level]), min_size=1, max_size=2, unique=True))
        edges += [draw(couplings)(child, parent) for child in children]
    if isinstance(inputs[0], ContinuousInput) and draw(st.booleans()):
        edges.append(Volatility("u", states[-1]))
    options = {"on_missing": ["predict", "skip"], "binary_update": ["standard", "mode"], "update": ["uhgf", "ehgf"]}
    return Network([*inputs, *map(State, states)], edges, **{k: draw(st.sampled_from(v)) for k, v in options.items()})


@settings(max_examples=6)
@given(networks(), st.integers(0, 1000))
def test_any_graph_has_positive_precisions_and_finite_gradients_and_steps_as_it_scans(network, seed):
    params, trials = random_case(network, seed)
    scanned = assert_equals_plain_loop(network, params, trials)
    assert all((scanned[node.name].precision > 0).all() for node in network.nodes if isinstance(node, State))
    gradient = jax.jit(jax.grad(lambda p: hgf.log_likelihood(network, p, trials)))(params)
    assert np.isfinite(list(gradient.values())).all()
    beliefs = hgf.init_beliefs(network, params)
    for k, row in enumerate(zip(trials.inputs, trials.dt, trials.reset, strict=True)):
        beliefs = hgf.filter_step(network, params, beliefs, *row)
        assert_close(beliefs.nodes, [np.asarray(x)[k] for x in jax.tree.leaves(scanned.nodes)])


def test_steps_compose_in_a_users_own_scan():
    network, inputs = hgf.binary_hgf(2), reversals(30)
    last, _ = jax.lax.scan(lambda b, x: (hgf.filter_step(network, {}, b, x), None), hgf.init_beliefs(network), inputs)
    assert_close(last["x2"].mean, hgf.run_filter(network, {}, inputs)["x2"].mean[-1])


def test_tied_arms_share_one_parameter():
    tied, free = hgf.bandit_hgf(2, volatility="per_arm"), hgf.bandit_hgf(2, volatility="per_arm", tie=False)
    trials = random_case(tied, 0)[1]
    both = {"omega_arm0": -1.0, "omega_arm1": -1.0, "kappa_arm0_vol0": 0.6, "kappa_arm1_vol1": 0.6}
    assert_close(
        hgf.log_likelihood(tied, {"omega_arm": -1.0, "kappa_arm_vol": 0.6}, trials),
        hgf.log_likelihood(free, both, trials),
    )
    names = hgf.bandit_hgf(2, rewards="continuous", tie=["omega"]).default_params
    assert {"omega_arm", "omega_vol", "variance_u0", "variance_u1"} <= set(names)


def test_networks_are_values_and_print_their_graph():
    assert hgf.binary_hgf() == hgf.binary_hgf() != hgf.binary_hgf(defaults={"omega_x2": -2.0})
    assert hash(shared_volatility()) == hash(shared_volatility())
    assert "x2: State, volatility <- x3" in repr(hgf.binary_hgf())
    assert "variance0_x2=0.1 omega_x2=-3" in repr(hgf.binary_hgf())
    assert "omega_arm sets omega_arm0, omega_arm1" in repr(hgf.bandit_hgf(2))
    with pytest.raises(AttributeError, match="cannot change"):
        hgf.binary_hgf().update = "classic"


BASE = [ContinuousInput("u"), State("a"), State("b")]


@pytest.mark.parametrize(
    ("nodes", "edges", "options", "message"),
    [
        (BASE, [Volatility("a", "b"), Value("b", "a")], {}, "cycle: . -> . -> ."),
        (BASE, [Value("a", "a")], {}, "cycle: a -> a"),
        (BASE, [Volatility("u", "a")], {}, "cycle: a -> a.*noise"),
        (BASE, [Volatility("a", "bb")], {}, "Unknown node 'bb'. Did you mean 'b'"),
        ([*BASE, State("a")], [], {}, "Duplicate node names: 'a'"),
        (BASE, [Value("u", "a")], {}, "duplicate edge"),
        (BASE, [Value("b", "u")], {}, "input 'u' cannot be a parent"),
        ([*BASE, BinaryInput("y")], [], {}, "'y' has no value parent"),
        ([*BASE, BinaryInput("y")], [Value("y", "a"), Volatility("y", "b")], {}, "'y' has no noise"),
        (
            [*BASE, *map(State, ["a_b", "b_c", "c"])],
            [Value("a", "b_c"), Value("a_b", "c")],
            {},
            "'alpha_a_b_c' collides",
        ),
        (BASE, [], {"update": "uHGF "}, "Unknown update"),
        (BASE, [], {"tied": {"both": ["omega_a", "rho_b"]}}, "one kind"),
        (BASE, [], {"tied": {"rho_a": ["omega_a", "omega_b"]}}, "'rho_a' collides"),
        (BASE, [], {"defaults": {"variance0_a": 0}}, "variance0_a must be positive"),
    ],
)
def test_bad_graphs_are_refused_by_name(nodes, edges, options, message):
    with pytest.raises(ValueError, match=message):
        Network(nodes, [Value("u", "a"), *edges], **options)


def test_the_refined_update_does_not_climb_without_evidence():
    inputs, params = np.random.default_rng(0).random(100) < 0.9, {"omega_x2": -12.0, "omega_x3": -2.0}
    last = [hgf.run_filter(hgf.binary_hgf(update=name), params, inputs)["x3"].mean[-1] for name in ("uhgf", "refined")]
    assert last == [pytest.approx(9.1, abs=0.1), pytest.approx(1.03, abs=0.01)]
