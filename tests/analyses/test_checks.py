import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from uhgf_jax._data.tasks import piecewise_levels, with_every_arm

AGENT = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())
BETTER = 1.0 - np.arange(160) // 20 % 2
TRUTH = {"learning_rate": 0.4, "zeta": 2.0}


def as_if_fitted(agent, cohort, params):
    """A fit whose estimates are known, so that nothing is fitted."""
    saved = hgf.load(Path(__file__).parents[1] / "data/format_1/fit.json")
    rows = saved._with_subjects_of(saved.trials.select([0]))
    many = {
        name: np.repeat(getattr(rows, name), len(cohort), axis=0)
        for name in ("correlations", "log_likelihood", "log_joint", "log_evidence", "observations", "status", "runaway")
    }
    values = {name: np.full(len(cohort), x) for name, x in params.items()}
    return replace(
        saved,
        model=agent,
        trials=cohort,
        priors=[{}] * len(cohort),
        free=tuple(params),
        params=values,
        standard_errors={},
        intervals={},
        **many,
    )


@pytest.fixture(scope="module")
def cohort():
    tasks = hgf.Cohort([hgf.Trials(reversals(seed=seed), covariates={"better": 1 + BETTER}) for seed in range(30)])
    return hgf.simulate(AGENT, TRUTH, tasks)


def test_the_statistics_are_those_of_a_plain_loop_and_the_right_model_covers_them(cohort, tmp_path):
    checks = hgf.check_behaviour(as_if_fitted(AGENT, cohort, TRUTH), schedule="better")
    u, y = cohort.padded.inputs, cohort.padded.responses
    won, stayed = (u == y)[:, :-1], np.diff(y) == 0
    assert_close(checks.switching["observed"].to_numpy(), np.array([stayed[won].mean(), 1 - stayed[~won].mean()]))
    assert_close(checks.over_trials["observed"].to_numpy(), np.mean(y == BETTER, axis=0))
    assert_close(checks.around_reversals["observed"].iloc[7], np.mean((y == BETTER)[:, 22::20]))
    chance = np.asarray(1 / (1 + np.exp(-2 * hgf.batch_filter(AGENT, TRUTH, cohort)["u"].predicted_logit)))
    assert_close(checks.calibration["observed"].iloc[2], y[(chance >= 0.2) & (chance < 0.3)].mean())
    left = y - chance
    assert_close(
        checks.autocorrelation["observed"].iloc[0], np.mean(np.sum(left[:, 1:] * left[:, :-1], 1) / np.sum(left**2, 1))
    )
    assert_close(checks.against_chance["score"].to_numpy(), hgf.batch_log_likelihood(AGENT, TRUTH, cohort) - 2)
    assert np.average(checks.summary()["outside"], weights=checks.summary()["points"]) < 0.1 and not checks.at_chance
    hgf.save(checks, tmp_path / "checks.json")
    assert hgf.load(tmp_path / "checks.json").summary().equals(checks.summary())
    dots = hgf.plots.checks(checks, "switching").axes[0].lines[-1]
    assert_close(dots.get_ydata(), checks.switching["observed"].to_numpy())


def test_perseveration_and_guessing_stand_out(cohort):
    rng, changed = np.random.default_rng(0), []
    for trials in cohort:
        responses = np.array(trials.responses)
        for trial in np.flatnonzero(rng.random(159) < 0.2) + 1:
            responses[trial] = responses[trial - 1]
        changed.append(trials.replace(responses=responses))
    changed[3] = changed[3].replace(responses=np.where(np.arange(160) % 9, rng.integers(2, size=160), np.nan))
    checks = hgf.check_behaviour(as_if_fitted(AGENT, hgf.Cohort(changed), TRUTH))
    assert checks.autocorrelation.eval("observed > upper").iloc[0] and checks.switching.eval("observed < lower").iloc[1]
    assert "4" in checks.below_chance and checks.against_chance["advantage"].idxmin() == "4"


def test_someone_far_worse_than_chance_is_not_at_chance(cohort):
    guesses = np.random.default_rng(0).integers(2, size=160)
    people = hgf.Cohort([cohort[0].replace(responses=x) for x in (guesses, 1 - cohort[0].responses)])
    # Fitted, both have a zeta near 0, and so nearly the score of chance.
    checks = hgf.check_behaviour(as_if_fitted(AGENT, people, TRUTH | {"zeta": 0.01}), schedule="better")
    assert checks.at_chance == ("1",) and checks.below_chance == ("2",)
    labels = hgf.plots.checks(checks, "against_chance").axes[0].get_legend_handles_labels()[1]
    assert labels == ["at chance", "far worse than chance"]


