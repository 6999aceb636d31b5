"""Saved fits, made here from the toolbox's reference numbers in the layout that fitModel leaves."""

import json
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.io import loadmat, savemat
from scipy.special import expit, logit

import uhgf_jax as hgf
from tests.helpers import assert_close

NAN = np.nan
CASES = {
    case["name"]: case
    for file in ("models", "filters")
    for case in json.loads((Path(__file__).parents[1] / f"data/toolbox_{file}.json").read_text())
}


def side(name, fields):
    """The estimates and the configuration, from each field's (values, transform, prior variance)."""
    values = {field: np.array(one[0], float, ndmin=1) for field, one in fields.items()}
    with np.errstate(divide="ignore"):
        transformed = np.concatenate([[], *(fields[field][1](x) for field, x in values.items())])
    variances = np.concatenate([[], *(np.where(np.isnan(x), NAN, fields[field][2]) for field, x in values.items())])
    config = {"model": name, "priormus": transformed + 0.5 * (variances > 0), "priorsas": variances}
    return values | {"p": np.concatenate([[], *values.values()]), "ptrans": transformed}, config


def saved(case, perceptual, response, u, y, traj, value, **config):
    (p_prc, c_prc), (p_obs, c_obs) = side(*perceptual), side(*response)
    fit = {"y": np.array(y, float), "u": np.array(u, float), "traj": traj, "optim": {"negLl": -value, "LME": -1.5}}
    missing = np.flatnonzero(np.isnan(np.array(case["inputs"], float))) + 1
    return fit | {"ign": missing, "p_prc": p_prc, "c_prc": c_prc | config, "p_obs": p_obs, "c_obs": c_obs}


def levels(params, kind, names):
    return [params.get(f"{kind}_{name}", 0.0) if name else NAN for name in names]


def binary_fit(name="tapas_uhgf_binary", response="tapas_condhalluc_obs2", **changes):
    case, names = CASES["uhgf_binary_for_responses_missing"], [None, "x2", "x3"]
    params, expected, scored = case["params"] | changes, case["expected"], case["response_log_likelihoods"][6]
    fields = {
        "mu_0": (levels(params, "mean0", names), np.array, 0),
        "sa_0": (levels(params, "variance0", names), np.log, 0),
        "rho": (levels(params, "rho", names), np.array, 0),
        "ka": ([params["alpha_u_x2"], params["kappa_x2_x3"]], np.log, 1),
        "om": (levels(params, "omega", names), np.array, 16),
    }
    weights = {"be": (scored["params"]["beta"], np.log, 1), "nu": (scored["params"]["nu"], np.log, 4)}
    columns = {"mu": ["prediction", "mean_x2", "mean_x3"], "sa": ["prediction", "variance_x2", "variance_x3"]}
    traj = {field: np.array([expected[one] for one in each], float).T for field, each in columns.items()}
    traj |= {"muhat": traj["mu"] * [1, NAN, NAN], "sahat": traj["sa"] * NAN}
    u = np.array([case["inputs"], case["covariates"]["hit_rate"]], float).T
    return saved(case, (name, fields), (response, weights), u, scored["responses"], traj, scored["value"])


def bandit_fit():
    case, names = CASES["uhgf_ar1_binary_mab_coupled_missing"], [None, "arm", "vol"]
    params, expected, scored = case["params"], case["expected"], case["response_log_likelihoods"][0]
    kinds = {"mu_0": ("mean0", np.array), "sa_0": ("variance0", np.log), "phi": ("phi", logit), "m": ("m", np.array)}
    kinds |= {"rho": ("rho", np.array), "om": ("omega", np.array)}
    fields = {field: (levels(params, kind, names), scale, 4) for field, (kind, scale) in kinds.items()}
    fields["ka"] = [params["alpha_u_arm"], params["kappa_arm_vol"]], np.log, 0
    mu = np.full((40, 3, 2), NAN)
    mu[:, 1], mu[:, 2] = expected["mean_arm"], np.array(expected["mean_vol"])[:, None]
    models, y = (("uhgf_ar1_binary_mab", fields), ("softmax_mu3", {})), np.array(case["choices"], float) + 1
    fit = saved(case, *models, case["inputs"], y, {"mu": mu}, scored["value"], n_bandits=2, coupled=True)
    return fit | {"irr": np.flatnonzero(np.isnan(np.array(scored["responses"], float))) + 1}


