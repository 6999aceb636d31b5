"""The flags that choose a model, its parameters and its priors."""

import argparse

from uhgf_jax._learners.hgf.options import OPTIONS
from uhgf_jax._options.names import model_names
from uhgf_jax._options.values import repeated


def add_model(parser: argparse.ArgumentParser, *, priors: bool) -> None:
    group = parser.add_argument_group("model")
    learners, responses = (
        ", ".join([*model_names(room), "toolbox:NAME", "or FILE.py:CLASS"]) for room in ("_learners", "_responses")
    )
    default = "default: bandit, binary or continuous, as the inputs suggest"
    group.add_argument("--model", metavar="NAME", help=f"{learners} ({default})")
    stock = (
        "a model of the MATLAB toolbox, with its priors and quirks, as in uhgf_binary unitsq_sgm; either may be none"
    )
    group.add_argument("--toolbox", nargs=2, metavar=("PERCEPTUAL", "RESPONSE"), help=stock)
    repeated(group, "--option", "NAME[=VALUE]", "any other argument of the model, as in forgetting or states=3")
    group.add_argument("--levels", type=int, metavar="N", help="default: 3 for binary, otherwise 2")
    for option, choices in OPTIONS.items():
        group.add_argument("--" + option.replace("_", "-"), choices=choices, help=f"default: {choices[0]}")
    group.add_argument("--arms", type=int, metavar="N", help="default: the number of input columns")
    group.add_argument("--rewards", choices=("binary", "continuous"), help="default: as the inputs suggest")
    group.add_argument("--volatility", choices=("shared", "per_arm", "none"), help="of a bandit (default: shared)")
    repeated(group, "--tie", "KIND", "a kind of parameter that arms share, or none; by default all")
    repeated(group, "--response-model", "NAME", f"one for each response column: {responses}")
    repeated(group, "--response-option", "NAME[=VALUE]", "any other argument of a response model")
    group.add_argument("--stickiness", action="store_true", help="softmax: a bonus for the previous choice")
    group.add_argument("--magnitudes", nargs=2, metavar="COL", help="binary-softmax: what options 0 and 1 would pay")
    group.add_argument("--response-volatility", metavar="NODE", help="choices get noisier as this state rises")
    repeated(group, "--regressor", "NAME", "log-reaction-time: a belief or covariate")
    varying = "a parameter for each label of a text column, or a slope on numbers; COL:a=1,b=2 makes numbers levels"
    repeated(group, "--vary", "NAME=COL", varying)
    repeated(group, "--set", "NAME=VALUE", "fix a parameter, as in omega_x2=-3")
    if priors:
        repeated(group, "--free", "NAME[=PRIOR]", "estimate a parameter, as in 'kappa_x1_x2=LogNormal(0,0.5)'")
        centred = "centre the learner's priors on its best fit to the inputs"
        group.add_argument("--bayes-optimal", action="store_true", help=centred)
