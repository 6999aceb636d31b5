import json
import math
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import logit
from scipy.stats import norm

import uhgf_jax as hgf
from tests import toolbox_cases
from tests.helpers import assert_close, central_differences, reversals, walk
from tests.toolbox_cases import quietly
from uhgf_jax._files.encoding import decode, encode
from uhgf_jax._inference.priors import unconstrained_log_density
from uhgf_jax.toolbox._loading import _scores
from uhgf_jax.toolbox._naming import LEARNERS, OPTIMAL
from uhgf_jax.toolbox._responses import KINDS

DATA = Path(__file__).parents[1] / "data"
CASES = json.loads((DATA / "toolbox_models.json").read_text())
# One for each path that the cases above leave out. The command runs them all.
PATHS = ["continuous3_extreme_uhgf", "continuous2_irregular_ehgf", "binary3_mean_reverting_classic", "jget_classic"]
CASES += [case for case in json.loads((DATA / "toolbox_filters.json").read_text()) if case["name"] in PATHS]


def scores_of_filtered_beliefs(agent, params, trials):
    """The command compiles a whole agent for each pair of models, which would take a minute here."""
    beliefs = hgf.run_filter(agent, params, trials.replace(responses=None))
    own = {name: params[name] for name in agent.response.default_params}
    scores = _scores(agent.response, own, beliefs, tuple(beliefs[u] for u in agent.learner.input_names), trials)
    return np.where(np.isnan(trials.responses), 0.0, scores)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_toolboxs_numbers(case):
    assert max(toolbox_cases.errors_of(case, scores_of_filtered_beliefs).values()) < 1e-11


def test_the_command_fails_on_a_wrong_number_and_on_what_it_cannot_compare(tmp_path, capsys):
    case = next(case for case in CASES if case["name"] == "kf_missing")
    nudged = case["expected"] | {"gain": [x + 1e-8 for x in case["expected"]["gain"]]}

    def run(*cases):
        (tmp_path / "cases.json").write_text(json.dumps(cases))
        return toolbox_cases.main([tmp_path / "cases.json"]), capsys.readouterr().out.splitlines()[-1]

    code, last = run(case, case)
    assert code == 0 and last.startswith("2 cases, worst error")
    assert run(case | {"expected": nudged})[0] == run()[0] == 1
    for change in ({"toolbox": "hhmm"}, {"expected": {"speed": [1] * 40}}, {"resets": []}):
        code, last = run(case, case | change)
        assert code == 1 and "1 skipped" in last


@pytest.mark.parametrize(
    ("name", "native", "params", "inputs"),
    [
        ("hgf_binary", hgf.binary_hgf(4, update="classic", on_missing="skip"), {"rho_x3": 0.02}, reversals(40)),
        ("ehgf", hgf.continuous_hgf(4, update="ehgf", on_missing="skip"), {"rho_x2": 0.02}, walk(40)),
    ],
)
def test_without_its_quirks_a_model_has_every_field_of_the_native_one(name, native, params, inputs):
    model, inputs = quietly(name, levels=4), np.where(np.arange(40) == 7, np.nan, inputs)
    params = model.default_params | params
    ours, theirs = (jax.device_get(hgf.run_filter(one, params, inputs)) for one in (model, native))
    seen = ~np.isnan(inputs)
    for node in native._node_names[1:]:
        assert_close(*jax.tree.map(lambda x: x[seen], (ours[node], theirs[node])))
    assert_close(ours["u"].learning_rate, theirs["u"].learning_rate)


def test_names_take_the_toolboxs_decorations_and_mistakes_list_the_choices():
    assert quietly("tapas_hgf_binary_config", "tapas_unitsq_sgm_config") == quietly("hgf_binary", "unitsq_sgm")
    assert quietly("tapas_kf") == quietly("kf_config") == quietly("kf", "bayes_optimal")
    with pytest.raises(ValueError, match="Did you mean 'uhgf_binary'") as error:
        hgf.toolbox.model("uhgf_binray")
    assert all(name in str(error.value) for name in LEARNERS)
    with pytest.raises(ValueError, match="rs_surprise, squared_pe, bayes_optimal"):
        hgf.toolbox.model("hgf", "gauss")


