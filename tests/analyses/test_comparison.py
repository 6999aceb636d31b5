import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from groupBMC.groupBMC import GroupBMC
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import betaln, expit, gammaln, logsumexp
from scipy.stats import beta

import uhgf_jax as hgf
from uhgf_jax._analyses.comparison.evidences import refuse_incomparable
from uhgf_jax._spelling import spelled_for


@pytest.mark.parametrize(("models", "advantage"), [(2, 0.0), (3, 1.0), (4, 3.0)])
def test_against_group_bmc(models, advantage):
    evidence = np.random.default_rng(models).normal(-80, 2, (20, models)) + advantage * np.eye(models)[0]
    ours = hgf.compare_models(pd.DataFrame(evidence), prior_count=1 / models)
    peer = GroupBMC(evidence.T, max_iter=5000, tolerance=1e-13)
    theirs = peer.get_result()
    np.testing.assert_allclose(ours.frequency, theirs.frequency_mean, atol=1e-4)
    np.testing.assert_allclose(ours.exceedance, theirs.exceedance_probability, atol=1e-4)
    np.testing.assert_allclose(ours.protected_exceedance, theirs.protected_exceedance_probability, atol=1e-4)


def test_decisive_evidence_gives_the_beta_binomial_answer():
    first = np.where(np.arange(12) < 9, 500.0, -500.0)
    result = hgf.compare_models({"a": first, "b": -first})
    assert result.exceedance[0] == pytest.approx(beta.sf(0.5, 10, 4))
    assert result.omnibus_risk == pytest.approx(expit(12 * np.log(0.5) + np.log(13 * 220)))
    assert list(result.summary()["best_for"]) == [9, 3]


def test_a_subject_without_evidence_is_left_out_by_name():
    table = pd.DataFrame({"a": [0, 1, np.nan], "b": [1, 3, 0]}, index=["x", "y", "z"])
    with pytest.warns(hgf.FitWarning, match="Left out subjects z"):
        result = hgf.compare_models(table)
    assert result.excluded == ("z",)
    assert result.summary().equals(hgf.compare_models(table[:2]).summary())


def test_labelled_evidences_are_matched_by_subject():
    table = hgf.compare_models({"m": pd.Series({"a": -1, "b": -2}), "n": pd.Series({"b": -4, "a": -3})}).evidence
    assert table.loc["a"].tolist() == [-1, -3]


def test_what_cannot_be_compared_is_refused():
    fit, posterior = (
        hgf.load(Path(__file__).parents[1] / f"data/format_1/{name}.json") for name in ("fit", "posterior")
    )
    density = replace(fit, model=hgf.Agent(fit.model.learner, hgf.GaussianResponse()))
    with pytest.raises(ValueError, match="cannot be compared with a density"):
        hgf.compare_models({"choices": fit, "reports": density})
    with pytest.raises(TypeError, match="Posterior has no evidence"):
        hgf.compare_models({"fit": fit, "draws": posterior})


def enumerated(evidence, prior):
    """Every way to count people into models, with its posterior chance; and the log evidence."""
    ways = {(0,) * len(prior): 0.0}
    for row in evidence:
        ways, before = {}, ways
        for counts, weight in before.items():
            for at, own in enumerate(row):
                more = (*counts[:at], counts[at] + 1, *counts[at + 1 :])
                ways[more] = np.logaddexp(ways.get(more, -np.inf), weight + own)
    counts = prior + np.array(list(ways))
    weights = list(ways.values()) + np.sum(gammaln(counts) - gammaln(prior), axis=1)
    weights += gammaln(prior.sum()) - gammaln(prior.sum() + len(evidence))
    return counts, np.exp(weights - logsumexp(weights)), logsumexp(weights)


def exact_of_family(evidence, within):
    """The frequency and exceedance of one family of two, and the omnibus risk."""
    prior = np.where(within, 1 / within.sum(), 1 / np.sum(~within))
    counts, chances, log_evidence = enumerated(evidence, prior)
    own, other = counts @ within, counts @ ~within
    risk = expit(logsumexp(evidence, axis=1, b=prior / 2).sum() - log_evidence)
    return chances @ (own / (own + other)), chances @ beta.sf(0.5, own, other), risk


def first_family(evidence, size):
    table = pd.DataFrame(evidence).rename(columns=str)
    return hgf.compare_models(table, families={"x": list(table)[:size], "y": list(table)[size:]}).families


def figures(found):
    return found.frequency[0], found.exceedance[0], found.omnibus_risk


@settings(max_examples=12)
@given(st.sampled_from([1, 8, 20]), st.sampled_from([0, 0.1, 1, 5]), st.sampled_from([0, 0.3, 3]), st.integers(0, 99))
def test_families_agree_with_enumeration(people, noise, lead, seed):
    rng, within = np.random.default_rng(seed), np.arange(4) < 3
    evidence = rng.normal(0, noise, (people, 4)) + within * rng.normal(lead, lead, (people, 1))
    np.testing.assert_allclose(figures(first_family(evidence, 3)), exact_of_family(evidence, within), atol=0.015)


