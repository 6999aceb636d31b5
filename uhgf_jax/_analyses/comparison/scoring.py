"""What a model's likelihood is of: which of the data it scores, and by a probability or a density."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._models.agent import Agent, Model
from uhgf_jax._models.likelihood import first_memory, response_distributions, scored_trials
from uhgf_jax._models.step import in_common_type, step
from uhgf_jax._responses.drawing import Responses, is_discrete

PROBABILITY, DENSITY = "probability", "density"


def scored_values(model: Model | None, cohort: Cohort, *, masked: bool = True) -> np.ndarray:
    """`(series, trials, columns)`: an agent's responses or a learner's inputs, NaN where they are not scored."""
    padded = cohort.padded
    of_responses = isinstance(model, Agent) or (model is None and padded.responses is not None)
    values = padded.responses if of_responses else padded.inputs
    values = np.reshape(values, (*values.shape[:2], -1))
    return np.where(scored_trials(model, padded)[..., None], values, np.nan) if model and masked else values


def _described(agent: Agent, cohort: Cohort, describe: Callable[[Responses], Any]) -> Any:
    """Traces one trial, and computes nothing."""
    found: list[Any] = []

    def trace(trial: Trials) -> None:
        params, trial = in_common_type(agent.default_params, trial)
        memory = first_memory(agent, params, trial)
        beliefs = step(agent.learner, params, memory.beliefs, trial)
        found.append(describe(response_distributions(agent, params, memory, beliefs, trial)))

    jax.eval_shape(trace, jax.tree.map(lambda block: jnp.asarray(block[0, 0]), cohort.padded._with(offered=None)))
    return found[0]


def _by_support(agent: Agent, cohort: Cohort) -> list[str]:
    found = _described(agent, cohort, lambda responses: list(map(is_discrete, responses.parts)))
    return ["" if discrete is None else PROBABILITY if discrete else DENSITY for discrete in found]


def stated_options(agent: Agent, cohort: Cohort) -> int | None:
    """How many options the first response has, if the data or its distribution say."""

    def count(responses: Responses) -> int | None:
        first = responses.first
        if hasattr(first, "options") or not is_discrete(first):
            return getattr(first, "options", None)
        if type(first).__name__.startswith("Categorical"):
            return int(first.support.upper_bound) + 1
        return 2 if type(first).__name__.startswith("Bernoulli") else None

    return _described(agent, cohort, count) if cohort.padded.offered is None else cohort.padded.offered.shape[-1]


def measures(model: Model | None, cohort: Cohort, values: np.ndarray) -> np.ndarray:
    """What each of `values`, `(..., columns)`, is scored as: empty where that is unknown, or it is NaN."""
    rows = values.reshape(-1, values.shape[-1])
    kinds = np.full(rows.shape, "", object)
    if isinstance(model, Agent):
        said = np.asarray(model.response.scored_as(rows), object)
        if not all(kind is None or isinstance(kind, str) for kind in set(said.flat)):
            raise TypeError(f"{model.response!r}.scored_as must give words, such as 'probability' or 'density'.")
        silent = np.equal(said, np.array(None))
        kinds[:] = np.where(silent, _by_support(model, cohort), said) if silent.any() else said
    elif model is not None:
        kinds[:] = [DENSITY if column.values is None else PROBABILITY for column in model._columns]
    return np.where(np.isnan(rows), "", kinds).reshape(values.shape)