def test_the_manual_lists_every_model():
    page = (Path(__file__).parents[2] / "docs/migrating.md").read_text(encoding="utf-8")
    spellings = {name: {name, "*hgf" + name.partition("hgf")[2]} for name in [*LEARNERS, *KINDS, *OPTIMAL]}
    assert [name for name, each in spellings.items() if not any(f"`{one}`" in page for one in each)] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quietly("hgf_binary", arms=2), "Unknown option of hgf_binary 'arms'"),
        (lambda: quietly("hgf_binary_mab", arms=3, coupled=True), "coupled needs two arms"),
        (lambda: quietly("hgf_binary_mab", "softmax_2beta", posterior=True), "no option posterior"),
        (lambda: quietly("rw_binary", "unitsq_sgm_mu3"), "a volatility level"),
        (lambda: quietly("hgf", "unitsq_sgm"), "one binary outcome"),
        (lambda: hgf.run_filter(quietly("hgf_categorical"), {}, [1, 2, 3]), "the toolbox counts from 1"),
        (lambda: hgf.run_filter(quietly("hgf_binary_pu_tbt"), {}, [0.2]), "covariate 'variance_u'"),
        (lambda: hgf.run_filter(quietly("hgf_binary_mab"), {}, [[1, 0, np.nan]]), "one arm a trial"),
        (
            lambda: hgf.log_likelihood(quietly("rw_binary_dual", "softmax"), {}, hgf.Trials([[np.nan, 1]], [2])),
            "counts arms from 1",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_quirks_warn_once_and_only_where_there_are_some():
    with pytest.warns(hgf.toolbox.QuirkWarning, match="(?s)not chosen gain precision.*bandit_hgf.*Softmax") as caught:
        hgf.toolbox.model("uhgf_ar1_binary_mab", "softmax_mu3")
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        hgf.toolbox.model("uhgf_binary", "unitsq_sgm")


def test_every_model_comes_back_from_a_record():
    models = [quietly(name) for name in LEARNERS] + [quietly("uhgf_binary", "softmax_binary", magnitudes=["a", "b"])]
    models += [quietly("ehgf_ar1_binary_mab", "softmax", coupled=True, posterior=True), quietly("hmm", states=3)]
    assert [decode(json.loads(json.dumps(encode(model)))) for model in models] == models


def test_priors_are_normal_on_the_toolboxs_scales_with_its_variances():
    priors = hgf.default_priors(quietly("hgf_ar1_binary_mab", "softmax"), [[1, np.nan, np.nan]])
    priors |= hgf.default_priors(quietly("hgf_whatworld"), [0])
    expected = {"phi_arm": (logit(0.4), 1), "kappa_arm_vol": (0, 0.1), "beta": (0, 16), "theta": (0, 2)}
    for name, (mean, variance) in expected.items():
        assert_close(unconstrained_log_density(priors[name], 0.7), norm.logpdf(0.7, mean, math.sqrt(variance)))
    assert priors["theta"].support.upper_bound == 0.1 and "m_vol" not in priors
    inputs = 50 + 3 * walk(40)
    omega = hgf.default_priors(quietly("tapas_kf"), inputs)["omega"]
    assert type(omega) is dist.Normal and omega.loc == pytest.approx(np.log(inputs[:20].var()))


def test_a_bandit_plays_in_closed_loop_unless_its_choice_reads_the_outcome():
    payoffs = np.random.default_rng(0).random((60, 2)) < [0.1, 0.9]
    agent = quietly("hgf_binary_mab", "softmax", coupled=True)
    played = hgf.simulate(agent, {"beta": 12.0}, payoffs, closed_loop=True)
    assert played.responses[20:].mean() > 0.8
    with pytest.raises(ValueError, match="cannot depend on the outcome"):
        hgf.simulate(quietly("rw_binary_dual", "softmax_2beta"), {"beta_win": 50.0}, payoffs, closed_loop=True)


def test_gradients_are_right_when_trials_are_missing():
    case = next(case for case in CASES if case["name"] == "hgf_binary_pu_tbt_missing")
    agent, reports = quietly(case["toolbox"], "gaussian_obs"), np.linspace(0, 1, 40)
    trials = toolbox_cases.trials_of(case, agent.learner, reports)
    trials = trials.replace(covariates={"variance_u": trials.covariates["variance_u"] + 0 * trials.inputs})
    both = jax.jit(jax.value_and_grad(lambda params: hgf.log_likelihood(agent, params, trials)))
    params = {"omega_x2": -2.0, "omega_x3": -3.0}
    assert_close(both(params)[1], central_differences(lambda params: both(params)[0], params), 1e-5)
