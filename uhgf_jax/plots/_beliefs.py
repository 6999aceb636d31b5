"""Beliefs over trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uhgf_jax._data.trials import as_trials
from uhgf_jax._learners.base.beliefs import NodeBeliefs, Trajectory
from uhgf_jax.plots._style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, panels, shared_legend


def _line_and_band(ax: Axes, trial: np.ndarray, mean: Any, variance: Any, label: str, colour: str) -> None:
    ax.plot(trial, mean, color=colour, linewidth=1.3, label=label)
    if variance is not None:
        reach = 1.96 * np.sqrt(variance)
        ax.fill_between(trial, mean - reach, mean + reach, color=colour, alpha=0.2, linewidth=0, label="95% band")


def _input_panel(ax: Axes, trial: np.ndarray, node: NodeBeliefs, responses: Any, arm: int | None) -> None:
    binary = node.predicted_logit is not None
    ax.plot(trial, node.mean, ".", color=GREY, markersize=3, label="input")
    _line_and_band(ax, trial, node.predicted_mean, None if binary else node.predicted_variance, "prediction", GREEN)
    if binary:
        # A noisy signal may lie anywhere.
        low, high = np.fmin.reduce(node.mean, initial=0.0), np.fmax.reduce(node.mean, initial=1.0)
        ax.set(ylim=(low - 0.2, high + 0.2), **({"yticks": [0, 0.5, 1]} if high - low < 3 else {}))
    if responses is None:
        return
    marks: dict[str, Any] = {"color": ORANGE, "markersize": 4, "linestyle": "none"}
    if arm is not None:
        chosen = trial[responses == arm]
        ax.plot(
            chosen,
            np.full(len(chosen), 0.97),
            marker="|",
            transform=ax.get_xaxis_transform(),
            label="chosen",
            **marks,
        )
    elif not binary:
        ax.plot(trial, responses, marker="+", label="response", **marks)
    elif np.all(~(responses < 0) & ~(responses > 1)):
        ax.plot(trial, 1.22 * responses - 0.11, marker="|", label="response", **marks)


def beliefs(
    trajectory: Trajectory, trials: Any = None, *, nodes: Sequence[str] | None = None, axes: Any = None
) -> Figure:
    """A panel a node, the highest level on top: means with 95% bands, and inputs beside their predictions.

    From `Posterior.trajectory`, a second band shows how far the line itself is uncertain, given the parameters.

    Args:
        trajectory: Of one series, `(trials,)`.
        trials: If given, its first response column and its resets are drawn too.
        nodes: The nodes to show, from the top down.
        axes: One for each node.
    """
    trajectory = jax.device_get(trajectory)
    if np.ndim(trajectory.valid) != 1:
        raise ValueError("This trajectory is a batch. Plot one series, such as fit[subject].trajectory().")
    trial = np.arange(1, len(trajectory.valid) + 1)
    trials = None if trials is None else as_trials(trials)
    if trials is not None and len(trials) != len(trial):
        raise ValueError(f"trials has {len(trials)} trials and the trajectory {len(trial)}. Pass the ones filtered.")
    responses = (
        None if trials is None or trials.responses is None else np.reshape(trials.responses, (len(trial), -1))[:, 0]
    )
    inputs = [
        name for name in trajectory.names if trajectory[name].surprise is not None or _is_plain_input(trajectory[name])
    ]
    names = list(reversed(trajectory.names)) if nodes is None else [nodes] if isinstance(nodes, str) else list(nodes)
    shown = [trajectory[name] for name in names]
    figure, flat = panels(axes, len(names), 1, (9.0, 1.8), sharex=True)
    for ax, name, node in zip(flat, names, shown, strict=True):
        if name in inputs:
            # The trajectory's own copy ends at a breakdown, but only it has a categorical column by category.
            if trials is not None and np.size(trials.inputs) == len(trial) * len(inputs):
                node = replace(node, mean=np.reshape(trials.inputs, (len(trial), -1))[:, inputs.index(name)])
            _input_panel(ax, trial, node, responses, inputs.index(name) if len(inputs) > 1 else None)
        else:
            _line_and_band(ax, trial, node.mean, node.variance, "posterior mean", BLUE)
        if trajectory.lower is not None and trajectory.upper is not None:
            field = "predicted_mean" if name in inputs else "mean"
            ends = (getattr(end[name], field) for end in (trajectory.lower, trajectory.upper))
            ax.fill_between(trial, *ends, color=PURPLE, alpha=0.45, linewidth=0, label="95% credible band")
        if trials is not None and trials.reset is not None:
            for start in trial[1:][np.asarray(trials.reset)[1:]]:
                ax.axvline(start - 0.5, color=GREY, linewidth=0.8, linestyle=":")
        if not trajectory.valid.all():
            ax.axvline(trial[np.argmin(trajectory.valid)], color=VERMILION, linestyle="--", label="breakdown")
        ax.set(ylabel=name, xlim=(0.5, len(trial) + 0.5))
    flat[-1].set_xlabel("trial")
    shared_legend(flat)
    return figure


def _is_plain_input(node: NodeBeliefs) -> bool:
    """The input of a learner without uncertainty, which has a rate but neither variance nor surprise."""
    return node.variance is None and node.learning_rate is not None
