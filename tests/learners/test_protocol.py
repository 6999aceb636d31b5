import math

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import uhgf_jax as hgf
from tests.helpers import assert_close, central_differences, reversals, walk
from tests.own_models import Arms, Forgetting, Lapsing

INPUTS = np.where(np.isin(np.arange(60), [0, 9, 10]), np.nan, reversals(60))
TRIALS = hgf.Trials(INPUTS, reversals(60, 1), reset=np.arange(60) == 30)
AGENT = hgf.Agent(Forgetting(), Lapsing())


def like_forgetting(**members):
    return type("Mine", (Forgetting,), members)()


def test_states_predictions_and_scores_equal_a_plain_loop():
    before, after = [], []
    for row, u in enumerate(INPUTS):
        value = 0.5 if row % 30 == 0 else after[-1]
        before.append(value)
        after.append(value if np.isnan(u) else 0.05 + 0.9 * (value + 0.3 * (u - value)))
    before, after, beliefs = np.array(before), np.array(after), hgf.run_filter(AGENT, {}, TRIALS)
    u, value, error = beliefs["u"], beliefs["value"], np.nan_to_num(INPUTS - before)
    assert_close([value.predicted_mean, value.mean, u.predicted_mean], [before, after, before])
    assert_close([u.predicted_variance, u.prediction_error], [before * (1 - before), error])
    assert_close(
        [u.surprise, u.learning_rate * error], [np.nan_to_num(-stats.bernoulli.logpmf(INPUTS, before)), after - before]
    )
    assert_close(
        hgf.log_likelihood(AGENT, {}, TRIALS), stats.bernoulli.logpmf(TRIALS.responses, 0.9 * before + 0.05).sum()
    )
    stepped = hgf.init_beliefs(AGENT)
    for observed in INPUTS[:12]:
        stepped = hgf.filter_step(AGENT, {}, stepped, observed)
    assert_close(stepped["value"].mean, after[11])


def test_it_is_simulated_fitted_compared_saved_and_plotted(tmp_path):
    recovery = hgf.recover_parameters(
        AGENT, {"rate": np.linspace(0.05, 0.9, 16), "decay": 0.1, "lapse": 0.01}, reversals(600), progress=False
    )
    assert recovery.summary().loc["rate", "r"] > 0.9
    hgf.save(recovery.fit, tmp_path / "fit.json")
    assert hgf.load(tmp_path / "fit.json").model is None
    loaded = hgf.load(tmp_path / "fit.json", model=AGENT)
    assert hgf.compare_models({"a": loaded, "b": recovery.fit}).frequency == pytest.approx(0.5)
    assert [ax.get_ylabel() for ax in hgf.plots.beliefs(loaded["1"].trajectory()).axes] == ["value", "u"]
    assert {"value", "u"} <= {text.get_text() for text in hgf.plots.network(AGENT.learner).axes[0].texts}
    plt.close("all")


def test_arms_play_in_a_closed_loop_and_keep_a_right_gradient_despite_their_nans():
    agent = hgf.Agent(Arms(3), hgf.Softmax())
    trials = hgf.simulate(agent, {}, walk(30, 3), closed_loop=True)
    beliefs, built_in = (hgf.run_filter(each, {}, trials) for each in (agent, hgf.RescorlaWagner(3, "continuous")))
    assert beliefs.names == ("u0", "u1", "u2", "value0", "value1", "value2", "count")
    assert_close([beliefs["value"].mean, beliefs["count"].mean], [built_in["value"].mean, np.arange(1, 31)])

    def score(params):
        return hgf.log_likelihood(agent, params, trials) + hgf.log_likelihood(
            agent.learner, {"noise": params["noise"]}, trials
        )

    assert_close(jax.grad(score)(agent.default_params), central_differences(score, agent.default_params), 1e-6)


def test_what_update_would_do_with_a_missing_trial_reaches_no_gradient():
    def update(self, params, state, trial):
        return {"value": state["value"] + params["rate"] * jnp.sqrt(1 - trial.inputs + 0 * params["decay"]) * 0.01}

    learner, inputs = like_forgetting(update=update), [0, np.nan, 0, 0]
    slopes = jax.grad(lambda p: hgf.pointwise_log_likelihood(learner, p, inputs).sum())(learner.default_params)
    assert np.isfinite(list(slopes.values())).all()


