"""What a user waits for: a first fit, the next one, help, and a model of their own. Each as a ratio."""

import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import uhgf_jax as hgf
from benchmarks.common import process, ratio, run_parts
from benchmarks.workloads import subject


def fitting():
    with tempfile.TemporaryDirectory() as folder:
        for name, length in (("first", 160), ("next", 213)):
            rows = np.column_stack(subject("binary", length))[:length]
            rows[length // 3 :: length // 2] = np.nan
            np.savetxt(Path(folder, name), rows, header="u y", comments="")

        def seconds(name, cache_home):
            flags = ["--input", "u", "--response", "y", "--no-plots", "--out", "out"]
            return process("-m", "uhgf_jax", "fit", str(Path(folder, name)), *flags, cache_home=cache_home)[0]

        times = [[seconds(name, f"{folder}/{turn}") for name in ("first", "next")] for turn in range(3)]
    first, later = np.median(times, axis=0)
    print(f"uhgf fit: {first:.1f} s with an empty cache, and {later / first:.2f} of that for the next person")


def helping():
    for flag in ("--help", "--version", "fit --inptu u"):
        commands = ["-m", "uhgf_jax", *flag.split()], ["-c", "import jax"]
        ours, theirs = np.median([[process(*one, check=False)[0] for one in commands] for _ in range(5)], axis=0)
        print(f"uhgf {flag}: {ours:.2f} s, {ours / theirs:.2f} of importing JAX")


class Mixing(hgf.Response):
    """The same choice among three arms, written with array operations or with scalars."""

    default_params = {"beta": 2.0}
    weights = np.array([[1.0, 0.2, 0.1], [0.3, 1.0, 0.2], [0.1, 0.4, 1.0]])

    def __init__(self, form):
        self.form = form

    def distribution(self, params, trial):
        values = [params["beta"] * node.predicted_mean for node in trial.inputs]
        if self.form == "product":
            values = list(self.weights @ jnp.stack(values))
        else:
            values = [sum(w * x for w, x in zip(row, values, strict=True)) for row in self.weights]
        if self.form == "softmax":
            return dist.Normal(jax.nn.softmax(jnp.stack(values))[0], 0.3)
        odds = [jnp.exp(x) for x in values]
        return dist.Normal(odds[0] / (jnp.sum(jnp.stack(odds)) if self.form == "sum" else sum(odds)), 0.3)


def own_model():
    rng = np.random.default_rng(0)
    trials, params = jax.device_put(
        (hgf.Trials(rng.random((320, 3)) < 0.6, rng.random(320)), {"beta": 2.0, "omega_arm": -2.0})
    )

    def timed(form):
        agent = hgf.Agent(hgf.bandit_hgf(3, volatility="none"), Mixing(form))
        both = jax.jit(jax.value_and_grad(lambda p, x: hgf.log_likelihood(agent, p, x)))
        return lambda: both(params, trials)

    scalars = timed("scalars")
    for form in ("sum", "softmax", "product"):
        arrays = timed(form)
        np.testing.assert_allclose(arrays()[0], scalars()[0], rtol=1e-10)
        print(f"value and gradient with a {form}, over the same in scalars: {ratio(arrays, scalars):.2f}x")


if __name__ == "__main__":
    # Or a program just past JAX's threshold of size would be timed with a hand-over between threads, of about 30 us.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    run_parts(__doc__, fitting, helping, own_model)