def test_reversals_are_called_estimated_only_if_they_are(cohort, tmp_path):
    for schedule in (None, "better"):
        checks = hgf.check_behaviour(as_if_fitted(AGENT, cohort.select([0]), TRUTH), schedule=schedule)
        hgf.save(checks, path := tmp_path / f"{schedule}.json")
        ax = hgf.plots.checks(hgf.load(path), "around_reversals").axes[0]
        assert ("estimated" in ax.get_title("left")) == (schedule is None)


def test_checks_saved_without_the_later_fields_load(cohort, tmp_path):
    checks = hgf.check_behaviour(as_if_fitted(AGENT, cohort.select([0]), TRUTH))
    hgf.save(replace(checks, against_chance=checks.against_chance.drop(columns="below_chance")), tmp_path / "old.json")
    record = json.loads((tmp_path / "old.json").read_text())
    del record["schedule_estimated"]
    (tmp_path / "old.json").write_text(json.dumps(record | {"format_version": 2}))
    old = hgf.load(tmp_path / "old.json")
    assert old.below_chance == () and old.schedule_estimated is None and len(hgf.plots.checks(old).axes) >= 6


def test_repeating_a_session_gives_its_person_no_more_weight(cohort):
    once = hgf.check_behaviour(as_if_fitted(AGENT, cohort.select([0, 1]), TRUTH))
    sessions = hgf.Cohort([cohort[row] for row in (0, 1, 0, 0)], people=list("abaa"))
    thrice = hgf.check_behaviour(as_if_fitted(AGENT, sessions, TRUTH))
    for name in ("over_trials", "around_reversals", "switching", "calibration", "autocorrelation"):
        assert_close(getattr(thrice, name)["observed"].to_numpy(), getattr(once, name)["observed"].to_numpy())
    assert list(thrice.against_chance.index) == ["a", "b"] and set(thrice.over_trials["count"]) == {4}
    assert_close(thrice.against_chance["advantage"].to_numpy(), once.against_chance["advantage"].to_numpy() * [3, 1])


def test_chance_on_a_slider_gives_its_ends_a_probability_as_the_model_does():
    ratings = np.r_[np.zeros(10), np.linspace(40, 60, 30)]
    agent, cohort = hgf.Agent(AGENT.learner, hgf.BetaResponse(0, 100)), hgf.Cohort([hgf.Trials(reversals(40), ratings)])
    found = hgf.check_behaviour(as_if_fitted(agent, cohort, {"nu": 5.0}), draws=20).against_chance["chance"]
    between = stats.norm.logpdf(ratings[10:], 50, ratings[10:].std()).sum()
    assert found["1"] == pytest.approx(10 * np.log(0.25) + 30 * np.log(0.75) + between - 3)


def test_a_bandit_with_times_is_checked_without_its_unchosen_outcomes():
    agent = hgf.Agent(hgf.RescorlaWagner(3), hgf.JointResponse(hgf.Softmax(), hgf.LogReactionTime()))
    pays = np.random.default_rng(0).random((120, 3)) < np.repeat(0.1 + 0.8 * np.eye(3), 40, axis=0)
    cohort = hgf.simulate(agent, {"beta": np.full(20, 4.0)}, pays, closed_loop=True)
    checks = hgf.check_behaviour(as_if_fitted(agent, cohort, {"beta": 4.0}))
    assert set(checks.over_trials.index.unique(0)) == {"chose the better option", "response 2"}
    assert np.average(checks.summary()["outside"], weights=checks.summary()["points"]) < 0.1
    filled = with_every_arm(cohort[0], np.random.default_rng(0)).inputs
    assert np.all((filled == cohort[0].inputs) | np.isnan(cohort[0].inputs)) and np.mean(filled == pays) > 0.65


@settings(max_examples=20)
@given(st.lists(st.integers(15, 40), min_size=1, max_size=5))
def test_clear_steps_are_found_exactly(lengths):
    levels = np.repeat(np.arange(len(lengths)) % 2 * 10.0, lengths)[:, None]
    noisy = levels + 0.1 * (-1) ** np.arange(len(levels))[:, None]
    np.testing.assert_allclose(piecewise_levels(noisy), levels, atol=0.02)


