import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from uhgf_jax import LogitNormal

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")

AGENT, U = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid()), reversals(80)
PRIORS = {"learning_rate": LogitNormal(-1.0, 1.0), "zeta": dist.LogNormal(1.0, 0.5)}
IDS = ["007", "<b>x</b>", "sub-3", "d"]
Y = np.where(np.random.default_rng(1).random((4, 80)) < 0.8, np.roll(U, 1), 1 - np.roll(U, 1))
COHORT = hgf.Cohort({name: hgf.Trials(U, y) for name, y in zip(IDS, Y, strict=True)})


def log_joint(y, log_odds, log_zeta):
    value, total = 0.5, stats.norm.logpdf(log_odds, -1, 1) + stats.norm.logpdf(log_zeta, 1, 0.5)
    for seen, chosen in zip(U, y, strict=True):
        total += np.log(expit((2 * chosen - 1) * np.exp(log_zeta) * logit(value)))
        value += expit(log_odds) * (seen - value)
    return total


@pytest.fixture(scope="module")
def modes():
    found = np.array([optimize.minimize(lambda x, y=y: -log_joint(y, *x), [-1, 1]).x for y in Y])
    return pd.DataFrame({"Subject": ["7", IDS[1], "3", "d"], "al": expit(found[:, 0]), "zeta": np.exp(found[:, 1])})


def run(published, folder=None):
    steps = {"fit": {"method": "map"}, "recovery": False, "checks": False}
    study = hgf.Study(COHORT, {"delta": AGENT}, priors={"delta": PRIORS}, published=published, **steps)
    return study.run(folder, progress=False)


def test_each_subject_is_set_beside_their_published_estimates(modes, tmp_path):
    theirs = modes.assign(al=modes["al"] * [1, 0.3, 1, 1], zeta=modes["zeta"] * [1, 1, -1, np.nan])
    results = run({"files": theirs[::-1], "column": {"learning_rate": "al"}}, tmp_path)
    table = results.published
    assert list(table.index) == IDS[:3] and list(table["higher"]) == ["neither", "ours", "ours"]
    assert list(table["differs"]) == [False, True, True] and any("missing for d" in x for x in results.warnings)
    expected = [log_joint(Y[row], logit(theirs["al"][row]), np.log(theirs["zeta"][row])) for row in (0, 1)]
    assert_close(table["log_joint_published"].to_numpy(), np.array([*expected, -np.inf]), 1e-8)
    page = results.report.read_text()
    assert "for 1 of 3 subjects" in page and "impossible" in page and "<b>x</b>" not in page and not results.failures
    assert list(pd.read_csv(tmp_path / "published.csv", dtype=str)["subject"]) == IDS[:3]


def test_a_parameter_that_was_not_published_takes_its_best_value(modes):
    table = run(modes[["Subject"]].assign(learning_rate=0.1)).published
    best = [-optimize.minimize_scalar(lambda x, y=y: -log_joint(y, logit(0.1), x), (0, 1)).fun for y in Y]
    assert_close(table["log_joint_published"].to_numpy(), np.array(best), 1e-6)


@pytest.mark.parametrize(
    ("published", "message"),
    [
        (pd.DataFrame({"id": ["q"], "zeta": [1]}), r"None of their ids \(q\)"),
        (pd.DataFrame({"id": ["d", "d"], "zeta": [1, 2]}), "several estimates for d"),
        (pd.DataFrame({"id": ["d"], "ze": [1]}), "No estimate is named as a free parameter"),
        (pd.DataFrame({"who": ["d"], "zeta": [1]}), "Name it as subject"),
        (pd.DataFrame({"id": ["d"], "zeta": [-1]}), "outside the priors' bounds"),
        ({"files": "x.csv", "column": {"zet": "ze"}}, "Did you mean 'zeta'"),
        ({"files": "x.csv", "model": "hgf"}, "Unknown model 'hgf'"),
    ],
)
def test_mistakes_are_refused_before_any_fitting(published, message):
    with pytest.raises(ValueError, match=f"published: .*{message}"):
        run(published)
