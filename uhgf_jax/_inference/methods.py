"""The ways to fit independent subjects that give an evidence, by name."""

from collections.abc import Callable
from typing import Any

from uhgf_jax._inference.importance.fit_posterior import fit_posterior
from uhgf_jax._inference.map.fit_map import fit_map
from uhgf_jax._messages import require_choice


def fitter(method: str) -> Callable[..., Any]:
    require_choice("method", method, ("map", "posterior"))
    return fit_map if method == "map" else fit_posterior
