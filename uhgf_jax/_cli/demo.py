"""A first run: a series is fitted, and at its estimates the classic filter breaks where the unbounded one goes on."""

from argparse import Namespace
from typing import Any

import numpy as np

import uhgf_jax as hgf
from uhgf_jax._cli.demo_study import demo_study
from uhgf_jax._cli.output import Output, figures, show

# The trials and the step SD of each calm or stormy stretch.
_LENGTHS, _STEPS, _NOISE = (70, 45, 80, 45, 60), (0.03, 1.5, 0.03, 1.5, 0.03), 0.2


def _series() -> hgf.Trials:
    rng, steps = np.random.default_rng(1), np.repeat(_STEPS, _LENGTHS)
    return hgf.Trials(np.cumsum(rng.normal(0.0, steps)) + rng.normal(0.0, _NOISE, len(steps)))


def _figure(trials: hgf.Trials, unbounded: hgf.Trajectory, classic: hgf.Trajectory) -> Any:
    import matplotlib.pyplot as plt

    from uhgf_jax.plots._style import VERMILION, shared_legend

    figure, (top, bottom) = plt.subplots(2, 1, figsize=(10, 5), sharex=True, layout="constrained")
    hgf.plots.beliefs(unbounded, trials, nodes=["x2", "u"], axes=[top, bottom])
    top.lines[0].set_label("unbounded HGF")
    trial, path = np.arange(1, len(trials) + 1), np.asarray(classic["x2"].mean)
    top.plot(trial, path, color=VERMILION, linewidth=1.3, label="classic HGF")
    if not classic.valid.all():
        last = int(np.argmin(classic.valid)) - 1
        top.plot(trial[last], path[last], "X", color=VERMILION, markersize=9, label="its breakdown")
    ends = np.cumsum(_LENGTHS)
    for ax in (top, bottom):
        for start, end in zip(ends[:-1:2], ends[1::2], strict=True):
            ax.axvspan(start + 0.5, end + 0.5, color="0.93", zorder=0, label="volatile stretch")
    top.set_ylabel("log-volatility x2")
    bottom.set_ylabel("input u")
    shared_legend([top, bottom])
    return figure


def demo(flags: Namespace) -> None:
    if flags.study:
        demo_study(flags)
        return
    output = Output(flags, "demo.png")
    trials, network = _series(), hgf.continuous_hgf()
    print(f"A simulated series of {len(trials)} trials, calm and volatile by turns. The first fit compiles.")
    print("\nThe posterior mode, by optax:")
    show((fit := hgf.fit_map(network, trials)).summary())
    print("\nThe whole posterior:")
    show((posterior := hgf.fit_posterior(network, trials, progress=flags.progress)).summary())
    print(f"log evidence {posterior.log_evidence:.2f}, with a standard error of {posterior.log_evidence_se:.3f}\n")
    runs = {
        "unbounded": fit.trajectory(),
        "classic": hgf.run_filter(hgf.continuous_hgf(update="classic"), fit.params, trials),
    }
    for name, run in runs.items():
        ending = "completes every trial" if run.valid.all() else f"breaks down at trial {np.argmin(run.valid) + 1}"
        print(f"At the mode, the {name} HGF {ending}.")
    if flags.plots:
        output.write(figures(lambda: [_figure(trials, *runs.values())]))