@pytest.mark.parametrize(("people", "noise"), [(20, 0.0), (400, 0.1), (2000, 2.0)])
def test_copies_of_a_model_do_not_change_its_family(people, noise):
    gains = np.random.default_rng(0).normal(0, noise, people)
    found, share = first_family(np.c_[np.tile(gains, (7, 1)).T, np.zeros((people, 3))], 7), np.arange(0.5, 2000) / 2000
    mixed = share * np.exp(gains[:, None]) + 1 - share
    scores = np.log(mixed).sum(axis=0)
    weights = np.exp(scores - logsumexp(scores))
    risk = expit(np.log(0.5 * np.exp(gains) + 0.5).sum() - logsumexp(scores) + np.log(2000))
    np.testing.assert_allclose(figures(found), [weights @ share, weights @ (share > 0.5), risk], atol=0.015)
    np.testing.assert_allclose(found.attributions["x"], (1 - (1 - share) / mixed) @ weights, atol=0.02)


def test_families_are_the_same_on_every_run_and_must_hold_each_model_once():
    evidence = np.random.default_rng(0).normal(size=(6, 3))
    assert figures(first_family(evidence, 2)) == figures(first_family(evidence, 2))
    with pytest.raises(ValueError, match="exactly one family, but not c"):
        hgf.compare_models(pd.DataFrame(evidence, columns=list("abc")), families={"x": "a", "y": "b"})


@pytest.mark.parametrize(("noise", "count"), [(0.0, 1.0), (0.5, 1.0), (2.0, 0.3)])
def test_groups_agree_with_enumeration(noise, count):
    evidence = np.random.default_rng(1).normal(0, noise, (24, 3)) + 0.5 * noise * np.repeat(np.eye(3)[:2], 12, axis=0)
    together, *apart = (enumerated(x, np.full(3, count))[2] for x in (evidence, evidence[:12], evidence[12:]))
    found = hgf.compare_groups(pd.DataFrame(evidence), np.repeat(["a", "b"], 12), prior_count=count)
    assert found.probability_same == pytest.approx(expit(together - sum(apart)), abs=0.015)


@pytest.mark.parametrize(("people", "models", "noise"), [(16, 2, 0.0), (16, 2, 1.5), (7, 3, 2.0)])
def test_conditions_agree_with_enumeration(people, models, noise):
    rng = np.random.default_rng(2)
    on, off = rng.normal(0, noise, (2, people, models)) + rng.normal(0, noise, (people, models))
    pairs = (on[:, :, None] + off[:, None]).reshape(people, -1)
    _, exceedance, risk = exact_of_family(pairs, np.eye(models, dtype=bool).ravel())
    found = hgf.compare_conditions({"on": pd.DataFrame(on), "off": pd.DataFrame(off)})
    assert found.probability_same == pytest.approx((1 - risk) * exceedance + risk / 2, abs=0.015)


def decisive(*winners):
    first = np.where(np.concatenate(winners), 500.0, -500.0)
    return {"a": first, "b": -first}


def test_groups_with_decisive_evidence_give_the_beta_binomial_answer():
    contrast = hgf.compare_groups(decisive(np.arange(10) < 8, np.arange(10) < 3), ["ill"] * 10 + ["well"] * 10)
    assert contrast.probability_same == pytest.approx(expit(betaln(12, 10) - betaln(9, 3) - betaln(4, 8)), abs=0.01)
    assert contrast.comparisons["well"].frequency[0] == pytest.approx(4 / 12)


def test_groups_that_are_long_numbers_stay_apart():
    contrast = hgf.compare_groups(decisive(np.arange(4) < 2), [20240101.0, 20240102.0] * 2)
    assert list(contrast.comparisons) == ["20240101", "20240102"]


def test_conditions_differ_if_subjects_change_model_although_the_frequencies_stay():
    first = np.arange(20) < 10
    kept, swapped = (hgf.compare_conditions({"on": decisive(first), "off": decisive(x)}) for x in (first, ~first))
    risk = expit(20 * np.log(0.25) - (2 * (gammaln(10.5) - gammaln(0.5)) - gammaln(22)))
    assert kept.probability_same == pytest.approx((1 - risk) * beta.sf(0.5, 21, 1) + risk / 2, abs=1e-3)
    assert swapped.probability_same == pytest.approx(1 - kept.probability_same, abs=1e-3)


