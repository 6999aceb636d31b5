import ast
import inspect
from pathlib import Path

import uhgf_jax as hgf
from uhgf_jax._cli.flags import make_parser

PACKAGE = Path(hgf.__file__).parent
LAYERS = [
    {"_version", "_messages"},
    {"_runtime"},
    {"kernels"},
    {"_data"},
    {"_learners"},
    {"_responses"},
    {"_models"},
    {"_inference"},
    {"_studies"},
    {"_files", "plots"},
    {"__init__"},
    {"_cli"},
    {"__main__"},
]


def test_imports_point_one_way():
    level = {name: number for number, names in enumerate(LAYERS) for name in names}
    for path in PACKAGE.rglob("*.py"):
        own = Path(path.relative_to(PACKAGE).parts[0]).stem
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            for alias in node.names:
                parts = [*(node.module.split(".") if isinstance(node, ast.ImportFrom) else []), *alias.name.split(".")]
                if parts[0] == "uhgf_jax":
                    used = parts[1] if parts[1:] and parts[1] in level else "__init__"
                    assert used == own or level[used] < level[own], f"{path.name} imports {'.'.join(parts)}"


def signature(function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def public_surface():
    for module in (hgf, hgf.kernels, hgf.plots):
        for name in module.__all__:
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label + (signature(value) if callable(value) and value is not hgf.FitWarning else "")
            if inspect.isclass(value) and value is not hgf.FitWarning:
                own = {
                    key
                    for base in value.__mro__
                    if "uhgf" in base.__module__
                    for key in (*vars(base), *inspect.get_annotations(base))
                }
                for key in sorted(key for key in own if not key.startswith(("_", "tree_"))):
                    member = getattr(value, key, None)
                    yield f"{label}.{key}" + (signature(member) if inspect.isfunction(member) else "")
    joint = hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime())
    models = {"continuous": hgf.continuous_hgf(), "jget": hgf.jget_hgf(), "bandit": hgf.Agent(hgf.bandit_hgf(2), joint)}
    models["binary"] = hgf.Agent(hgf.binary_hgf(), hgf.UnitSquareSigmoid())
    models["delta"] = hgf.Agent(hgf.RescorlaWagner(), hgf.GaussianResponse())
    for label, model in models.items():
        yield f"{label}: " + " ".join(f"{name}={value:g}" for name, value in model.default_params.items())
    for command, parser in make_parser()._actions[-1].choices.items():
        for action in parser._actions:
            yield " ".join(["uhgf", command, *(action.option_strings or [action.dest]), *(action.choices or [])])


def test_the_public_surface_is_pinned():
    pinned = (Path(__file__).parent / "data/public_api.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(public_surface()) == sorted(pinned)
