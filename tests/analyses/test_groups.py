"""Each series has a few noisy looks at one level. Given the SDs that is a linear model, which a grid integrates."""

import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

import uhgf_jax as hgf
from tests.analyses import test_hierarchies as two_levels
from tests.analyses.test_hierarchies import NOISE, Constant, exact  # noqa: F401
from tests.helpers import assert_close, reversals
from uhgf_jax._analyses.hierarchy.design import Design
from uhgf_jax._analyses.hierarchy.from_fits import rounds

RNG, PRIORS = np.random.default_rng(1), {"level": dist.Normal(0, 4)}
# Two people missed the second visit, and one the first.
PERSON, VISIT = np.delete(np.indices((14, 2)).reshape(2, -1), [1, 7, 10], axis=1)
ILL = PERSON % 2
SEEN = RNG.normal(1 + ILL * (1 + VISIT) + RNG.normal(0, 1.2, 14)[PERSON], 1.0)
ATTRIBUTES = {"group": np.where(ILL, "patient", "control"), "drug": np.where(VISIT, "on", "off")}
COHORT = hgf.Cohort(
    [hgf.Trials([seen]) for seen in SEEN], attributes=ATTRIBUTES, people=list(map(str, PERSON)), sessions=list(VISIT)
)
EFFECTS = ["level_by_group_patient", "level_by_drug_on", "level_by_group_patient:drug_on"]


class Grid:
    """The posterior over both SDs, and at each pair that of the mean and the effects."""

    def __init__(self, seen=SEEN, noise=NOISE):
        self.between, self.within = (x.ravel() for x in np.meshgrid(*[np.arange(0.02, 5, 0.04)] * 2))
        columns = np.c_[ILL, VISIT, ILL * VISIT]
        self.design, prior = np.c_[np.ones(len(seen)), columns - columns.mean(axis=0)], np.diag([16.0, 4, 4, 4])
        self.covariance = self.design @ prior @ self.design.T + self.between[:, None, None] ** 2 * (
            PERSON[:, None] == PERSON
        )
        self.covariance += (self.within[:, None, None] ** 2 + noise) * np.eye(len(seen))
        self.seen, self.pulls = seen, np.linalg.solve(self.covariance, seen[:, None])[..., 0]
        self.weights, self.linear = softmax(self.log_joint(PERSON >= 0)), self.pulls @ self.design @ prior

    def log_joint(self, rows):
        covariance, seen = self.covariance[:, rows][:, :, rows], self.seen[rows]
        squares = np.linalg.solve(covariance, seen[:, None])[..., 0] @ seen
        logs = -0.5 * (squares + np.linalg.slogdet(2 * np.pi * covariance)[1])
        return logs + stats.norm.logpdf([self.between, self.within], 0, 2).sum(axis=0)

    def means(self):
        icc = self.between**2 / (self.between**2 + self.within**2)
        return self.weights @ np.c_[self.linear[:, 0], self.between, self.within, icc, self.linear[:, 1:]]


@pytest.fixture(scope="module")
def grid():
    return Grid()


@pytest.fixture(scope="module")
def posterior():
    return hgf.fit_posterior(Constant(), COHORT, PRIORS, draws=250)


@pytest.fixture(scope="module")
def group(posterior):
    return hgf.fit_group(posterior, "group * drug")


def assert_agrees(result, means):
    summary = result.summary()
    assert result.status == "converged"
    assert np.all(np.abs(summary["mean"] - means) < summary["sd"] * (4 / np.sqrt(summary["ess"]) + 0.02))


def test_effects_and_reliability_agree_with_quadrature(group, grid):
    assert list(group.draws) == ["level_mean", "level_sd", "level_sd_within", "level_icc", *EFFECTS]
    assert_agrees(group, grid.means())
    assert_close(group.subject_draws["level"].mean(axis=(1, 2)), SEEN - NOISE * grid.weights @ grid.pulls, 0.06)


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_the_exact_samplers_take_the_same_formulas_and_people(grid, method):
    options = {"effects": "group * drug", "method": method, "chains": 2, "draws": 1500}
    assert_agrees(hgf.sample_hierarchical(Constant(), COHORT, PRIORS, **options), grid.means())


def test_a_correlation_agrees_with_quadrature(exact):  # noqa: F811
    posterior = hgf.fit_posterior(two_levels.MODEL, two_levels.COHORT, PRIORS, draws=250)
    assert_agrees(hgf.fit_group(posterior, {"level_a": "ill"}, correlated=True), exact)


@pytest.mark.filterwarnings("ignore:Monte Carlo error could change")
def test_each_persons_evidence_is_that_under_everyone_elses_population(group, grid):
    whole = logsumexp(grid.log_joint(PERSON >= 0))
    left_out = [whole - logsumexp(grid.log_joint(x != PERSON)) for x in range(14)]
    errors = np.abs(group.log_evidence - left_out)
    assert np.all(errors < 4 * group.log_evidence_se) and np.median(errors) < 0.05
    compared = hgf.compare_models({"one": group, "same": group})
    assert list(compared.evidence.index) == list(map(str, range(14)))


def test_cells_are_the_designs_predictions_and_count_people(group, grid):
    cells = group.cells("level", ["group", "drug"])
    rows = [np.flatnonzero((ill == ILL) & (visit == VISIT)) for ill in (0, 1) for visit in (0, 1)]
    assert list(cells.index) == [("control", "off"), ("control", "on"), ("patient", "off"), ("patient", "on")]
    assert_close(cells["mean"].to_numpy(), grid.design[[x[0] for x in rows]] @ (grid.weights @ grid.linear), 0.05)
    assert list(cells["people"]) == list(map(len, rows))