def pairs_task(seed, count=120):
    """A pair that pays 1 or nothing, and a pair that costs 1 or nothing. The second option of each is the better."""
    rng = np.random.default_rng(seed)
    pair, good = rng.integers(2, size=count), rng.random((count, 4)) < [0.15, 0.85] * 2
    offered = pair[:, None] == np.arange(4) // 2
    return hgf.Trials(good - np.array([0, 0, 1, 1]), covariates={"better": 2 * pair + 1}, offered=offered)


def test_chance_wins_and_time_quantiles_follow_each_trials_options(tmp_path):
    agent = hgf.Agent(hgf.RescorlaWagner(4, rewards="continuous"), hgf.Diffusion())
    truth = {"learning_rate": 0.2, "drift": 1.0}
    cohort = hgf.simulate(agent, truth, hgf.Cohort(map(pairs_task, range(8))), closed_loop=True)
    checks = hgf.check_behaviour(as_if_fitted(agent, cohort, truth), schedule="better", draws=100)
    assert_close(checks.against_chance["chance"].to_numpy(), np.full(8, 120 * np.log(0.5)))
    rates, quantiles = {True: [], False: []}, []
    for one in cohort:
        (choices, times), last = one.responses.T, {}
        for choice, paid in zip(choices, np.nanmax(one.inputs, axis=1), strict=True):
            if (pair := choice // 2) in last:
                rates[last[pair][1]].append((choice == last[pair][0]) == last[pair][1])
            last[pair] = choice, paid == 1 - pair
        quantiles.append(np.quantile(times[choices % 2 == 1], [0.1, 0.3, 0.5, 0.7, 0.9]))
    assert_close(checks.switching["observed"].to_numpy(), np.array([np.mean(rates[True]), np.mean(rates[False])]))
    better = checks.time_quantiles.loc["time: better option"]
    assert_close(better["observed"].to_numpy(), np.mean(quantiles, axis=0))
    assert better["observed"].between(better["lower"], better["upper"]).sum() >= 4
    hgf.save(checks, tmp_path / "checks.json")
    assert hgf.load(tmp_path / "checks.json").time_quantiles.equals(checks.time_quantiles)
    assert len(hgf.plots.checks(checks, "time_quantiles").axes) == 2


def test_trials_around_a_change_are_those_of_its_own_pair():
    agent, pair = hgf.Agent(hgf.RescorlaWagner(4), hgf.Softmax()), np.arange(160) % 2
    better, choices = 2 * pair + (np.arange(160) >= 80) * (pair == 0), 2 * pair + reversals()
    inputs = np.where(choices[:, None] == np.arange(4), 1.0, np.nan)
    trials = hgf.Trials(inputs, choices, covariates={"better": better}, offered=pair[:, None] == np.arange(4) // 2)
    checks = hgf.check_behaviour(as_if_fitted(agent, hgf.Cohort([trials]), {"beta": 1.0}), schedule="better", draws=20)
    assert_close(checks.around_reversals["observed"].to_numpy(), (choices == better)[70:110:2])


def test_the_better_option_is_the_smaller_expected_loss():
    rng = np.random.default_rng(0)
    chance, losses = np.where(BETTER, 0.2, 0.8), -rng.uniform(5, 95, (2, 160))
    task = hgf.Trials(rng.random(160) < chance, covariates={"a": losses[0], "b": losses[1], "chance": chance})
    agent = hgf.Agent(hgf.RescorlaWagner(), hgf.BinarySoftmax(magnitudes=["a", "b"]))
    trials = hgf.simulate(agent, {"beta": 0.1}, task)
    checks = hgf.check_behaviour(as_if_fitted(agent, hgf.Cohort([trials]), {"beta": 0.1}), schedule="chance", draws=20)
    better = chance * losses[1] > (1 - chance) * losses[0]
    assert_close(checks.over_trials["observed"].to_numpy(), trials.responses == better)
    spared, stayed = (trials.responses != trials.inputs)[:-1], np.diff(trials.responses) == 0
    assert_close(checks.switching["observed"].to_numpy(), np.array([stayed[spared].mean(), 1 - stayed[~spared].mean()]))