@pytest.fixture
def posteriors():
    saved = hgf.load(Path(__file__).parents[1] / "data/format_2/posterior.json")
    errors = np.full(len(saved.subjects), 0.02)
    return lambda gain: {
        "a": replace(saved, log_evidence_se=errors),
        "b": replace(
            saved,
            log_evidence=saved.log_evidence + gain,
            draws={"zeta": saved.draws["zeta"] + 10},
            free=("zeta",),
            log_evidence_se=errors,
        ),
    }


def test_a_win_within_monte_carlo_error_is_called_so(posteriors):
    with pytest.warns(hgf.FitWarning, match="could change the winner"):
        assert 0.5 < hgf.compare_models(posteriors(0.005)).stability < 0.8
    with warnings.catch_warnings(action="error"):
        assert hgf.compare_models(posteriors(1.0)).stability == 1


def test_averaged_parameters_are_the_mixture_that_the_attributions_give(posteriors):
    fits = posteriors(0.3)
    shares, averaged = hgf.compare_models(fits).attributions["b"], hgf.average_models(fits)
    assert set(averaged.index.get_level_values("parameter")) == {"zeta"}
    np.testing.assert_allclose(averaged["mean"], fits["a"].draws["zeta"].mean(axis=(1, 2)) + 10 * shares)


def test_averaging_a_map_fit_with_itself_gives_its_own_interval():
    fit = hgf.load(Path(__file__).parents[1] / "data/format_1/fit.json")["b"]
    row = hgf.average_models({"a": fit, "b": fit}).loc[("1", "zeta"), ["lower_95", "upper_95"]]
    np.testing.assert_allclose(row, fit.intervals["zeta"], rtol=0.01)


def test_a_familys_stability_follows_its_lead(posteriors):
    def stability(gain):
        with warnings.catch_warnings(action="ignore"):
            fits = posteriors(gain)
            return hgf.compare_models(fits | {"c": fits["b"]}, families={"x": "a", "y": ["b", "c"]}).families.stability

    assert stability(0.0) < 0.9 and stability(0.3) == 1


DELTA = hgf.RescorlaWagner()


class Counting(hgf.Response):
    def distribution(self, params, trial):
        return dist.Poisson(1 + trial.inputs[0].predicted_mean)


class Exponential(hgf.Response):
    def distribution(self, params, trial):
        return dist.Exponential(1 + trial.inputs[0].predicted_mean)


class OfLogs(Exponential):
    def scored_as(self, responses):
        return "density of the log"


def of_toolbox(name):
    with warnings.catch_warnings(action="ignore"):
        return hgf.toolbox.model("rw_binary", name).response


def joint(second):
    return hgf.JointResponse(hgf.UnitSquareSigmoid(), second)


@pytest.mark.parametrize(
    ("first", "second", "responses", "compares"),
    [
        (hgf.BetaResponse(), hgf.GaussianResponse(), [0.2, 0.9, np.nan], True),
        (hgf.BetaResponse(), hgf.GaussianResponse(), [0.2, 1.0, 0.5], False),
        (hgf.BetaResponse(), hgf.BetaResponse(0, 2), [0.2, 1.0, 0.5], False),
        (hgf.BetaResponse(), hgf.UnitSquareSigmoid(), [0, 1, 1], True),
        (hgf.vary(hgf.BetaResponse(), "nu", "x"), hgf.GaussianResponse(), [0.0, 0.4, 0.5], False),
        (hgf.OrdinalResponse(), hgf.GaussianResponse(), [1, 2, 5], False),
        (hgf.LogReactionTime(), hgf.ResponseSpeed(), [0.4, 0.6, 2.0], True),
        (hgf.LogReactionTime(), Exponential(), [0.4, 0.6, 2.0], True),
        (hgf.LogReactionTime(), OfLogs(), [0.4, 0.6, 2.0], False),
        (hgf.OrdinalResponse(), Counting(), [1, 2, 5], True),
        (Exponential(), Counting(), [1, 2, 5], False),
        (of_toolbox("beta_obs"), hgf.BetaResponse(), [0.2, 0.9, 0.5], False),
        (of_toolbox("gaussian_obs"), hgf.GaussianResponse(), [0.2, 0.9, 0.5], True),
        (of_toolbox("unitsq_sgm"), hgf.GaussianResponse(), [0, 1, 1], False),
        (joint(Counting()), joint(hgf.OrdinalResponse()), [[0, 1], [1, 2], [1, 4]], True),
        (joint(Counting()), joint(hgf.LogReactionTime()), [[0, 1], [1, 2], [1, 4]], False),
    ],
)
def test_only_likelihoods_of_one_measure_compare(first, second, responses, compares):
    cohort = hgf.Cohort([hgf.Trials([0, 1, 1], responses, covariates={"x": [0, 1, 0]})])
    with nullcontext() if compares else pytest.raises(ValueError, match="cannot be compared with a"):
        refuse_incomparable({"a": (hgf.Agent(DELTA, first), cohort), "b": (hgf.Agent(DELTA, second), cohort)})