def test_an_interaction_without_its_margin_is_an_effect_within_each_level(group):
    nested = hgf.fit_group(hgf.fit_map(Constant(), COHORT, PRIORS), "group + group:drug")
    cells, effects = nested.cells("level")["mean"], nested.effects()["mean"]
    for level in ("control", "patient"):
        assert effects[f"level_by_group_{level}:drug_on"] == pytest.approx(cells[level, "on"] - cells[level, "off"])
    assert_close(group.effects()["mean"].to_numpy(), group.summary()["mean"][EFFECTS].to_numpy())


def test_point_estimates_are_taken_as_known_and_the_result_says_so():
    fit = hgf.fit_map(Constant(), COHORT, PRIORS)
    points = hgf.fit_group(fit, "group * drug", draws=2000)
    assert_agrees(points, Grid(fit.params["level"], noise=0.0).means())
    assert "from point estimates" in repr(points)
    with pytest.raises(ValueError, match="point estimates"):
        hgf.compare_models({"one": points, "same": points})


def test_it_draws_again_where_the_first_prior_missed_the_population(grid):
    astray = hgf.fit_posterior(Constant(), COHORT, {"level": dist.Normal(np.full(len(SEEN), -3.0), 0.3)}, draws=250)
    assert_agrees(hgf.fit_group(astray, "group * drug", priors=PRIORS), grid.means())


def test_an_answer_that_does_not_stand_still_is_called_unsettled(posterior, monkeypatch):
    monkeypatch.setattr(rounds, "_FEWEST_EFFECTIVE", 10**6)
    with pytest.warns(hgf.FitWarning, match="unsettled.*sample_hierarchical"):
        assert hgf.fit_group(posterior, "group * drug", draws=50, warmup=50).status == "unsettled"


def test_a_learner_that_is_not_linear_agrees_with_the_exact_sampler():
    rng, agent = np.random.default_rng(0), hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())
    truth = {"learning_rate": rng.uniform(0.1, 0.6, 12), "zeta": rng.lognormal(0.7, 0.3, 12)}
    cohort = hgf.Cohort(hgf.simulate(agent, truth, reversals()), attributes={"old": np.arange(12) % 2})
    quick = hgf.fit_group(hgf.fit_posterior(agent, cohort, draws=250), "old").summary()
    slow = hgf.sample_hierarchical(agent, cohort, effects="old", method="gibbs", chains=2).summary()
    assert np.all(np.abs(quick[["mean", "sd"]] - slow[["mean", "sd"]]).max(axis=1) < 0.2 * slow["sd"])


def test_a_record_keeps_the_design_and_a_seed_the_numbers(posterior, tmp_path):
    options = {"reference": {"group": "patient"}, "draws": 200}
    first, again = (hgf.fit_group(posterior, "group * drug", **options) for _ in range(2))
    hgf.save(first, tmp_path / "group.json")
    loaded = hgf.load(tmp_path / "group.json")
    assert np.mean(loaded.draws["level_by_group_control:drug_on"]) < 0
    pd.testing.assert_frame_equal(loaded.cells("level"), again.cells("level"), rtol=1e-9)
    pd.testing.assert_frame_equal(loaded.to_dataframe(), first.to_dataframe(), rtol=1e-9)


def test_whoever_lacks_an_attribute_is_left_out_with_a_warning():
    age = np.where(PERSON == 2, np.nan, 20.0 + PERSON)
    cohort = hgf.Cohort(list(COHORT), COHORT.subjects, {"age": age}, COHORT.people, COHORT.sessions)
    with pytest.warns(hgf.FitWarning, match="Left out subjects 2, for lack of the attribute 'age'"):
        group = hgf.fit_group(hgf.fit_map(Constant(), cohort, PRIORS), "age")
    assert set(group.trials.people) == set(COHORT.people) - {"2"}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("group + ill", {}, "ill cannot be estimated, as it cannot be told from group_patient"),
        ("group * arm", {}, "group_patient:arm_new cannot be estimated"),
        ("grup", {}, "Did you mean 'group'"),
        ("group +", {}, "lacks a name"),
        ("group + I(1/0)", {}, "only names"),
        ("typed", {}, "differ only in letter case"),
        ("group", {"reference": {"group": "healthy"}}, "Unknown level of group"),
        ({"zeta": "group"}, {}, "Unknown pooled parameter"),
    ],
)
def test_a_design_that_cannot_be_estimated_is_refused(formula, options, message):
    more = {"ill": ILL, "arm": np.where(ILL * VISIT, "new", "current"), "typed": np.where(ILL, "Old", "old")}
    cohort = hgf.Cohort(list(COHORT), COHORT.subjects, ATTRIBUTES | more, COHORT.people, COHORT.sessions)
    with pytest.raises(ValueError, match=message):
        Design(cohort, ["level"], formula, **options)


@given(
    st.lists(
        st.text(min_size=1, max_size=6).filter(str.strip),
        min_size=4,
        max_size=4,
        unique_by=lambda x: "".join(x.casefold().split()),
    )
)
def test_any_name_or_label_stays_text(labels):
    name, *levels = labels
    values = np.array(levels * 2, object)
    cohort = hgf.Cohort(list(COHORT)[:6], attributes={name: values})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            design = Design(cohort, ["level"], {"level": name})
        except ValueError as error:
            assert "is missing" in str(error)
            return
    held = cohort.attributes[name]
    assert design.labels == [f"level_by_{name}_{level}" for level in sorted(set(held))[1:]]
    assert_close(design.matrix, np.transpose([(held == level) - 1 / 3 for level in sorted(set(held))[1:]]), 1e-12)
