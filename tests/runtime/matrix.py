"""Prints, as JSON, the results of every entry point under every transformation. Run by test_whole_loops.py.

A fault of the whole-loop attribute aborts the process, so each case is named on stderr before it runs.
"""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import uhgf_jax as hgf
from tests.helpers import reversals

jax.config.update("jax_enable_x64", True)
# The smallest model that has a loop: what is tested lies around it.
MODEL = hgf.continuous_hgf(1)
# XLA treats constants of over 10,000 bytes differently.
LENGTHS = {"small": 12, "large": 1300}
ENTRIES = {
    "log_likelihood": lambda p, x: hgf.log_likelihood(MODEL, p, x[0]),
    "pointwise": lambda p, x: (
        hgf.pointwise_log_likelihood(MODEL, p, x[0]) @ np.linspace(0, 1, x.padded.inputs.shape[1])
    ),
    "run_filter": lambda p, x: hgf.run_filter(MODEL, p, x[0])["x1"].mean.sum(),
    "batch": lambda p, x: hgf.batch_log_likelihood(MODEL, p, x).sum(),
    "batch_gradient": lambda p, x: hgf.batch_value_and_grad(MODEL, p | REVERSE, x)[1]["omega_x1"].sum(),
    "batch_filter": lambda p, x: hgf.batch_filter(MODEL, p, x)["x1"].variance.sum(),
}
REVERSE = {"variance_u": 1.0, "mean0_x1": 0.0, "variance0_x1": 1.0}
OMEGAS = np.array([-2.0, -1.0, -0.5])
TRANSFORMS = {
    "jit": lambda f, omega: f(omega),
    "grad": lambda f, omega: jax.grad(f)(omega),
    "hessian": lambda f, omega: jax.hessian(f)(omega),
    "vmap": lambda f, omega: jax.vmap(f)(omega + OMEGAS),
    "nested": lambda f, omega: jax.grad(lambda x: jax.vmap(jax.jit(f))(x + OMEGAS).sum())(omega),
    "scan": lambda f, omega: jax.lax.scan(lambda x, _: (x + 1e-4 * f(x), f(-2.0)), omega, length=2)[0],
}


class Subjects:
    """A cohort that gives its first series without reading its lengths, which may be traced."""

    def __init__(self, cohort):
        self.padded = cohort.padded

    def __getitem__(self, row):
        return self.padded.inputs[row]


def evaluate(entry, omega, cohort):
    return ENTRIES[entry]({"omega_x1": omega}, cohort if entry.startswith("batch") else Subjects(cohort))


def by_nuts(cohort, closed):
    def model(data=cohort):
        omega = numpyro.sample("omega", dist.Normal(-2.0, 1.0))
        numpyro.factor("likelihood", hgf.batch_log_likelihood(MODEL, {"omega_x1": omega}, data).sum())

    kernel = NUTS(model, step_size=0.02, adapt_step_size=False, max_tree_depth=2)
    run = MCMC(kernel, num_warmup=0, num_samples=3, progress_bar=False, jit_model_args=not closed)
    run.run(jax.random.key(0), *([] if closed else [cohort]), init_params={"omega": jnp.array(-3.0)})
    return run.get_samples()["omega"]


def cases(cohort, closed):
    def run(entry, omega, data):
        return {name: change(lambda x: evaluate(entry, x, data), omega) for name, change in TRANSFORMS.items()}

    for entry in ENTRIES:
        if closed:
            yield entry, lambda entry=entry: jax.jit(lambda omega: run(entry, omega, cohort))(-1.0)
        else:
            yield entry, lambda entry=entry: jax.jit(run, static_argnums=0)(entry, -1.0, cohort)
    yield "NumPyro", lambda: {"NUTS": by_nuts(cohort, closed)}


def main(size, placements):
    cohort = hgf.Cohort([reversals(LENGTHS[size], seed) for seed in range(2)])
    text = jax.jit(lambda omega: evaluate("log_likelihood", omega, cohort)).lower(0.0).as_text()
    results = {"marked": "xla_cpu_small_call" in text}
    for placement in placements:
        for entry, compute in cases(cohort, placement == "closed"):
            print(entry, placement, size, file=sys.stderr, flush=True)
            results |= {f"{entry} {name} {placement}": np.asarray(x).tolist() for name, x in compute().items()}
    print(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
