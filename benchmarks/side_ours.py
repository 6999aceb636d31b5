"""This library's side of the comparison, through its public interface."""

import time
from functools import partial

import jax
import numpy as np

import uhgf_jax as hgf
from benchmarks import workloads as w

jax.config.update("jax_enable_x64", True)
STATES = {"continuous": ("x1", "x2"), "binary": ("x2", "x3")}


def network_for(model):
    fixed = {"variance_u": w.NOISE} if model == "continuous" else {}
    for state, (mean, variance) in zip(STATES[model], w.INITIAL[model], strict=True):
        fixed |= {f"mean0_{state}": mean, f"variance0_{state}": variance}
    return (hgf.continuous_hgf if model == "continuous" else hgf.binary_hgf)(defaults=fixed)


def named(model, omegas):
    return {f"omega_{state}": omegas[..., column] for column, state in enumerate(STATES[model])}


def warm_forms(work, model):
    network, inputs = network_for(model), w.subject(model)[0]
    arguments = jax.device_put((np.array(w.POINT[model]), inputs))
    many = named(model, w.grid(model))
    if work == "gradient":
        both = jax.jit(jax.value_and_grad(lambda omegas, x: hgf.log_likelihood(network, named(model, omegas), x)))
        return {"ours": (lambda: both(*arguments), np.hstack)}
    if work == "trajectory":
        run = jax.jit(lambda omegas, x: hgf.run_filter(network, named(model, omegas), x))
        return {"ours": (lambda: run(*arguments), lambda beliefs: beliefs[STATES[model][1]].mean)}
    if work == "batch":
        return {"ours": (lambda: hgf.batch_log_likelihood(network, many, inputs), lambda values: values[::97])}
    return {
        "ours": (lambda: hgf.batch_value_and_grad(network, many, inputs), lambda r: np.c_[r[0], *r[1].values()][::97])
    }


def fitted_model(model):
    import numpyro.distributions as dist

    priors = {
        name: dist.Normal(*prior) for name, prior in zip(named(model, np.zeros(2)), w.PRIORS[model], strict=False)
    }
    if model == "continuous":
        return network_for(model), priors | {"variance_u": w.NOISE}
    return hgf.Agent(network_for(model), hgf.UnitSquareSigmoid()), priors | {
        "zeta": dist.LogNormal(*w.PRIORS[model][2])
    }


def fit_all(model):
    subjects, fit_map = [w.subject(model, seed) for seed in range(w.SUBJECTS)], hgf.fit_map
    starts = named(model, w.starts(model)) | ({"zeta": np.exp(w.starts(model)[:, 2])} if model == "binary" else {})
    start = time.perf_counter()
    fitted, priors = fitted_model(model)
    fit = fit_map(fitted, hgf.Cohort(hgf.Trials(*one) for one in subjects), priors, starts=starts, progress=False)
    return {"seconds": time.perf_counter() - start, "log_joints": fit.log_joint.tolist()}


def sample(model, method="sample_posterior", settings=w.NUTS):
    sample_posterior, start = getattr(hgf, method), time.perf_counter()
    fitted, priors = fitted_model(model)
    posterior = sample_posterior(fitted, hgf.Trials(*w.subject(model)), priors, **settings, progress=False)
    seconds, summary = time.perf_counter() - start, posterior.summary()
    return {"seconds": seconds, "ess": summary["ess"].min(), "means": summary["mean"].tolist()[:2]}


def first_gradient(model):
    ((call, read),) = warm_forms("gradient", model).values()
    return {"numbers": read(call()).tolist(), "version": f"JAX {jax.__version__} on {jax.default_backend()}"}


def first_cached(model):
    hgf.enable_cache()
    return first_gradient(model)


if __name__ == "__main__":
    cold = {"map": fit_all, "nuts": sample, "first": first_gradient, "first-cached": first_cached}
    cold["posterior"] = partial(sample, method="fit_posterior", settings={})
    cold["posterior-long"] = partial(sample, method="fit_posterior", settings={"draws": 10_000})
    w.serve(warm_forms, cold, jax.block_until_ready)