def test_a_learner_may_decay_with_time_and_read_covariates_in_a_ragged_cohort():
    def update(self, params, state, trial):
        return {"value": state["value"] * params["rate"] ** (trial.dt * trial.covariates["pace"])}

    learner = like_forgetting(update=update, updates_on_missing=True)
    cohort = hgf.Cohort(
        [hgf.Trials(u, dt=2.0, covariates={"pace": np.full(len(u), 0.5)}) for u in ([np.nan, 1, 1], [1])]
    )
    scores, slopes = hgf.batch_value_and_grad(learner, {"rate": 0.5}, cohort)
    assert_close([scores, slopes["rate"]], [np.log([0.25 * 0.125, 0.5]), np.array([6.0, 0.0])])


def test_a_bare_learner_draws_inputs_from_its_own_predictions():
    inputs = hgf.simulate(hgf.KalmanFilter(), {"omega": 0.0}, 2000).inputs
    u = hgf.run_filter(hgf.KalmanFilter(), {"omega": 0.0}, inputs)["u"]
    assert stats.kstest(u.prediction_error / np.sqrt(u.predicted_variance), "norm").pvalue > 0.01


WRONG = [
    (
        {"update": lambda s, p, x, t: {"value": jnp.ones(2)}},
        r"update changes the shape of the state 'value' from \(\) to \(2,\)",
    ),
    ({"update": lambda s, p, x, t: {}}, "update leaves out the state 'value'"),
    ({"update": lambda s, p, x, t: {**x, "more": 0}}, "'more', which init lacks"),
    ({"update": lambda s, p, x, t: x["value"]}, "must return the state as a dict"),
    ({"update": lambda s, p, x, t: {"value": x["valu"]}}, r"line \d+.*Unknown state 'valu'. Did you mean 'value'"),
    ({"update": lambda s, p, x, t: {"value": p["rat"]}}, "Unknown parameter 'rat'.*default_params"),
    ({"update": lambda s, p, x, t: {"value": t.covariates["cue"]}}, "Unknown covariate 'cue'"),
    ({"update": lambda s, p, x, t: {"value": 0.9 if t.inputs else 0.1}}, "Use jnp.where in place of if"),
    ({"update": lambda s, p, x, t: {"value": math.exp(-p["rate"])}}, "jax.numpy in place of math"),
    ({"update": hgf.Learner.update}, "must define update"),
    ({"update": lambda s, p, x, t: {"value": x["value"] + 0.3}}, "probability of 1.1 on trial 3"),
    ({"update": lambda s, p, x, t: {"value": jnp.log(x["value"] - 1)}}, "update makes the state value NaN on trial 1"),
    ({"predict": lambda s, p, x, t: x["value"]}, "predict must return a distribution"),
    ({"predict": lambda s, p, x, t: dist.Bernoulli(probs=t.inputs)}, "probability of NaN on trial 1.*trial.inputs"),
    ({"predict": lambda s, p, x, t: dist.Normal(0.0, -x["value"])}, "variance or density is NaN"),
    ({"init": lambda s, p: {"value": jnp.ones((2, 2))}}, "a scalar or a vector"),
    ({"unit_interval": ("rat",)}, "unit_interval: Unknown parameter 'rat'"),
    ({"default_params": {"rate": 2.0, "decay": 0.1}}, "default for rate must be between 0 and 1"),
]


@pytest.mark.parametrize(("members", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_wrong_definition_gets_one_clear_error(members, message):
    with pytest.raises(ValueError, match=message):
        hgf.log_likelihood(like_forgetting(**members), {}, reversals(8))


@pytest.mark.parametrize("use", [hgf.run_filter, hgf.batch_filter, hgf.batch_log_likelihood, hgf.simulate, hgf.fit_map])
def test_a_nan_prediction_is_explained_by_every_entry_point(use):
    agent = hgf.Agent(
        like_forgetting(predict=lambda s, p, x, t: dist.Bernoulli(probs=jnp.sqrt(-x["value"]))), Lapsing()
    )
    data = TRIALS if use is hgf.run_filter else hgf.Cohort([TRIALS])
    with pytest.raises(ValueError, match=r"Mine\.predict gives u a probability of NaN on trial 1"):
        use(agent, data) if use is hgf.fit_map else use(agent, {}, data)


def test_a_breakdown_at_other_parameters_is_no_error():
    learner = like_forgetting(unit_interval=())
    assert hgf.log_likelihood(learner, {"rate": 3.0}, reversals(8)) == -np.inf


def test_a_certain_prediction_has_no_surprise_when_right_and_a_finite_one_when_wrong():
    class Certain(Forgetting):
        def init(self, params):
            return {"value": 1.0}

        def update(self, params, state, trial):
            return {"value": trial.inputs}

    wrong = -math.log(np.finfo(float).eps)
    assert_close(hgf.run_filter(Certain(), {}, [1, 0, 0, 1])["u"].surprise, np.array([0, wrong, 0, wrong]))
