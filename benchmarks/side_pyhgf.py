"""pyhgf's side of the comparison. It runs in an environment of its own, in each form that might be its fastest."""

import time
from functools import partial

from pyhgf.model import Network  # before JAX, which pyhgf configures

# isort: split
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from benchmarks import workloads as w

jax.config.update("jax_enable_x64", True)
# The faster of one core and two. Each of PyMC's processes compiles anew, which only the longer run repays.
PYMC_CORES = {"continuous": 1, "binary": 2}


def build(kind, model):
    network = kind(mean_field_updates=True, precision_clipping_value=1e-3)
    if model == "continuous":
        network.add_nodes(precision=1 / w.NOISE, expected_precision=1 / w.NOISE)
    else:
        network.add_nodes(kind="binary-state")
    links = {"value_children": 0}, {"volatility_children": 1}
    for link, (mean, variance), omega in zip(links, w.INITIAL[model], w.POINT[model], strict=True):
        network.add_nodes(**link, mean=mean, precision=1 / variance, tonic_volatility=omega)
    return network


def scanner(model):
    """pyhgf's own step in a scan that keeps only what `keep` returns."""
    network = build(Network, model).create_belief_propagation_fn()

    def scan(keep, omegas, inputs):
        def step(attributes, value):
            attributes, _ = network.scan_fn(attributes, ((value,), (1,), 1.0, None))
            return attributes, keep(attributes, value)

        attributes = jax.tree.map(lambda leaf: leaf, network.attributes)
        attributes[1]["tonic_volatility"], attributes[2]["tonic_volatility"] = omegas[0], omegas[1]
        return jax.lax.scan(step, attributes, inputs)[1]

    return scan


def input_likelihood(model):
    def score(attributes, value):
        if model == "continuous":
            return norm.logpdf(
                value, attributes[1]["expected_mean"], jnp.sqrt(1 / attributes[1]["expected_precision"] + w.NOISE)
            )
        return jnp.log(jnp.where(value == 1, attributes[0]["expected_mean"], 1 - attributes[0]["expected_mean"]))

    scan = scanner(model)
    return lambda omegas, inputs: scan(score, omegas, inputs).sum()


def forward_value_and_grad(function):
    return lambda *arguments: jax.jacfwd(lambda *given: (function(*given),) * 2, has_aux=True)(*arguments)[::-1]


def warm_forms(work, model):
    inputs, likelihood = w.subject(model)[0], input_likelihood(model)
    modes = {"reverse": jax.value_and_grad(likelihood), "forward": forward_value_and_grad(likelihood)}
    point, series, many = jax.device_put((np.array(w.POINT[model]), inputs, w.grid(model)))
    if work == "gradient":
        return {name: (partial(jax.jit(both), point, series), np.hstack) for name, both in modes.items()}
    if work == "trajectory":
        from pyhgf.rshgf import Network as RustNetwork

        def in_rust():
            return build(RustNetwork, model).input_data(inputs)

        in_jax = jax.jit(partial(scanner(model), lambda attributes, _: attributes))
        return {
            "JAX": (partial(in_jax, point, series), lambda nodes: nodes[2]["mean"]),
            "Rust": (in_rust, lambda network: network.node_trajectories[2]["mean"]),
        }

    def mapped(function, chunk, omegas, inputs):
        if chunk is None:
            return jax.vmap(function, (0, None))(omegas, inputs)
        return jax.lax.map(lambda pair: function(pair, inputs), omegas, batch_size=chunk)

    if work == "batch":
        forms = {"vmap": (likelihood, None), "chunks": (likelihood, 256)}
    else:
        forms = {"forward vmap": (modes["forward"], None)} | {
            f"{name} chunks": (both, 256) for name, both in modes.items()
        }
    return {
        name: (
            partial(jax.jit(partial(mapped, *form)), many, series),
            lambda r: np.column_stack(jax.tree.leaves(r))[::97],
        )
        for name, form in forms.items()
    }


def fitted_likelihood(model):
    """Of unconstrained parameters, inputs and responses."""
    if model == "continuous":
        likelihood = input_likelihood(model)
        return lambda position, inputs, _: likelihood(position, inputs)
    scan = scanner(model)

    def of_responses(position, inputs, responses):
        p = scan(lambda attributes, _: attributes[0]["expected_mean"], position, inputs)
        return jax.nn.log_sigmoid((2 * responses - 1) * jnp.exp(position[2]) * jnp.log(p / (1 - p))).sum()

    return of_responses


def fit_all(model):
    from scipy.optimize import minimize

    subjects, start = [w.subject(model, seed) for seed in range(w.SUBJECTS)], time.perf_counter()
    likelihood, (centre, scale) = fitted_likelihood(model), np.transpose(w.PRIORS[model])
    both = forward_value_and_grad(lambda x, *data: -likelihood(x, *data) - norm.logpdf(x, centre, scale).sum())
    packed = jax.jit(lambda *arguments: jnp.hstack(both(*arguments)))

    def objective(position, *data):
        values = np.asarray(packed(position, *data))
        return values[0], values[1:]

    log_joints = [
        -np.nanmin([minimize(objective, first, data, "L-BFGS-B", jac=True).fun for first in w.starts(model)])
        for data in jax.device_put(subjects)
    ]
    return {"seconds": time.perf_counter() - start, "log_joints": log_joints}


def sample(model):
    import arviz
    import pymc
    from pytensor import wrap_jax

    start = time.perf_counter()
    likelihood, data = fitted_likelihood(model), w.subject(model)
    with pymc.Model():
        position = pymc.Normal("position", *np.transpose(w.PRIORS[model]))
        pymc.Potential("likelihood", wrap_jax(lambda x: likelihood(x, *data))(position))
        settings = {"tune" if name == "warmup" else name: value for name, value in w.NUTS.items()}
        draws = pymc.sample(**settings, cores=PYMC_CORES[model], mp_ctx="spawn", random_seed=0, progressbar=False)
    seconds, means = time.perf_counter() - start, draws.posterior["position"].mean(("chain", "draw")).values
    return {"seconds": seconds, "ess": float(arviz.ess(draws)["position"].min()), "means": means.tolist()[:2]}


def first_gradient(model):
    call, read = warm_forms("gradient", model)["forward"]
    return {"numbers": read(call()).tolist(), "version": f"JAX {jax.__version__} on {jax.default_backend()}"}


if __name__ == "__main__":
    w.serve(warm_forms, {"map": fit_all, "nuts": sample, "first": first_gradient}, jax.block_until_ready)
