"""Matplotlib figures. Each function draws on the axes you give, or makes its own, and returns the figure."""

from uhgf_jax.plots._beliefs import beliefs
from uhgf_jax.plots._checks import checks
from uhgf_jax.plots._graph import network
from uhgf_jax.plots._groups import groups
from uhgf_jax.plots._plans import forecast, power
from uhgf_jax.plots._results import comparison, confusion, fit, posterior, recovery

__all__ = [
    "beliefs",
    "checks",
    "comparison",
    "confusion",
    "fit",
    "forecast",
    "groups",
    "network",
    "posterior",
    "power",
    "recovery",
]