def test_models_must_score_the_same_values_on_the_same_trials():
    def check(*responses):
        cohorts = (hgf.Cohort([hgf.Trials([0, np.nan, 1], x)]) for x in responses)
        agents = (hgf.Agent(x, hgf.UnitSquareSigmoid()) for x in (DELTA, hgf.binary_hgf(2, on_missing="skip")))
        refuse_incomparable(dict(zip("ab", zip(agents, cohorts, strict=True), strict=True)))

    check([0, np.nan, 1], [0, 1, 1])
    with spelled_for("flags"), pytest.raises(ValueError, match=r"'b' does not score.*--on-missing skip"):
        check([0, 1, 1], [0, 1, 1])
    with pytest.raises(ValueError, match="score different data for subjects 1"):
        check([0, np.nan, 1], [1, np.nan, 1])


PEOPLE = ["p", "q", "p", "q", "r", "s"]
EVIDENCE = np.random.default_rng(0).normal(-40, 2, (2, 6))


def with_sessions(evidence, observations=(2,) * 6):
    """A posterior whose only draw of each series' zeta is its evidence."""
    attributes = {"group": list("xyxyxy"), "visit": list("aabbaa")}
    cohort = hgf.Cohort([hgf.Trials([0, 1], [0, 1])] * 6, attributes=attributes, people=PEOPLE)
    how = hgf.Agent(DELTA, hgf.UnitSquareSigmoid()), cohort, [{}] * 6, ("zeta",), {}
    found = {"zeta": np.reshape(evidence, (6, 1, 1))}, {}, np.zeros((6, 1, 1), bool), np.full(6, "converged")
    counts = {"observations": np.array(observations)}
    return hgf.Posterior(*how, *found, log_evidence=evidence, log_evidence_se=np.full(6, 0.01), diagnostics=counts)


def test_a_persons_sessions_are_summed():
    fits = dict(zip("ab", map(with_sessions, EVIDENCE), strict=True))
    sums = pd.DataFrame(EVIDENCE.T, columns=["a", "b"]).groupby(np.array(PEOPLE)).sum()
    found = hgf.compare_models(fits)
    np.testing.assert_allclose(found.evidence.loc[sums.index], sums)
    np.testing.assert_allclose(found.evidence_se["a"], 0.01 * np.sqrt([2, 2, 1, 1]))
    means = np.sum(found.attributions.loc[PEOPLE].to_numpy() * EVIDENCE.T, axis=1)
    np.testing.assert_allclose(hgf.average_models(fits)["mean"], means)
    expected = hgf.compare_groups(sums, list("xyxy")).probability_same
    for groups in ("group", list("xyxy"), list("xyxyxy")):
        assert hgf.compare_groups(fits, groups).probability_same == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match=r"changes between the sessions of p, q.*compare_conditions"):
        hgf.compare_groups(fits, "visit")
    with pytest.raises(ValueError, match="differ only in letter case"):
        hgf.compare_groups(fits, ["Old", "old", "young", "young"])


def test_an_empty_session_adds_nothing_and_a_failed_one_leaves_its_person_out():
    evidence = np.where([[1, 0, 0, 0, 1, 0], [1, 1, 0, 0, 1, 0]], np.nan, EVIDENCE)
    fits = {name: with_sessions(x, [0, 2, 2, 2, 0, 2]) for name, x in zip("ab", evidence, strict=True)}
    with pytest.warns(hgf.FitWarning, match="Left out subjects q, r"):
        found, averaged = hgf.compare_models(fits), hgf.average_models(fits)
    np.testing.assert_allclose(found.evidence.loc["p"], EVIDENCE[:, 2])
    assert list(averaged["mean"].dropna().index.unique(0)) == ["3", "6"]


def test_group_fits_have_an_evidence_a_person():
    def grouped(evidence, status="converged"):
        one = with_sessions(evidence)
        changes = {"status": status, "log_evidence": evidence[:4], "log_evidence_se": np.full(4, 0.01)}
        return hgf.HierarchicalPosterior(**vars(one) | changes, subject_draws=one.draws)

    fits = {"a": grouped(EVIDENCE[0]), "b": grouped(EVIDENCE[1])}
    table = hgf.compare_models(fits).evidence
    assert list(table.index) == list("pqrs") and np.array_equal(table, EVIDENCE.T[:4])
    assert list(hgf.compare_groups(fits, "group").comparisons["x"].evidence.index) == ["p", "r"]
    with pytest.warns(hgf.FitWarning, match="group fit of 'b' is unsettled"):
        hgf.compare_conditions({"on": fits, "off": fits | {"b": grouped(EVIDENCE[1], "unsettled")}})
    with pytest.raises(ValueError, match="group fits for all or none"):
        hgf.compare_models(fits | {"b": with_sessions(EVIDENCE[1])})