def transition_fit():
    case = CASES["hgf_whatworld"]
    params, scored = case["params"], case["response_log_likelihoods"][0]
    fields = {
        "mu2_0": (np.ravel(params["mean0_x2"]), np.array, 0),
        "sa2_0": (np.ravel(params["variance0_x2"]), np.log, 0),
    }
    fields |= {"mu3_0": (params["mean0_x3"], np.array, 0), "sa3_0": (params["variance0_x3"], np.log, 1)}
    fields |= {"ka": (params["kappa"], lambda x: logit(x / 2), 0), "om": (params["omega"], np.array, 25)}
    fields["th"] = params["theta"], lambda x: logit(x / 0.1), 2
    mu = np.full((40, 3, 3, 3), NAN)
    mu[np.arange(40), 1, :, [0, *case["inputs"][:-1]]] = case["expected"]["mean_x2"]
    mu[:, 2, 0, 0] = case["expected"]["mean_x3"]
    weights = {f"be{at}": (x, np.array, 0) for at, x in enumerate(scored["params"].values())}
    models = ("hgf_whatworld", fields), ("Linear log-reaction time", weights)
    return saved(case, *models, np.add(case["inputs"], 1), scored["responses"], {"mu": mu}, scored["value"])


def continuous_fit():
    """With irregular intervals, and the top level's step variance kept apart, as early releases did."""
    case, names = CASES["continuous2_irregular_ehgf"], ["x1", "x2"]
    params = case["params"]
    fields = {"mu_0": (levels(params, "mean0", names), np.array, 0), "ka": (params["kappa_x1_x2"], np.log, 0)}
    fields |= {"sa_0": (levels(params, "variance0", names), np.log, 0), "om": (params["omega_x1"], np.array, 4)}
    fields |= {"th": (np.exp(params["omega_x2"]), np.log, 9), "pi_u": (1 / params["variance_u"], np.log, 4)}
    traj = {"mu": np.transpose([case["expected"][name]["mean"] for name in names])}
    u = np.transpose([case["inputs"], case["dt"]])
    return saved(case, ("ehgf", fields), ("bayes_optimal", {}), u, [], traj, NAN, irregular_intervals=True)


@pytest.fixture
def load(tmp_path):
    def through_a_file(**variables):
        savemat(tmp_path / "fits.mat", variables, oned_as="column", do_compression=True)
        return hgf.toolbox.load(tmp_path / "fits.mat")

    return through_a_file


def test_a_fit_comes_with_its_models_estimates_and_priors(load):
    fit, case = load(est=binary_fit()), CASES["uhgf_binary_for_responses_missing"]
    assert fit.model == hgf.toolbox.model("uhgf_binary", "condhalluc_obs2") and fit.notes == ()
    assert fit.trajectory_error < 1e-12 and fit.log_likelihood_error < 1e-10 and fit.stored["optim"]["LME"] == -1.5
    assert_close(hgf.log_likelihood(fit.model, fit.params, fit.trials), case["response_log_likelihoods"][6]["value"])
    omega, nu = fit.priors["omega_x2"], fit.priors["nu"]
    assert (type(omega), omega.loc, omega.scale) == (dist.Normal, case["params"]["omega_x2"] + 0.5, 4)
    assert (type(nu), nu.scale) == (dist.LogNormal, 2) and fit.priors["mean0_x3"] == case["params"]["mean0_x3"]


