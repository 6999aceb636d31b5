"""Random parameters and trials for any network, and its comparison with the plain loop."""

import math

import jax.numpy as jnp
import numpy as np

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from tests.plain_loop import PlainFilter

SINE = {jnp.sin: (math.sin, math.cos, lambda x: -math.sin(x))}


def column_for(node, length, seed):
    rng, outcomes = np.random.default_rng(seed), reversals(length, seed)
    if isinstance(node, hgf.CategoricalInput):
        cycle = (np.arange(length) * np.where(np.arange(length) // 40 % 2, -1, 1)) % node.categories
        return np.where(rng.random(length) < 0.6, cycle, rng.integers(node.categories, size=length))
    if isinstance(node, hgf.ContinuousInput):
        return 0.3 * walk(length, seed=seed)
    blurred = outcomes + 0.4 * np.random.default_rng(seed + 100).normal(size=length)
    return {hgf.BinaryInput: outcomes, hgf.SoftBinaryInput: blurred.clip(0, 1), hgf.NoisyBinaryInput: blurred}[
        type(node)
    ]


def random_case(network, seed, length=25):
    rng = np.random.default_rng(seed)
    params = {name: value + rng.uniform(-0.1, 0.1) for name, value in network.default_params.items()}
    params |= {name: rng.uniform(-4, -1) for name in params if name.startswith("omega")}
    params |= {name: rng.uniform(0.2, 0.5) for name in params if name.startswith("alpha")}
    nodes = [node for node in network.nodes if not isinstance(node, hgf.State)]
    columns = [column_for(node, length, seed + i) for i, node in enumerate(nodes)]
    inputs = np.where(rng.random((length, len(columns))) < 0.25, np.nan, np.transpose(columns))
    inputs[5] = np.nan
    dt, blur = rng.uniform(0.5, 1.5, length), rng.uniform(0.05, 1.0, length)
    covariates = {"blur": np.where(np.arange(length) == 5, np.nan, blur)} if "blur" in repr(network) else {}
    return params, hgf.Trials(inputs, dt=dt, reset=np.arange(length) == 15, covariates=covariates)


def assert_equals_plain_loop(network, params, trials):
    expected, total = PlainFilter(network, params, SINE).run(trials)
    beliefs = hgf.run_filter(network, params, trials)
    assert_close({name: np.array([beliefs[name].mean, beliefs[name].variance]) for name in expected}, expected, 1e-9)
    assert_close(-beliefs.surprise.sum(), total, 1e-9)
    return beliefs
