"""What a model's likelihood is of: which of the data it scores, and by a probability or a density."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._models.agent import Agent, Model
from uhgf_jax._models.likelihood import first_memory, response_distributions, scored_trials
from uhgf_jax._models.step import in_common_type, step

PROBABILITY, DENSITY = "probability", "density"


def scored_values(model: Model | None, cohort: Cohort, *, masked: bool = True) -> np.ndarray:
    """`(series, trials, columns)`: an agent's responses or a learner's inputs, NaN where they are not scored."""
    padded = cohort.padded
    of_responses = isinstance(model, Agent) or (model is None and padded.responses is not None)
    values = padded.responses if of_responses else padded.inputs
    values = np.reshape(values, (*values.shape[:2], -1))
    return np.where(scored_trials(model, padded)[..., None], values, np.nan) if model and masked else values


def _by_support(agent: Agent, cohort: Cohort) -> list[str]:
    """Traces one trial, and computes nothing."""
    found: list[Any] = []

    def trace(trial: Trials) -> None:
        params, trial = in_common_type(agent.default_params, trial)
        memory = first_memory(agent, params, trial)
        parts = response_distributions(agent, params, memory, step(agent.learner, params, memory.beliefs, trial), trial)
        found.extend(getattr(getattr(part, "support", None), "is_discrete", None) for part in parts)

    jax.eval_shape(trace, jax.tree.map(lambda block: jnp.asarray(block[0, 0]), cohort.padded))
    return ["" if discrete is None else PROBABILITY if discrete else DENSITY for discrete in found]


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
