from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from tests.own_models import Forgetting, Lapsing
from tests.toolbox_cases import quietly
from uhgf_jax._cli.flags import make_parser
from uhgf_jax._cli.main import main
from uhgf_jax._options.analysis_flags import add_exporting, event_options
from uhgf_jax._options.model_flags import add_model
from uhgf_jax._options.models import model_for
from uhgf_jax._options.names import model_names
from uhgf_jax._study.file_tables import Flags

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


def model_of(command, data):
    return model_for(make_parser().parse_args(["fit", "data.csv", "--out", "out", *command.split()]), data)


def test_a_toolbox_model_is_fitted_with_its_own_priors_and_recorded(uhgf):
    code, said = uhgf("fit data.csv --input u --response y --toolbox tapas_ph_binary_config unitsq_sgm --starts 1")
    assert code == 0 and said.count("toolbox's quirks") == 1
    fit = hgf.load("out/fit.json")
    assert fit.model == quietly("ph_binary", "unitsq_sgm") and fit.priors["zeta"].loc == pytest.approx(np.log(48))
    assert "--update does not apply" in uhgf("filter data.csv --input u --toolbox hgf_binary none --update ehgf")[1]


@pytest.mark.filterwarnings("ignore::uhgf_jax.toolbox.QuirkWarning")
def test_the_data_give_a_toolbox_model_its_size():
    arms = hgf.Trials([[1, np.nan], [np.nan, 0]], [0, 1])
    found = model_of("--toolbox uhgf_ar1_binary_mab softmax --option coupled --response-option posterior", arms)
    assert found == quietly("uhgf_ar1_binary_mab", "softmax", arms=2, coupled=True, posterior=True)
    assert model_of("--toolbox hgf_categorical none", hgf.Trials([0, 4, 2])).outcomes == 5
    with pytest.warns(hgf.FitWarning, match="count from 1"):
        model_of("--toolbox hgf_whatworld none", hgf.Trials([1, 3, 2]))
    assert model_of("--model hidden-markov", hgf.Trials([0, 4, 2])).states == 2


def test_a_cue_chooses_a_response_that_reads_it():
    trials = hgf.Trials([[1, np.nan], [np.nan, 0]], [[1, 0.4], [1, 0.5]], covariates={"cue": [0, 1]})
    parts = hgf.UnitSquareSigmoid(cue="cue", lapse=True), hgf.LogReactionTime(cue="cue")
    assert model_of("--cue tone --response-option lapse", trials).response.parts == parts


def test_the_largest_code_sizes_a_categorical_model():
    trials = hgf.Trials([0, 3, 2], [1, 1, 0])
    assert model_of("--model categorical", trials) == hgf.Agent(hgf.categorical_hgf(4), hgf.Softmax())
    assert model_of("--model transition --option states=5", trials).learner == hgf.transition_hgf(5)


def test_of_a_repeated_value_the_last_counts_and_a_list_is_written_as_one():
    trials = hgf.Trials([0, 2, 1], [1, 1, 0])
    assert model_of("--model transition --option states=5 --option states=4", trials).learner == hgf.transition_hgf(4)
    flags = Flags(partial(add_model, priors=False)).read(
        {"a": {"model": "categorical", "response-option": {"bias": 1}}, "b": {"response-option": {"bias": [1, 2]}}}
    )
    assert model_for(Namespace(**vars(flags), cue=None), trials).response == hgf.Softmax(bias=[1, 2])
    events = event_options(Flags(add_exporting).read({"a": {"onset": ["x", "y"], "duration": [1, 2]}}))
    assert (events["onset"], events["duration"]) == ("y", 2)
