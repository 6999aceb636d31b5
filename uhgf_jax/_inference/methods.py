"""The ways to fit independent subjects that give an evidence, by name."""

from collections.abc import Callable, Mapping
from typing import Any

from uhgf_jax._inference.importance.fit_posterior import fit_posterior, fit_roughly
from uhgf_jax._inference.map.fit_map import fit_map
from uhgf_jax._messages import require_choice, require_count
from uhgf_jax._spelling import argument

# Each method's whole-number options, with their least values.
_LEAST = {"map": {"starts": 1, "max_steps": 1, "seed": 0}, "posterior": {"draws": 8, "seed": 0}}


def fitter(method: str, *, roughly: bool = False) -> Callable[..., Any]:
    require_choice("method", method, _LEAST)
    return fit_map if method == "map" else fit_roughly if roughly else fit_posterior


def checked_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Of `starts`, `max_steps`, `draws` and `seed`."""
    fitter(method)
    for name, value in options.items():
        if name not in _LEAST[method]:
            raise ValueError(f"{argument(name)} does not apply to {argument('method', method)}. Leave it out.")
        require_count(argument(name), value, _LEAST[method][name])
    return dict(options)
