import ast
import inspect
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import uhgf_jax as hgf
from uhgf_jax._cli.flags import make_parser
from uhgf_jax._options.names import model_names
from uhgf_jax._spelling import argument, spelled_for

PACKAGE = Path(hgf.__file__).parent
LAYERS = [
    {"_version", "_messages", "_exports", "_spelling", "_progress"},
    {"_runtime"},
    {"kernels"},
    {"_data"},
    {"_learners"},
    {"_responses"},
    {"_models"},
    {"_inference"},
    {"_analyses"},
    {"_files", "plots"},
    {"_conformance", "toolbox", "_report"},
    {"_options"},
    {"_study"},
    {"__init__"},
    {"_cli"},
    {"__main__"},
]
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """Wherever the import stands, also in a function or for type checking alone."""
    for node in ast.walk(TREES[module]):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            if name.split(".")[0] == "uhgf_jax":
                name = name.partition(".")[2]
                yield name if name in TREES else name.rpartition(".")[0] or "__init__"


def test_imports_point_one_way():
    level = {name: number for number, names in enumerate(LAYERS) for name in names}
    rooms = [(module, module.split(".")[0], used.split(".")[0]) for module in TREES for used in imported_by(module)]
    assert [(module, used) for module, own, used in rooms if used != own and level[used] >= level[own]] == []


def test_no_imports_form_a_circle():
    order = TopologicalSorter({module: set(imported_by(module)) for module in TREES}).static_order()
    assert set(order) == set(TREES)


def test_every_argument_that_a_message_marks_has_a_flag_or_a_key():
    calls = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    marked = {
        x.args[0].value
        for x in calls
        if getattr(x.func, "id", "") == "argument" and isinstance(x.args[0], ast.Constant)
    }
    flags = {flag for parser in make_parser()._actions[-1].choices.values() for flag in parser._option_string_actions}
    with spelled_for("flags"):
        assert {name for name in marked if argument(name) not in flags} == {"parameter_agents", "model_agents"}


def signature(function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def public_surface():
    for module in (hgf, hgf.kernels, hgf.plots, hgf.toolbox):
        for name in module.__all__:
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            is_warning = inspect.isclass(value) and issubclass(value, Warning)
            yield label + (signature(value) if callable(value) and not is_warning else "")
            if inspect.isclass(value) and not is_warning:
                own = {
                    key
                    for base in value.__mro__
                    if "uhgf" in base.__module__
                    for key in (*vars(base), *inspect.get_annotations(base))
                }
                for key in sorted(key for key in own if not key.startswith(("_", "tree_"))):
                    member = None if key in inspect.get_annotations(value) else getattr(value, key, None)
                    yield f"{label}.{key}" + (signature(member) if inspect.isfunction(member) else "")
    joint = hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime())
    models = {"continuous": hgf.continuous_hgf(), "jget": hgf.jget_hgf(), "bandit": hgf.Agent(hgf.bandit_hgf(2), joint)}
    models["binary"] = hgf.Agent(hgf.binary_hgf(), hgf.UnitSquareSigmoid())
    models["delta"] = hgf.Agent(hgf.RescorlaWagner(), hgf.GaussianResponse())
    for label, model in models.items():
        yield f"{label}: " + " ".join(f"{name}={value:g}" for name, value in model.default_params.items())
    for command, parser in make_parser()._actions[-1].choices.items():
        for action in parser._actions:
            label = " ".join(["uhgf", command, *(action.option_strings or [action.dest])])
            rooms = {"model": "_learners", "response_model": "_responses"}
            choices = model_names(rooms[action.dest]) if action.dest in rooms else action.choices or []
            yield " ".join([label, *choices])


def extends(now, then):
    """Whether whatever worked with the line `then` works with `now`."""
    if then.startswith("uhgf "):
        return now.split()[:3] == then.split()[:3] and set(then.split()) <= set(now.split())
    if now == then or "(" not in then or now.partition("(")[0] != then.partition("(")[0]:
        return now == then
    new, old = (
        ast.parse(f"def f({line.partition('(')[2].replace('<factory>', '0')}: ...").body[0].args for line in (now, then)
    )

    def listed(arguments, defaults):
        defaults = [None] * (len(arguments) - len(defaults)) + defaults
        return [(one.arg, default and ast.unparse(default)) for one, default in zip(arguments, defaults, strict=True)]

    positional, named = listed(new.args, new.defaults), listed(new.kwonlyargs, new.kw_defaults)
    was_positional, was_named = listed(old.args, old.defaults), listed(old.kwonlyargs, old.kw_defaults)
    added = set(positional + named) - set(was_positional + was_named)
    kept = positional[: len(was_positional)] == was_positional and set(was_named) <= set(named)
    return kept and all(default is not None for _, default in added) and bool(new.kwarg) >= bool(old.kwarg)


def in_one_order(line):
    """A flag's choices may come in any order."""
    words = line.split()
    return " ".join([*words[:3], *sorted(words[3:])]) if line.startswith("uhgf ") else line


def test_the_public_surface_is_pinned_and_only_grows():
    pinned = (Path(__file__).parent / "data/public_api.txt").read_text(encoding="utf-8").splitlines()
    pinned, surface = set(map(in_one_order, pinned)), set(map(in_one_order, public_surface()))
    assert sorted(surface - pinned) == []
    assert [then for then in pinned - surface if not any(extends(now, then) for now in surface)] == []


def test_a_new_learner_is_one_file_and_one_line(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "uhgf_jax", ignore=shutil.ignore_patterns("__pycache__"))
    source = "from uhgf_jax._learners.rivals.win_stay import WinStayLoseShift\nclass BrandNew(WinStayLoseShift): ...\n"
    (copy / "_learners/brand_new.py").write_text(source)
    line = "if TYPE_CHECKING:\n    from uhgf_jax._learners.brand_new import BrandNew\n"
    (copy / "__init__.py").write_text((copy / "__init__.py").read_text().replace("if TYPE_CHECKING:\n", line))
    code = """
import uhgf_jax as hgf
from uhgf_jax._cli.main import main
from uhgf_jax._files.encoding import decode, encode
assert "BrandNew" in hgf.__all__ and decode(encode(hgf.BrandNew(3))) == hgf.BrandNew(3)
assert main("simulate --model brand-new --trials 3 --out made".split()) == 0
main(["fit", "--help"])
"""
    assert "brand-new" in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
