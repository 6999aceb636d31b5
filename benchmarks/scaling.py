"""How cost grows: with gradients, trials, batch size and nodes. Run as `python -m benchmarks.scaling`."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import numpy as np

import uhgf_jax as hgf
from benchmarks.common import ratio
from benchmarks.paper import STANDARD

jax.config.update("jax_enable_x64", True)
NETWORK, SERIES = hgf.continuous_hgf(defaults=STANDARD), hgf.example_series().inputs


def score(params, inputs):
    return hgf.log_likelihood(NETWORK, params, inputs)


def gradient_cost(names):
    arguments = jax.device_put(({name: np.float64(NETWORK.default_params[name]) for name in names}, SERIES))
    both, value = jax.jit(jax.value_and_grad(score)), jax.jit(score)
    return ratio(lambda: both(*arguments), lambda: value(*arguments))


def omegas(count):
    return dict(zip(("omega_x1", "omega_x2"), np.random.default_rng(0).uniform(-16, 2, (2, count)), strict=True))


def million_sets():
    return hgf.batch_value_and_grad(NETWORK, omegas(1_000_000), SERIES)


def million_trials():
    return jax.grad(score)(NETWORK.default_params, np.resize(SERIES, 1_000_000))


def peak_gigabytes(work):
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(work()))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def compile_seconds(network):
    inputs, seconds = np.zeros((320, len(network.input_names))), []
    params = {name: value for name, value in network.default_params.items() if name.startswith("omega")}
    for transform in (lambda function: function, jax.value_and_grad):
        start = time.perf_counter()
        jax.jit(transform(lambda p, x: hgf.log_likelihood(network, p, x))).lower(params, inputs).compile()
        seconds.append(time.perf_counter() - start)
    return seconds


def main():
    print(f"JAX {jax.__version__} on {jax.default_backend()}")
    # Each in a process of its own, started while this one is still small, so that the peak is its own.
    for work in (million_sets, million_trials):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            peak = pool.submit(peak_gigabytes, work).result()
        print(f"peak memory, gradient of a {work.__name__.replace('_', ' ')}: {peak:.2f} GB")
    usual = ["omega_x1", "omega_x2", "variance_u", "kappa_x1_x2"]
    usual += [f"{kind}_{state}" for kind in ("mean0", "variance0") for state in ("x1", "x2")]
    for names in (usual[:2], usual[:3], usual[:4], usual, list(NETWORK.default_params)):
        print(f"value and gradient over value, {len(names)} parameters: {gradient_cost(names):.1f}x")
    both, long = jax.jit(jax.value_and_grad(score)), np.resize(SERIES, 320_000)
    print(
        f"320,000 over 32,000 trials: {ratio(lambda: both(STANDARD, long), lambda: both(STANDARD, long[:32_000])):.1f}x"
    )
    large, small = (
        lambda sets=sets: hgf.batch_log_likelihood(NETWORK, sets, SERIES) for sets in (omegas(200_000), omegas(20_000))
    )
    print(f"200,000 over 20,000 parameter sets: {ratio(large, small, 3):.1f}x")
    # A chain has the most volatility updates that its size allows, and a bandit the most volatility children.
    for kind, sizes in ((hgf.continuous_hgf, (11, 24, 49)), (hgf.bandit_hgf, (6, 12, 25))):
        for network in map(kind, sizes):
            value, both = compile_seconds(network)
            print(f"compiling {kind.__name__}, {len(network.nodes)} nodes: {value:.1f} s, with gradient {both:.1f} s")


if __name__ == "__main__":
    main()
