"""Every default prior, against the figures in the configuration files of the HGF Toolbox 8.2.0."""

from fnmatch import fnmatch
from math import log

import numpy as np
import pytest

import uhgf_jax as hgf
from tests.toolbox_cases import quietly
from uhgf_jax.toolbox._naming import LEARNERS
from uhgf_jax.toolbox._responses import KINDS, ToolboxResponse

INPUTS = 3.0 + np.arange(30.0) ** 1.5
# The toolbox's placeholders 99991, 99992 and 99993.
FIRST, VAR, LOG_VAR = INPUTS[0], INPUTS[:20].var(), log(INPUTS[:20].var())


def real(mean, variance):
    return "Normal", mean, variance


def logged(median, variance):
    return "LogNormal", log(median), variance


def share(median, variance, upper=1):
    return "LogitNormal", log(median / (upper - median)), variance, upper


def pair(kind, lower, upper, levels=("x2", "x3")):
    return {f"{kind}_{levels[0]}": lower, f"{kind}_{levels[1]}": upper}


X, N, ARM = ("x1", "x2"), ("n1", "n2"), ("arm", "vol")
NEUTRAL = {"kappa_*": 1, "alpha_*": 1, "rho_*": 0}
CONTINUOUS = pair("mean0", real(FIRST, VAR), 1, X) | pair("variance0", logged(VAR, 1), logged(0.1, 1), X)
CONTINUOUS |= {"variance_u": logged(VAR, 4)}
BINARY = pair("mean0", 0, 1) | pair("variance0", 0.1, 1) | pair("omega", real(-3, 16), real(-6, 16))
ENHANCED = BINARY | pair("omega", real(-3, 4), real(2, 4))
ETAS = {"eta0": 0, "eta1": 1}
BANDIT = pair("mean0", real(0, 1), real(1, 1), ARM) | pair("variance0", logged(0.1, 1), logged(1, 1), ARM)
BANDIT |= {"kappa_arm_vol": logged(1, 0.1), "m_arm": 0}
WORLD = {"variance0_x2_*": 1, "mean0_x3": 1, "variance0_x3": logged(0.1, 1), "kappa": 1, "theta": share(0.05, 2, 0.1)}
SPEED = {"speed*": logged(0.0052, 0.1), "slope": logged(0.0006, 0.001), "variance_y": logged(0.001, 1000)}
TIME = {"b0": real(log(500), 4), "variance_y": logged(log(20), log(2))}
DISTORTIONS = {"win_distortion": real(0, 0.25), "loss_distortion": real(0, 0.25)}

