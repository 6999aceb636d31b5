"""Reads the public names from the imports in `__init__.py`, without running them."""

import ast
from functools import cache
from pathlib import Path


@cache
def exports() -> dict[str, str]:
    """Each public name's module."""
    tree = ast.parse(Path(__file__).with_name("__init__.py").read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.module != __name__]
    return {alias.name: str(node.module) for node in imports if "uhgf_jax" in str(node.module) for alias in node.names}
