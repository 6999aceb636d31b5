"""The MATLAB HGF Toolbox's models by their own names, with its priors and quirks, and the fits that it saved."""

from uhgf_jax.toolbox._loading import SavedFit, load
from uhgf_jax.toolbox._naming import QuirkWarning, model

__all__ = ["QuirkWarning", "SavedFit", "load", "model"]