# A number is a fixed parameter.
TABLE = {
    "hgf ehgf uhgf": CONTINUOUS | pair("omega", real(LOG_VAR, 16), real(-4, 16), X),
    "hgf_ar1": CONTINUOUS
    | pair("omega", real(LOG_VAR - 2, 100), real(-6, 100), X)
    | pair("phi", share(0.1, 100), 0, X)
    | pair("m", real(FIRST, VAR), 1, X),
    "hgf_binary uhgf_binary": BINARY,
    "ehgf_binary": ENHANCED,
    "hgf_ar1_binary": BINARY
    | pair("variance0", 0.006, 4)
    | pair("phi", 0, share(0.1, 2))
    | pair("m", 0, real(1, 1))
    | {"omega_x2": real(-2, 16)},
    "ehgf_ar1_binary uhgf_ar1_binary": ENHANCED | pair("phi", 0, share(0.5, 2)) | pair("m", 0, real(1, 1)),
    "hgf_binary_pu ehgf_binary_pu uhgf_binary_pu": BINARY | ETAS | {"variance_u": logged(0.5, 1)},
    "hgf_binary_pu_tbt ehgf_binary_pu_tbt uhgf_binary_pu_tbt": BINARY | ETAS | {"omega_x2": real(-5, 16)},
    "hgf_jget": pair("mean0", FIRST, 1, X)
    | pair("mean0", real(0, 0.1), 1, N)
    | pair("variance0", 3, 0.1, ("?1", "?2"))
    | pair("omega", real(0, 25), real(-7, 1), ("?1", "?2"))
    | {"omega_u": 0},
    "ehgf_jget uhgf_jget": pair("mean0", FIRST, 1, X)
    | pair("variance0", logged(16, 1), logged(1, 1), X)
    | pair("variance0", logged(1, 1), logged(4, 1), N)
    | pair("omega", real(-1, 4), real(0, 4), X)
    | pair("omega", real(4, 4), real(2, 4), N)
    | {"mean0_n?": -4, "omega_u": 8},
    "hgf_binary_mab": pair("mean0", 0, 1, ARM)
    | pair("variance0", 0.1, 1, ARM)
    | pair("omega", real(-2, 16), real(-6, 16), ARM),
    "hgf_ar1_binary_mab": BANDIT
    | pair("phi", share(0.4, 1), share(0.2, 1), ARM)
    | {"m_vol": 1, "omega_*": real(-2, 1)},
    "ehgf_ar1_binary_mab uhgf_ar1_binary_mab": BANDIT
    | pair("phi", 0.4, 0.2, ARM)
    | pair("omega", real(-3, 4), real(2, 4), ARM)
    | {"m_vol": real(1, 1)},
    "hgf_ar1_mab": pair("mean0", 50, 1, ARM)
    | pair("variance0", 70, 0.1, ARM)
    | pair("phi", share(0.02, 1), 0, ARM)
    | pair("m", real(50, 64), 1, ARM)
    | pair("omega", real(4, 16), real(-4, 16), ARM)
    | {"variance_u": 128},
    "hgf_categorical hgf_categorical_norm": WORLD | {"mean0_x2_*": -log(2), "omega": real(-4, 25)},
    "hgf_whatworld": WORLD | {"mean0_x2_*": -log(3), "omega": real(-6, 25)},
    "hgf_whichworld": WORLD
    | {"mean0_x2_*": 0, "variance0_x2_*": logged(1, 1), "omega": real(0, 25), "theta": share(1, 2, 2)}
    | {"m": 0, "phi": share(0.1, 2)},
    "rw_binary": {"value0": 0.5, "learning_rate": share(0.5, 1)},
    "rw_binary_dual": {"value0_?": 0.5, "learning_rate": share(0.5, 1), "kappa": share(0.5, 1)},
    "ph_binary": {"value0": 0.5, "associability0": share(0.5, 1), "intensity": logged(0.1, 8)},
    "sutton_k1_binary": {
        "meta_rate": logged(1, 100),
        "noise": 1,
        "value0": share(0.5, 16),
        "trace0": logged(0.005, 16),
    },
    "kf": {"gain0": ("LogNormal", 0.1, 1), "mean0": real(FIRST, VAR)}
    | {"omega": real(LOG_VAR, 1), "precision_u": logged(1 / VAR, 1)},
    "hmm": {"initial_1": share(0.5, 1), "transition_*": share(0.1, 0.1), "emission_0_1": 0.85, "emission_1_1": 0.15},
    "unitsq_sgm": {"zeta": logged(48, 1)},
    "unitsq_sgm_mu3 softmax_mu3 cdfgaussian_obs": {},
    "softmax_binary condhalluc_obs condhalluc_obs3": {"beta": logged(48, 1)},
    "condhalluc_obs2": {"beta": logged(48, 1), "nu": logged(1, 1)},
    "softmax softmax_2beta": {"beta*": logged(1, 16)},
    "softmax_wld": DISTORTIONS | {"beta": logged(1, 16)},
    "softmax_mu3_wld": DISTORTIONS,
    "beta_obs": {"nu": logged(128, 4)},
    "gaussian_obs": {"variance_y": logged(0.005, 0.1)},
    "gaussian_obs_offset": {"variance_y": logged(0.005, 0.1), "offset": real(0, 10)},
    "logrt_linear_binary logrt_linear_binary_minimal logrt_linear_whatworld": TIME | {"b[1-4]": real(0, 4)},
    "rs_belief rs_precision rs_precision_whatworld rs_surprise": SPEED,
    "squared_pe": {"variance_y": 0.05},
}
EXPECTED = {name: priors for names, priors in TABLE.items() for name in names.split()}


def figures(prior):
    if isinstance(prior, float):
        return prior
    kind = type(prior).__name__
    bounds = [float(prior.support.upper_bound)] if kind == "LogitNormal" else []
    return kind, float(prior.loc), float(prior.scale) ** 2, *bounds


@pytest.mark.parametrize("name", [*LEARNERS, *KINDS])
def test_default_priors_are_the_toolboxs(name):
    part, trials = quietly(name) if name in LEARNERS else ToolboxResponse(name), hgf.Trials(INPUTS)
    stated = part.default_priors(trials) if name in LEARNERS else part.default_priors(None, trials)
    ours = {key: figures(prior) for key, prior in (part.default_params | stated).items()}
    assert all(any(fnmatch(key, pattern) for key in ours) for pattern in EXPECTED[name])
    for key, found in ours.items():
        expected = [prior for pattern, prior in (NEUTRAL | EXPECTED[name]).items() if fnmatch(key, pattern)][-1]
        assert found == pytest.approx(expected), key