def test_cell_arrays_struct_arrays_and_other_families(load):
    cells, one = np.empty((2, 2), object), binary_fit()
    cells[0, 0], cells[1, 0], cells[0, 1], cells[1, 1] = bandit_fit(), [], transition_fit(), continuous_fit()
    structs = np.array([tuple(one.values())] * 2, [(field, object) for field in one])
    bandit, transitions, continuous, *rest = fits = load(cells=cells, study={"ests": structs}, age=31)
    assert [fit.name for fit in fits] == ["cells(1)", "cells(3)", "cells(4)", "study.ests(1)", "study.ests(2)"]
    assert max(fit.trajectory_error for fit in fits) < 1e-12
    assert max(fit.log_likelihood_error for fit in (bandit, transitions, *rest)) < 1e-10
    assert bandit.learner.coupled and bandit.trials.inputs.shape == (40, 2) and np.nanmin(bandit.trials.responses) == 0
    assert transitions.response.name == "logrt_linear_whatworld"
    assert_close(transitions.priors["theta"].icdf(0.5), 0.1 * expit(logit(transitions.params["theta"] / 0.1) + 0.5))
    expected = CASES["continuous2_irregular_ehgf"]["params"]
    assert continuous.response is None and continuous.params == pytest.approx(expected)
    assert_close(continuous.priors["variance_u"].loc, np.log(expected["variance_u"]) - 0.5)
    assert_close(continuous.priors["omega_x2"].loc, expected["omega_x2"] + 0.5)


def test_the_numbers_decide_and_not_the_names(load):
    renamed = load(est=binary_fit("hgf_binary", "our_response"))
    assert (renamed.learner.name, renamed.response.name) == ("uhgf_binary", "condhalluc_obs2")
    assert "saved as 'hgf_binary'" in renamed.notes[0]

    edited = load(est=binary_fit(omega_x2=-2.0))
    assert edited.learner is None and edited.trajectory_error > 1e-3 and "may have been edited" in edited.notes[0]
    assert edited.response.name == "condhalluc_obs2" and edited.params["omega_x2"] == -2.0

    edited = load(est=binary_fit() | {"optim": {"negLl": 30.0}})
    assert edited.response is None and edited.log_likelihood_error > 1 and "beta" not in edited.params
    assert hgf.run_filter(edited.learner, edited.params, edited.trials).valid.all()


def test_an_unknown_model_still_gives_its_trials(load):
    fit = load(est={"u": [[1, 5], [0, 6], [1, 7]], "y": [1, NAN, 0], "p_prc": {"x": 1}, "c_prc": {"model": "ours"}})
    assert fit.learner is fit.response is None and fit.params == {} and "'ours'" in repr(fit)
    assert_close((fit.trials.inputs, fit.trials.covariates["u_2"]), (np.array([1, 0, 1]), np.array([5, 6, 7])))


def test_files_without_a_fit_are_refused(load, tmp_path):
    with pytest.raises(ValueError, match="no result of fitModel"):
        load(u=[1, 0, 1])
    with pytest.raises(ValueError, match="est cannot be read: it has 3 inputs but 2 responses"):
        load(est={"u": [1, 0, 1], "y": [1, 0], "p_prc": {"x": 1}})
    (tmp_path / "other.mat").write_bytes(b"u,y\n1,0\n")
    with pytest.raises(ValueError, match="not a readable"):
        hgf.toolbox.load(tmp_path / "other.mat")


def test_the_format_of_version_7_3(tmp_path):
    pytest.importorskip("matio").save_to_mat(str(tmp_path / "new.mat"), {"est": binary_fit()}, version="v7.3")
    fit = hgf.toolbox.load(tmp_path / "new.mat")
    assert fit.model == hgf.toolbox.model("uhgf_binary", "condhalluc_obs2") and fit.notes == ()


@pytest.mark.parametrize("subject", ["1", "10"])
def test_a_published_study(subject, data):
    path = data / "lawson2021_saved_fits" / subject / "HGF_est.mat"
    fit, stored = hgf.toolbox.load(path), loadmat(path, simplify_cells=True)["est"]["traj"]["mu"]
    beliefs = hgf.run_filter(fit.learner, fit.params, fit.trials)
    assert_close([beliefs["x2"].mean, beliefs["x3"].mean], [stored[:, 1], stored[:, 2]], 1e-12)
    assert fit.response is None and fit.priors["omega_x2"].loc == -5
