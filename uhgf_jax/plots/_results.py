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
    grid_panels,
    legend_above,
    name_ticks,
    panels,
    shared_legend,
)

if TYPE_CHECKING:
    from uhgf_jax._analyses.comparison.models import Comparison
    from uhgf_jax._analyses.model_recovery import ModelRecovery
    from uhgf_jax._analyses.recovery import Recovery
    from uhgf_jax._inference.map.fit import Fit
    from uhgf_jax._inference.posterior import Posterior

_MOST_LABELLED_SUBJECTS = 45


def _intervals(
    rows: dict[str, tuple[Any, Any]], subjects: tuple[str, ...] | None, converged: Any, kind: str, axes: Any
) -> Figure:
    """For each parameter, every subject's estimate `(subjects,)` and interval `(subjects, 2)`."""
    good = np.atleast_1d(converged)
    place = np.arange(1, len(good) + 1)
    figure, flat = grid_panels(axes, len(rows), 4, (2.8, 0.6 + 0.14 * min(len(good), _MOST_LABELLED_SUBJECTS)))
    for ax, (name, (estimate, interval)) in zip(flat, rows.items(), strict=True):
        estimate, interval = np.atleast_1d(estimate), np.atleast_2d(interval)
        ax.hlines(place, *interval.T, color=np.where(good, BLUE, VERMILION), linewidth=1, alpha=0.6)
        ax.plot(estimate[good], place[good], "o", color=BLUE, markersize=3.5)
        ax.plot(estimate[~good], place[~good], "x", color=VERMILION, label="not converged")
        ax.set_xlabel(name, parse_math=False)
        ax.set(ylim=(len(good) + 0.7, 0.3))
        ax.set_yticks([])
        ax.locator_params(axis="x", nbins=4)
    if subjects is not None and len(subjects) <= _MOST_LABELLED_SUBJECTS:
        flat[0].set_yticks(place, subjects, fontsize="x-small", parse_math=False)
    elif subjects is not None:
        flat[0].set_ylabel(f"{len(subjects)} subjects")
    flat[0].set_title(kind, fontsize="small", loc="left")
    if not good.all():
        legend_above(flat[-1])
    return figure


def fit(fit: Fit | Posterior, *, axes: Any = None) -> Figure:
    """Each subject's estimates with their 95% intervals, on one axes for each free parameter."""
    rows = {name: (fit.params[name], fit.intervals[name]) for name in fit.free}
    kind = "median and 95% credible interval" if hasattr(fit, "draws") else "mode and Laplace 95% interval"
    return _intervals(rows, fit.subjects, np.broadcast_to(fit.converged, len(fit.subjects or "1")), kind, axes)


def posterior(posterior: Posterior, *, axes: Any = None) -> Figure:
    """Each parameter's histogram and chains, on `(parameters, 2)` axes, with divergent draws marked.

    For independently sampled subjects: medians and 95% intervals, on one axes for each parameter.
    """
    if posterior.diverging.ndim == 3:
        return fit(posterior, axes=axes)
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
    figure, flat = grid_panels(axes, len(recovery.truth), 4, (3.0, 2.7))
    correlations = recovery.summary()["r"]
    for ax, (name, truth) in zip(flat, recovery.truth.items(), strict=True):
        ax.plot(truth, recovery.fit.params[name], "o", color=BLUE, markersize=3, alpha=0.6)
        ax.axline((truth.mean(), truth.mean()), slope=1, color=GREY, linewidth=1, linestyle="--")
        ax.set(xlabel="true", ylabel="estimated")
        ax.set_title(f"{name}, r = {correlations[name]:.2f}", fontsize="medium", parse_math=False)
    return figure


def comparison(comparison: Comparison, *, axes: Any = None) -> Figure:
    """On two axes: each subject's log evidence below their best model's, and the population's probabilities."""
    figure, (left, right) = panels(axes, 1, 2, (max(4.2, 0.6 * len(comparison.frequency)), 3.0))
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
    shared_legend([right])
    for ax in (left, right):
        name_ticks(ax, comparison.evidence.columns)
    return figure


def confusion(recovery: ModelRecovery, *, axes: Any = None) -> Figure:
    """On one axes: for each simulated model, the share of its agents that each model fits best."""
    shares = recovery.confusion
    side = 2.2 + 0.55 * len(shares)
    figure, (ax,) = panels(axes, 1, 1, (side + 0.6, side))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares.to_numpy()):
        ax.text(column, row, f"{share:.2f}", ha="center", va="center", color="white" if share > 0.6 else "black")
    name_ticks(ax, shares.columns)
    ax.set_yticks(range(len(shares)), list(map(str, shares.index)), parse_math=False)
    ax.set(xlabel="best-fitting model", ylabel="simulated model")
    return figure
