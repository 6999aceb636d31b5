"""A first run: the classic filter breaks, the unbounded one goes on, and its parameters are fitted."""

from argparse import Namespace
from typing import Any

import numpy as np

import uhgf_jax as hgf
from uhgf_jax._cli.commands import show
from uhgf_jax._cli.demo_study import demo_study
from uhgf_jax._cli.output import Output, figures

# The settings of the paper's third simulation.
_VOLATILE = {"variance_u": 1000.0, "variance0_x1": 200.0, "mean0_x2": 1.0, "omega_x1": 2.0, "omega_x2": 2.0}


def _figure(trials: hgf.Trials, runs: dict[str, hgf.Trajectory]) -> Any:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, len(runs), figsize=(13, 4.6), sharex=True, sharey="row", layout="constrained")
    for column, (title, trajectory) in zip(axes.T, runs.items(), strict=True):
        hgf.plots.beliefs(trajectory, trials, nodes=["x2", "u"], axes=column)
        column[0].set_title(title, pad=20)
        column[0].set_ylabel("log-volatility x2")
        column[1].set_ylabel("input u")
    return figure


def demo(flags: Namespace) -> None:
    if flags.study:
        demo_study(flags)
        return
    output = Output(flags, "demo.png")
    trials, network = hgf.example_series(), hgf.continuous_hgf()
    print(f"A simulated series of {len(trials)} trials in nine regimes, filtered with omega_x1 = omega_x2 = 2.")
    runs = {
        "classic HGF": hgf.run_filter(hgf.continuous_hgf(update="classic"), _VOLATILE, trials),
        "unbounded HGF": hgf.run_filter(network, _VOLATILE, trials),
    }
    for name, run in runs.items():
        if run.valid.all():
            print(f"  {name}: completes every trial; its least precision of x2 is {run['x2'].precision.min():.3f}")
        else:
            print(f"  {name}: breaks down at trial {np.argmin(run.valid) + 1}, with a negative precision")

    priors = {"kappa_x1_x2": "free"}
    print("\nMAP estimates (optax L-BFGS; the first call compiles):")
    fit = hgf.fit_map(network, trials, priors)
    show(fit.summary())
    print("\nPosterior (NumPyro NUTS):")
    show(hgf.sample_posterior(network, trials, priors, draws=500, progress=flags.progress).summary())
    runs["unbounded HGF, fitted"] = fit.trajectory()
    if flags.plots:
        output.write(figures(lambda: [_figure(trials, runs)]))
