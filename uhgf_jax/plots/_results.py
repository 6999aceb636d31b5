"""Fits, posteriors, recovery and model comparison."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from uhgf_jax.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    VERMILION,
    legend_above,
    panels,
    parameter_panels,
)

if TYPE_CHECKING:
    from uhgf_jax._inference.map.fit import Fit
    from uhgf_jax._inference.posterior import Posterior
    from uhgf_jax._studies.comparison import Comparison
    from uhgf_jax._studies.recovery import Recovery

_MOST_LABELLED_SUBJECTS = 45


def _intervals(rows: dict[str, tuple[Any, Any]], subjects: tuple[str, ...] | None, converged: Any, axes: Any) -> Figure:
    """For each parameter, every subject's estimate `(subjects,)` and interval `(subjects, 2)`."""
    good = np.atleast_1d(converged)
    place = np.arange(1, len(good) + 1)
    figure, flat = parameter_panels(axes, len(rows), (2.8, 0.6 + 0.14 * min(len(good), _MOST_LABELLED_SUBJECTS)))
    for ax, (name, (estimate, interval)) in zip(flat, rows.items(), strict=True):
        estimate, interval = np.atleast_1d(estimate), np.atleast_2d(interval)
        ax.hlines(place, *interval.T, color=np.where(good, BLUE, VERMILION), linewidth=1, alpha=0.6)
        ax.plot(estimate[good], place[good], "o", color=BLUE, markersize=3.5)
        ax.plot(estimate[~good], place[~good], "x", color=VERMILION, label="not converged")
        ax.set(xlabel=name, ylim=(len(good) + 0.7, 0.3))
        ax.set_yticks([])
    if subjects is not None and len(subjects) <= _MOST_LABELLED_SUBJECTS:
        flat[0].set_yticks(place, subjects, fontsize="x-small", parse_math=False)
    elif subjects is not None:
        flat[0].set_ylabel(f"{len(subjects)} subjects")
    flat[0].set_title("estimate and 95% interval", fontsize="small", loc="left")
    if not good.all():
        legend_above(flat[-1])
    return figure


def fit(fit: Fit, *, axes: Any = None) -> Figure:
    """Each subject's estimates with their Laplace 95% intervals, on one axes for each free parameter."""
    rows = {name: (fit.params[name], fit.intervals[name]) for name in fit.free}
    return _intervals(rows, fit.subjects, fit.converged, axes)


def posterior(posterior: Posterior, *, axes: Any = None) -> Figure:
    """Each parameter's histogram and chains, on `(parameters, 2)` axes, with divergent draws marked.

    For independently sampled subjects: medians and 95% intervals, on one axes for each parameter.
    """
    if posterior.diverging.ndim == 3:
        bounds = {name: np.quantile(x, [0.5, 0.025, 0.975], axis=(1, 2)) for name, x in posterior.draws.items()}
        rows = {name: (values[0], values[1:].T) for name, values in bounds.items()}
        return _intervals(rows, posterior.subjects, posterior.converged, axes)
    if any(np.isnan(draws).any() for draws in posterior.draws.values()):
        raise ValueError(f"There are no draws to plot, as the status is {posterior.status!r}.")
    figure, flat = panels(axes, len(posterior.draws), 2, (4.2, 1.5))
    for left, right, (name, draws) in zip(flat[::2], flat[1::2], posterior.draws.items(), strict=True):
        left.hist(draws.ravel(), bins=40, density=True, color=BLUE, alpha=0.7)
        left.set_xlabel(name, parse_math=False)
        left.set(yticks=[], ylabel="density")
        for chain, colour in zip(draws, cycle(PALETTE), strict=False):
            right.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
        right.plot(
            np.nonzero(posterior.diverging)[1],
            draws[posterior.diverging],
            "kx",
            markersize=3,
            label="divergent",
        )
        right.set_xlabel("draw, by chain")
    if posterior.diverging.any():
        legend_above(flat[1])
    return figure


def recovery(recovery: Recovery, *, axes: Any = None) -> Figure:
    """Estimated against true values, on one axes for each varied parameter."""
    figure, flat = parameter_panels(axes, len(recovery.truth), (3.0, 2.7))
    correlations = recovery.summary()["r"]
    for ax, (name, truth) in zip(flat, recovery.truth.items(), strict=True):
        ax.plot(truth, recovery.fit.params[name], "o", color=BLUE, markersize=3, alpha=0.6)
        ax.axline((truth.mean(), truth.mean()), slope=1, color=GREY, linewidth=1, linestyle="--")
        ax.set(xlabel="true", ylabel="estimated", title=f"{name}, r = {correlations[name]:.2f}")
    return figure


def comparison(comparison: Comparison, *, axes: Any = None) -> Figure:
    """On two axes: each subject's log evidence below their best model's, and the population's probabilities."""
    figure, (left, right) = panels(axes, 1, 2, (4.2, 2.9))
    evidence = comparison.evidence.loc[comparison.attributions.index].to_numpy()
    place = np.arange(evidence.shape[1])
    jitter = np.linspace(-0.2, 0.2, len(evidence))[:, None]
    left.plot(
        place + jitter,
        evidence - evidence.max(axis=1, keepdims=True),
        "o",
        color=BLUE,
        markersize=3,
        alpha=0.6,
    )
    left.set_ylabel("log evidence minus subject's best")
    right.bar(place - 0.2, comparison.frequency, 0.4, color=BLUE, label="expected frequency")
    right.bar(
        place + 0.2,
        comparison.protected_exceedance,
        0.4,
        color=ORANGE,
        hatch="//",
        label="protected exceedance",
    )
    right.set(ylim=(0, 1), ylabel="probability")
    legend_above(right)
    for ax in (left, right):
        ax.set_xticks(place, list(map(str, comparison.evidence.columns)), parse_math=False)
    return figure
