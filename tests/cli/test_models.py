from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from tests.own_models import Forgetting, Lapsing
from uhgf_jax._cli.main import main
from uhgf_jax._cli.names import model_names

OWN = Path(__file__).parents[1] / "own_models.py"
FRAME = pd.DataFrame({"u": reversals(), "y": reversals(seed=1), "x": 100 + walk(160), "run": np.repeat([1, 2], 80)})
FRAME["phase"] = np.repeat(["calm", "wild"], 80)


@pytest.fixture
def uhgf(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)

    def run(command, *extra):
        code = main([*command.split(), *extra, "--out", "out", "--overwrite", "--no-plots"])
        return code, " ".join(capsys.readouterr())

    return run


def test_own_code_is_loaded_by_a_flag_and_never_by_a_record(uhgf):
    own = "--model", f"{OWN}:Forgetting", "--response-model", f"{OWN}:Lapsing"
    assert uhgf("fit data.csv --input u --response y", *own)[0] == 0
    loaded = hgf.load("out/fit.json")
    assert loaded.model is None
    expected = hgf.log_likelihood(hgf.Agent(Forgetting(), Lapsing()), loaded.params, hgf.Trials(FRAME["u"], FRAME["y"]))
    assert_close(loaded.log_likelihood, expected)


@pytest.mark.parametrize("name", model_names("_learners"))
def test_every_learner_has_a_name(name, uhgf):
    code, said = uhgf(f"filter data.csv --input u --model {name} --set no_such=1" + " --input y" * (name == "bandit"))
    assert code == 2 and "Unknown parameter 'no_such'" in said


def test_options_and_variations_reach_the_model(uhgf):
    flags = "--model rescorla-wagner --option forgetting --vary learning_rate=phase --vary zeta=run:first=1,second=2"
    assert uhgf(f"fit data.csv --input u --response y {flags} --vary forgetting=run")[0] == 0
    assert hgf.load("out/fit.json").free == (
        *("learning_rate_calm", "learning_rate_wild", "forgetting", "forgetting_by_run", "zeta_first", "zeta_second"),
    )
    assert uhgf(f"simulate data.csv --input u {flags}")[0] == 0
    assert list(pd.read_csv("out/trials.csv")["phase"]) == list(FRAME["phase"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model kalman", "Did you mean 'kalman-filter'"),
        ("--model pearce-hall --levels 3", "--levels does not apply"),
        ("--model hidden-markov --option stats=3", "Did you mean 'states'"),
        ("--model nowhere.py:Mine", "nowhere.py: No such file"),
        ("--model broken.py:Mine", "broken.py, line 2: NameError"),
        ("--model own.py:Forgeting", "Did you mean 'Forgetting'"),
        ("--model own.py:Lapsing", "is no Learner"),
        ("--vary omega_x2", "--vary takes NAME=COL"),
    ],
)
def test_mistakes_get_one_line(flags, message, uhgf):
    Path("broken.py").write_text("import uhgf_jax\nclass Mine(Learner): ...\n")
    Path("own.py").write_text(OWN.read_text())
    code, said = uhgf(f"filter data.csv --input u {flags}")
    assert code == 2 and message in said


@pytest.mark.parametrize("command", ["filter", "simulate"])
def test_a_runaway_is_announced_with_flags_as_its_advice(command, uhgf):
    code, said = uhgf(f"{command} data.csv --input u --set omega_x3=3")
    assert code == 0 and "runaway" in said and "--update refined" in said and "--binary-update mode" in said
    assert "runaway" not in uhgf(f"{command} data.csv --input u --set omega_x3=-6")[1]


def test_simulate_assumes_the_model_that_fit_does_and_filter_says_where_it_does_not(uhgf):
    assert "value0=" in uhgf("simulate data.csv --input x --model rescorla-wagner --set variance_y=1e-6")[1]
    assert pd.read_csv("out/trials.csv")["response"][0] == pytest.approx(FRAME["x"].mean(), abs=0.01)
    assert "m_x1=" in uhgf("filter data.csv --input x --levels 1 --set phi_x1=0.1")[1]
