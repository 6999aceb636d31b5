"""Runs a file of the MATLAB toolbox's results through `hgf.toolbox.model`: python -m tests.toolbox_cases FILE.

Errors are relative to 1 + |expected|. It fails above 1e-9, or if any case or value could not be compared.
"""

import json
import re
import sys
import warnings
from pathlib import Path

import jax
import numpy as np

import uhgf_jax as hgf
from uhgf_jax._runtime.versions import enable_x64

TOLERANCE = 1e-9
PREFIXES = {"classic": "hgf", "ehgf": "ehgf", "uhgf": "uhgf"}
RESPONSES = {"UnitSquareSigmoid": "unitsq_sgm", "BinarySoftmax": "softmax_binary", "GaussianResponse": "gaussian_obs"}
KEYS = {"name", "toolbox", "preset", "options", "params", "inputs", "choices", "responses", "dt", "covariates"}


def quietly(*names, **options):
    with warnings.catch_warnings(action="ignore", category=hgf.toolbox.QuirkWarning):
        return hgf.toolbox.model(*names, **options)


def flat(params):
    """Arrays as an entry a name: `mean0_x2[1][0]` is `mean0_x2_1_0`."""
    return {
        "_".join([name, *map(str, at)]): float(x) for name, value in params.items() for at, x in np.ndenumerate(value)
    }


def described(case):
    """The perceptual model's name, options and parameters."""
    options, params = dict(case.get("options", {})), flat(case["params"])
    if "preset" in case:  # a case that names the native model with the same numbers
        reverts = "_ar1" * any(name.startswith("phi") for name in params)
        family = {"continuous_hgf": "", "binary_hgf": "_binary", "jget_hgf": "_jget"}[case["preset"]]
        name, native = (
            PREFIXES[options.get("update", "uhgf")] + reverts + family,
            getattr(hgf, case["preset"])(**options),
        )
        options = {key: value for key, value in options.items() if key not in ("update", "on_missing")}
        return (
            name,
            options,
            {key: native.default_params[key] for key in quietly(name, **options).default_params} | params,
        )
    if "emission" in case["params"]:  # one entry of each row is what the others leave
        options |= dict(zip(("states", "outcomes"), np.shape(case["params"]["emission"]), strict=True))
        rest = re.compile(r"initial_0|emission_\d+_0|transition_(\d+)_\1")
        params = {name: value for name, value in params.items() if not rest.fullmatch(name)}
    if "mean0_x4" in params:
        options["levels"] = max(int(name[7:]) for name in params if name.startswith("mean0_x"))
    return case["toolbox"], options, params


def trials_of(case, learner, responses=None):
    inputs = np.array(case["inputs"], float)
    if "choices" in case:
        chosen = np.array(case["choices"], float)[:, None] == np.arange(len(learner.input_names))
        if not np.array_equal(chosen.any(axis=1) | np.isnan(inputs), np.ones(len(inputs))):
            raise ValueError("an outcome has no choice")
        inputs = np.where(chosen, inputs[:, None], np.nan)
    if responses is not None:
        responses = np.where(np.isnan(np.array(case["inputs"], float)), np.nan, np.array(responses, float))
    return hgf.Trials(inputs, responses, case.get("dt"), covariates=case.get("covariates"))


def quantity(label, case, beliefs):
    def node(name):
        if name == "x2" and "last" in beliefs.names:  # the row of the previous input
            row = beliefs["last"].predicted_mean.astype(int)
            rows = [beliefs[f"x2_{start}_"] for start in range(beliefs["x1_"].mean.shape[1])]
            return jax.tree.map(lambda *fields: np.stack(fields)[row, np.arange(len(row))], *rows)
        return beliefs[f"{name}_" if f"{name}_0" in beliefs.names else name]

    if label == "prediction" and "emission" in case["params"]:
        ours = beliefs["prior"].predicted_mean @ np.array(case["params"]["emission"])
        np.testing.assert_allclose(ours @ np.arange(ours.shape[1]), beliefs["u"].predicted_mean, atol=1e-12)
        return ours
    if label == "prediction":
        inner = {"x1", "x1_0"} & set(beliefs.names) and "whichworld" not in case["toolbox"]
        return node("x1" if inner else "u").predicted_mean
    if label == "predicted_world":
        return node("x1").predicted_mean
    field, _, name = label.partition("_")
    return getattr(node(name), field) if name else node("value" if label == "mean" else label).mean


def error_of(ours, theirs):
    ours, theirs = np.asarray(ours), np.array(theirs, float)
    compared = ~np.isnan(theirs)
    if ours.shape != theirs.shape or not compared.any():
        raise ValueError(f"cannot compare the shape {ours.shape} with {compared.sum()} values of shape {theirs.shape}")
    errors = np.abs(ours - theirs)[compared] / (1.0 + np.abs(theirs[compared]))
    return float(np.max(np.where(np.isnan(errors), np.inf, errors)))


def errors_of(case, pointwise=hgf.pointwise_log_likelihood):
    """What was compared, to its error."""
    if unread := case.keys() - KEYS - {"expected", "response_log_likelihoods"}:
        raise ValueError(f"unknown keys {sorted(unread)}")
    name, options, params = described(case)
    learner, errors = quietly(name, **options), {}
    beliefs = jax.device_get(hgf.run_filter(learner, params, trials_of(case, learner)))
    for label, values in case["expected"].items():
        if isinstance(values, dict):
            errors |= {f"{x}_{label}": error_of(getattr(beliefs[label], x), series) for x, series in values.items()}
        else:
            errors[label] = error_of(quantity(label, case, beliefs), values)
    for number, scored in enumerate(case.get("response_log_likelihoods", [])):
        response = scored.get("toolbox") or RESPONSES[scored["response"]]
        agent = quietly(name, response, **options, **scored.get("options", {}))
        trials = trials_of(case, learner, scored.get("responses", case.get("responses")))
        scores = np.asarray(pointwise(agent, params | flat(scored["params"]), trials))
        errors[f"{number} {response}"] = error_of(scores.sum(), scored["value"])
        if "per_trial" in scored:
            errors[f"{number} {response} by trial"] = error_of(scores, [x or 0.0 for x in scored["per_trial"]])
    if not errors:
        raise ValueError("it has nothing to compare")
    return errors


def main(arguments):
    if len(arguments) != 1:
        print(__doc__)
        return 2
    cases, worst, skipped = json.loads(Path(arguments[0]).read_text(encoding="utf-8")), 0.0, 0
    for number, case in enumerate(cases, 1):
        try:
            with enable_x64(True):
                label, error = max(errors_of(case).items(), key=lambda item: item[1])
        except Exception as problem:
            print(f"{case.get('name', number)}: SKIPPED, {type(problem).__name__}: {problem}")
            skipped += 1
            continue
        print(f"{case.get('name', number)}: {error:.1e}" + f" FAILED in {label}" * (error > TOLERANCE), flush=True)
        worst = max(worst, error)
    print(f"{len(cases) - skipped} cases" + f", {skipped} skipped" * bool(skipped) + f", worst error {worst:.3e}")
    return int(worst > TOLERANCE or skipped > 0 or not cases)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
