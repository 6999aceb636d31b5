import ast
from graphlib import TopologicalSorter
from pathlib import Path

from uhgf_jax import _learners


def test_no_files_import_each_other_in_a_circle_even_for_types():
    root, needs = Path(_learners.__file__).parent, {}
    for path in root.rglob("*.py"):
        imports = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        names = {name for one in imports for alias in one.names for name in (one.module, f"{one.module}.{alias.name}")}
        needs[".".join([_learners.__name__, *path.relative_to(root).with_suffix("").parts])] = names
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("uhgf_jax._learners.hgf.step") < order.index("uhgf_jax._learners.hgf.network")
