import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals, walk
from uhgf_jax._cli.main import main

AGENT = hgf.Agent(hgf.binary_hgf(2), hgf.UnitSquareSigmoid())
IDS = ["007", "=SUM(A1)", "$a^$"]
STUDY = "study.csv --subject id --input outcome --response answer"


def uhgf(line):
    return main(line.split())


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = hgf.simulate(AGENT, {"omega_x2": np.array([-3.0, -2.0, -1.0]), "zeta": 3.0}, reversals())
    columns = {"outcome": cohort.padded.inputs.ravel(), "answer": 1 + cohort.padded.responses.ravel()}
    pd.DataFrame({"id": np.repeat(IDS, 160), **columns}).to_csv("study.csv", index=False)
    np.savetxt("series.txt", walk())
    return cohort


def test_fit_and_compare_a_study(study, tmp_path, capsys):
    assert uhgf(f"fit {STUDY} --model binary --levels 2 --out hgf") == 0
    names = {"parameters.csv", "trajectories.csv", "fit.json", "beliefs.pdf", "parameters.png"}
    assert {path.name for path in (tmp_path / "hgf").iterdir()} == names
    table, expected = (
        pd.read_csv("hgf/parameters.csv", dtype={"subject": str}),
        hgf.fit_map(AGENT, study, progress=False),
    )
    assert list(table["subject"]) == ["007", "'=SUM(A1)", "$a^$"]
    numbers = ["omega_x2", "zeta", "se_zeta", "log_joint", "log_evidence"]
    assert_close(table[numbers].to_numpy(), expected.to_dataframe()[numbers].to_numpy(), 1e-6)
    assert_close(
        pd.read_csv("hgf/trajectories.csv")["mean_x2"].to_numpy(), expected.trajectory()["x2"].mean.ravel(), 1e-6
    )
    loaded = hgf.load("hgf/fit.json")
    assert (loaded.model, list(loaded.subjects), loaded.settings["seed"]) == (AGENT, IDS, 0)
    assert json.loads((tmp_path / "hgf/fit.json").read_text())["versions"]["uhgf-jax"] == hgf.__version__

    before = (tmp_path / "hgf/fit.json").read_bytes()
    assert uhgf(f"fit {STUDY} --model rescorla-wagner --out hgf") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "hgf/fit.json").read_bytes() == before
    assert uhgf(f"fit {STUDY} --model rescorla-wagner --free zeta=LogNormal(1,0.5) --no-plots --out delta") == 0
    assert hgf.load("delta/fit.json").priors[0]["zeta"].scale == 0.5
    assert uhgf("compare hgf rw=delta/fit.json --out both") == 0
    assert list(pd.read_csv("both/comparison.csv")["model"]) == ["hgf", "rw"]
    assert_close(pd.read_csv("both/evidence.csv")["hgf"].to_numpy(), expected.log_evidence, 1e-6)
    capsys.readouterr()
    assert uhgf("compare hgf delta --out both") == 2
    refused = capsys.readouterr()
    assert "--overwrite" in refused.err and not refused.out


def test_filter_writes_beliefs_and_reports_a_breakdown(study, capsys):
    assert uhgf("filter series.txt --set omega_x1=-1 --out out") == 0
    expected = hgf.run_filter(hgf.continuous_hgf(), {"omega_x1": -1}, walk())
    assert_close(pd.read_csv("out/trajectories.csv")["mean_x2"].to_numpy(), expected["x2"].mean)
    assert f"{-expected.surprise.sum():.4f}"[:-1] in capsys.readouterr().out
    settings = "--set omega_x1=-6 --set omega_x2=2 --set variance_u=0.01"
    assert uhgf(f"filter series.txt --update classic {settings} --out out --overwrite") == 0
    first_invalid = pd.read_csv("out/trajectories.csv").query("not valid")["trial"].min()
    assert f"broke down at trial {first_invalid} " in capsys.readouterr().err


def test_sample_writes_draws_that_load_again(study):
    assert uhgf("sample series.txt --levels 1 --chains 2 --draws 400 --out out") == 0
    posterior = hgf.load("out/posterior.json")
    assert_close(pd.read_csv("out/draws.csv")["omega_x1"].to_numpy(), posterior.draws["omega_x1"].ravel())
    assert_close(pd.read_csv("out/summary.csv")["r_hat"].to_numpy(), posterior.summary()["r_hat"].to_numpy())


