"""The options of a study's steps, with their defaults."""

from collections.abc import Mapping
from typing import Any

from uhgf_jax._inference.methods import checked_options
from uhgf_jax._messages import require_choice, require_count, under
from uhgf_jax._models.agent import learner_of
from uhgf_jax._spelling import argument

Steps = dict[str, Any]

# None leaves an option to the function that takes it. `model` names the model to use in place of the winner.
_OPTIONS: dict[str, dict[str, Any]] = {
    "fit": {"method": "posterior"} | dict.fromkeys(["draws", "starts", "max_steps", "seed"]),
    "compare": {"group": None},
    "hierarchy": dict.fromkeys(["model", "rivals", "method", "pooled", "correlated", "reference", "spread"])
    | dict.fromkeys(["chains", "warmup", "draws", "target_accept", "seed"]),
    "recovery": {"model": None, "parameter_agents": 50, "model_agents": 20},
    "checks": {"model": None, "schedule": None, "draws": 256, "seed": None},
    "regressors": {"model": None, "columns": None, "onset": "onset", "duration": 0.0, "run": None, "unit": "s"}
    | {"zscore": False, "formats": "bids", "task": "task"},
}
# A study file's keys, which a dict may use too.
_OTHER_NAMES = {"regressor": "columns", "format": "formats"}
_DRAWS = 250


def _options(step: str, given: Any, seed: int) -> dict[str, Any] | None:
    if given is False:
        return None
    if not (given is True or isinstance(given, Mapping)):
        raise ValueError(f"It must be True, False or a dict of options, not {given!r}.")
    named = {} if given is True else {str(key).replace("-", "_"): value for key, value in given.items()}
    named = {_OTHER_NAMES.get(key, key): value for key, value in named.items() if value is not None}
    for name in named:
        require_choice("option", name, _OPTIONS[step])
    options = _OPTIONS[step] | ({"seed": seed} if "seed" in _OPTIONS[step] else {}) | named
    require_count("seed", options.get("seed", 0), least=0)
    return {name: value for name, value in options.items() if value is not None}


def _check_models(study: Any) -> None:
    if not isinstance(study.models, Mapping) or not study.models or not all(isinstance(x, str) for x in study.models):
        raise ValueError("models must give each model a name, as in {'hgf': agent, 'delta': other}.")
    for name, model in study.models.items():
        with under(f"models[{name!r}]"):
            learner_of(model)
    with under("priors has the priors of each model under its name"):
        for name in study.priors or ():
            require_choice("model", name, study.models)
    if isinstance(study.data, Mapping) and set(study.data) != set(study.models):
        raise ValueError(f"data must be a Cohort, or have one for each model: {', '.join(study.models)}.")


def checked_steps(study: Any) -> Steps:
    """Each step's options, or None if it is left out."""
    _check_models(study)
    require_count("seed", study.seed, least=0)
    steps: Steps = {}
    given = {step: getattr(study, step) for step in _OPTIONS}
    if study.hierarchy is None:
        cohorts = study.data.values() if isinstance(study.data, Mapping) else [study.data]
        repeated = any(len(set(people := getattr(one, "people", ()))) in range(2, len(people)) for one in cohorts)
        given["hierarchy"] = bool(study.effects) or repeated
    for step in _OPTIONS:
        with under(step):
            steps[step] = _options(step, given[step], study.seed)
    if fit := steps["fit"]:
        with under("fit"):
            method = fit.pop("method")
            steps["fit"] = {"method": method} | ({"draws": _DRAWS} if method == "posterior" else {})
            steps["fit"] |= checked_options(method, fit)
    if study.effects and steps["hierarchy"] is None:
        raise ValueError("effects are estimated by the hierarchy, which is turned off. Leave out one of the two.")
    if study.effects:
        steps["hierarchy"]["effects"] = study.effects
    if recovery := steps["recovery"]:
        with under("recovery"):
            agents = recovery["parameter_agents"]
            require_count(argument("parameter_agents"), agents, least=3 if agents else 0)
            require_count(argument("model_agents"), recovery["model_agents"], least=0)
    if steps["checks"]:
        with under("checks"):
            require_count("draws", steps["checks"]["draws"], least=20)
    return steps
