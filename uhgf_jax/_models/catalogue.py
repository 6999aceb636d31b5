"""Finds the built-in learners and response models, so that records and the command line need no list of them."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from uhgf_jax._learners.base.component import Component
from uhgf_jax._models import varying


@cache
def built_in() -> dict[str, Any]:
    """Name to class, for every learner and response model, the toolbox's too, and to each `*_hgf` preset."""
    modules: list[Any] = [varying]
    for room in map(import_module, ("uhgf_jax._learners", "uhgf_jax._responses", "uhgf_jax.toolbox")):
        modules += [import_module(found.name) for found in pkgutil.walk_packages(room.__path__, f"{room.__name__}.")]
    return {
        name: value
        for module in modules
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__ and not name.startswith("_")
        if name.endswith("_hgf") or (isinstance(value, type) and issubclass(value, Component))
    }
