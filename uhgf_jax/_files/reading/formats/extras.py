"""The optional libraries that read binary formats, and their errors in plain words."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


def library(module: str, extra: str, origin: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"Reading {origin} needs {module.partition('.')[0]}. "
            f"Run: pip install 'uhgf-jax[{extra}]', or save the data as CSV."
        ) from None


@contextmanager
def damage_named(origin: str, kind: str, mend: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and objects, which hold no data.
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # The libraries report damage with many types, ValueError among them.
        if isinstance(error, ValueError) and str(error).startswith(origin):
            raise
        raise ValueError(f"{origin} is not a readable {kind}. {mend}") from error