def test_simulated_bandit_data_read_back(study):
    model = "--model bandit --arms 3 --volatility none --response-model softmax --response-model log-reaction-time"
    assert uhgf(f"simulate --trials 30 --subjects 2 {model} --closed-loop --out made") == 0
    table = pd.read_csv("made/trials.csv")
    np.testing.assert_array_equal(table[["u0", "u1", "u2"]].notna(), table[["response"]].to_numpy() == np.arange(3))
    columns = "--subject subject --input u0 --input u1 --input u2 --response response --response response2"
    assert uhgf(f"filter made/trials.csv {columns} {model} --no-plots --out seen") == 0
    assert len(pd.read_csv("seen/trajectories.csv")) == 60


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("fit absent.csv --out o", "absent.csv"),
        ("fit study.csv --out o", "outcome"),
        ("fit study.csv --input outcom --out o", "Did you mean"),
        ("fit series.txt --model binary --out o", "0, 1 or NaN"),
        ("fit series.txt --model gaussian --out o", "invalid choice"),
        ("fit series.txt --set omega=1 --out o", "Unknown parameter"),
        ("fit series.txt --set omega_x1 --out o", "NAME=VALUE"),
        ("fit series.txt --set omega_x1=1,5 --out o", "decimal point"),
        ("fit series.txt --set omega_x1=1 --free omega_x1 --out o", "given twice"),
        ("fit series.txt --free omega_x1=Normal(0,-1) --out o", "impossible"),
        ("fit series.txt --free omega_x1=Normal(0,1,2) --out o", "impossible"),
        ("fit series.txt --free omega_x1=exit(1) --out o", "Unknown prior"),
        ("fit series.txt --levels 0 --out o", "at least 1"),
        ("fit series.txt --arms 3 --out o", "--arms does not apply"),
        ("fit series.txt --stickiness --out o", "--stickiness does not apply"),
        ("fit series.txt --out series.txt", "not a folder"),
        ("sample series.txt --hierarchical --out o", "two or more"),
        ("simulate --out o", "either a FILE"),
        ("compare study.csv series.txt", "not complete JSON"),
        ("compare absent other", "absent"),
    ],
)
def test_a_mistake_gives_one_line_and_exit_code_2(study, tmp_path, capsys, line, message):
    assert uhgf(line) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith("uhgf: error: ") and message in error
    assert not (tmp_path / "o").exists()


def test_no_file_appears_if_a_later_one_fails(study, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(hgf.plots, "beliefs", full_disk)
    assert uhgf("filter series.txt --set omega_x1=-1 --out out") == 2
    assert not list((tmp_path / "out").iterdir())


def test_real_series_fit_untouched(data, tmp_path):
    assert uhgf(f"fit {data}/usdchf/example_usdchf.txt --free kappa_x1_x2 --no-plots --out {tmp_path}") == 0
    (row,) = pd.read_csv(tmp_path / "parameters.csv").to_dict("records")
    steps = np.diff(np.loadtxt(data / "usdchf/example_usdchf.txt"))
    assert row["status"] == "converged"
    assert abs(row["omega_x1"] - np.log(steps.var())) < 2


def test_overwriting_names_what_it_leaves_behind(study, capsys):
    Path("out").mkdir()
    Path("out/fit.json").write_text("earlier")
    assert uhgf(f"filter {STUDY} --out out --overwrite --no-plots") == 0
    assert "not updated: fit.json" in capsys.readouterr().out
    assert uhgf(f"fit {STUDY} --out out --levles 2") == 2
    assert "uhgf fit --help" in capsys.readouterr().err


def test_posteriors_are_fitted_compared_and_pooled(study, capsys):
    pd.read_csv("study.csv", dtype=str).eval("ill = id == '007'").to_csv("study.csv", index=False)
    for name, flags in {"a": "--set zeta=3", "b": "--set zeta=1", "c": "--set zeta=9"}.items():
        assert (
            uhgf(
                f"fit {STUDY} --attribute ill --levels 2 {flags} --method posterior --draws 50 --no-plots --out {name}"
            )
            == 0
        )
    fits = {name: hgf.load(f"{name}/fit.json") for name in "abc"}
    assert_close(pd.read_csv("a/parameters.csv")["log_evidence_se"].to_numpy(), fits["a"].log_evidence_se)
    assert pd.read_csv("a/trajectories.csv").eval("lower_mean_x2 <= mean_x2 <= upper_mean_x2").all()
    assert uhgf("compare a b c --family right=a --family wrong=b,c --group ill --average --no-plots --out all") == 0
    assert pd.read_csv("all/families.csv").set_index("family")["frequency"].idxmax() == "right"
    assert_close(pd.read_csv("all/groups.csv")["probability_same"][0], hgf.compare_groups(fits, "ill").probability_same)
    assert len(pd.read_csv("all/averaged.csv")) == 3
    assert uhgf("compare a b d=a e=b --condition on=a,b --condition off=d,e --out same") == 0
    assert pd.read_csv("same/conditions.csv")["probability_same"][0] > 0.5
    assert (
        uhgf(f"sample {STUDY} --levels 2 --hierarchical --method gibbs --correlated --draws 50 --warmup 50 --out h")
        == 0
    )
    assert "omega_x2_corr_zeta" in pd.read_csv("h/draws.csv")
    assert uhgf(f"fit {STUDY} --method posterior --starts 2 --out o") == 2
    assert "--starts does not apply" in capsys.readouterr().err


def test_priors_can_be_centred_on_the_bayes_optimal_fit(study):
    assert uhgf(f"fit {STUDY} --levels 2 --bayes-optimal --no-plots --out out") == 0
    ideal = hgf.fit_map(AGENT.learner, study[0].inputs).params["omega_x2"]
    assert hgf.load("out/fit.json").priors[0]["omega_x2"].loc == pytest.approx(ideal, abs=0.3)


def test_a_name_that_the_terminal_cannot_show_is_escaped_there_and_whole_in_the_files(tmp_path):
    (tmp_path / "data.csv").write_text("id,u\n" + "é李,1\né李,0\n", encoding="utf-8")
    command = [
        sys.executable,
        *["-m", "uhgf_jax", "filter", "data.csv", "--subject", "id", "--input", "u", "--no-plots", "--out", "out"],
    ]
    narrow = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | narrow, capture_output=True, check=True)
    assert b"\xe9\\u674e" in done.stdout
    assert set(pd.read_csv(tmp_path / "out/trajectories.csv")["subject"]) == {"é李"}
