import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import uhgf_jax as hgf
from uhgf_jax._cli.main import main
from uhgf_jax._runtime.versions import enable_x64

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::uhgf_jax.FitWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with enable_x64(False):  # as it is for a reader
        exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "reader"})
    plt.close("all")


def test_shell_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (script,) = blocks(ROOT / "docs/command-line.md", "sh")
    assert [main(line.split()[1:]) for line in script.splitlines()] == [0] * 5


@pytest.mark.parametrize("module", [hgf.kernels._lambert, hgf.kernels._volatility], ids=lambda module: module.__name__)
def test_docstring_examples(module):
    runner = doctest.DocTestRunner()
    for name in set(vars(module)) & set(hgf.kernels.__all__):
        runner.run(doctest.DocTestParser().get_doctest(getattr(module, name).__doc__, vars(module), name, None, 0))
    assert runner.tries > 0 and runner.failures == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (hgf, hgf.kernels, hgf.plots, hgf.toolbox):
        for name in set(module.__all__) - {"__version__"}:
            assert re.search(rf"`{name}\b", reference), name
            assert len(getattr(module, name).__doc__) > 40, name
