"""What the report says of groups and sessions. Point estimates keep these studies quick."""

import html
import re

import numpy as np
import pytest
from scipy.special import expit

import uhgf_jax as hgf
from tests.helpers import reversals
from uhgf_jax._report.references import REFERENCES
from uhgf_jax._report.wording import number, prior_text

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")

DELTA = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())
MODELS = {"delta": DELTA, "lapsing": hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid(lapse=True))}
QUICK = {"fit": {"method": "map", "starts": 2}, "recovery": False}


@pytest.fixture(scope="module")
def cohort():
    person, visit = np.indices((12, 2)).reshape(2, -1)
    rate = expit(-1.8 + 1.6 * (person % 2) + np.random.default_rng(0).normal(0, 0.15, 24))
    series = list(hgf.simulate(DELTA, {"learning_rate": rate, "zeta": 3.0}, reversals(240)))
    series = [one.replace(covariates={"half": np.repeat(["early", "late"], 120)}) for one in series]
    attributes = {"group": np.where(person % 2, "patient", "control"), "drug": np.where(visit, "on", "off")}
    return hgf.Cohort(series, attributes=attributes | {"age": 20.0 + person}, people=person)


def sections(results):
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', results.report.read_text(encoding="utf-8"), re.DOTALL)
    return {name: " ".join(html.unescape(re.sub(r"<[^>]+>", " ", text)).split()) for name, text in found}


@pytest.fixture(scope="module")
def results(cohort, tmp_path_factory):
    study = hgf.Study(cohort, MODELS, effects="group * drug + age", **QUICK)
    return study.run(tmp_path_factory.mktemp("report"), progress=False)


def test_it_opens_with_the_finding_in_the_parameters_own_units(results):
    shown, cells = sections(results), results.hierarchy.cells("learning_rate", ["group", "drug"])["mean"]
    assert next(iter(shown)) == "finding" and not results.failures
    effect = results.hierarchy.effects().loc["learning_rate_by_group_patient"]
    assert effect["mean"] == pytest.approx(cells["patient", "off"] - cells["control", "off"])
    assert effect["lower_95"] < expit(-0.2) - expit(-1.8) < effect["upper_95"]
    sentence = "learning_rate was higher for group patient than for control, for drug off: the difference (patient "
    sentence += f"minus control) was {number(effect['median'])} (95% interval {number(effect['lower_95'])} to "
    assert re.search(
        re.escape(sentence) + r"\S+ probability that it is positive over 0.999\). It holds under", shown["finding"]
    )
    assert "did not clearly change with drug (on against off)" in shown["finding"]


def test_it_counts_people_and_gives_reliability_and_estimates_by_group(results):
    shown = sections(results)
    assert "12 people in 24 sessions" in shown["data"] and "control (6), patient (6)" in shown["data"]
    assert number(results.hierarchy.summary()["median"]["zeta_icc"]) in shown["reliability"]
    rows = (results.hierarchy.trials.attributes["group"] == "patient") & (np.arange(24) % 2 == 1)
    assert (
        f"zeta patient on 6 {number(np.median(results.fits[results.best].params['zeta'][rows]))}" in shown["parameters"]
    )


def test_the_methods_have_no_python_and_a_reference_for_each_citation(results):
    text = sections(results)["methods"]
    cited = {f"{name} {year}" for name, year in re.findall(r"([A-Z]\w+(?: & \w+| et al\.)) \(?(\d{4})", text)}
    assert len(cited) > 3 and all(REFERENCES[one].title in text for one in cited)
    assert "second number is an SD" in text and not re.search(r"\w=|\(\)|RescorlaWagner", text)


def test_the_methods_give_the_priors_that_the_group_really_had(tmp_path):
    rng = np.random.default_rng(0)
    walks = hgf.Cohort([size * rng.normal(size=40).cumsum() for size in (1, 10, 5)])
    results = hgf.Study(walks, {"kalman": hgf.KalmanFilter()}, hierarchy=True, **QUICK).run(tmp_path, progress=False)
    used, shown = prior_text([results.hierarchy.priors["omega"]]), sections(results)
    assert used not in [prior_text([own["omega"]]) for own in results.fits["kalman"].priors]
    assert f"omega ~ {used}" in shown["methods"] and "scores no response" in shown["first"]


@pytest.mark.parametrize(
    ("rival", "caveat"),
    [
        (None, "The model split splits learning_rate by level, so the effects are on each of learning_rate_early and"),
        ("slow", "The group fit is of slow, which did not win. The winning model, fixed, has no free learning_rate."),
    ],
)
def test_a_winner_that_splits_or_lacks_the_parameter_is_said_first(cohort, tmp_path, rival, caveat):
    import numpyro.distributions as dist

    models, priors = {"split": hgf.vary(DELTA, "learning_rate", "half", cohort.levels["half"])}, None
    if rival:
        models = {"fixed": DELTA, "slow": DELTA}
        priors = {"fixed": {"learning_rate": 0.3}, "slow": {"learning_rate": dist.Uniform(0.001, 0.002)}}
    study = hgf.Study(cohort, models, priors=priors, effects={"learning_rate": "group"}, checks=False, **QUICK)
    shown = sections(study.run(tmp_path, progress=False))
    assert next(iter(shown)) == "first" and caveat in shown["first"]


def test_someone_far_worse_than_chance_is_called_that(cohort, tmp_path):
    series = [cohort[0], cohort[2], cohort[4].replace(responses=1 - cohort[4].responses)]
    shown = sections(
        hgf.Study(hgf.Cohort(series, ["a", "b", "swapped"]), {"delta": DELTA}, **QUICK).run(tmp_path, progress=False)
    )
    assert "Far worse than chance: subject swapped." in shown["warnings"] and "at chance" not in shown["subjects"]
