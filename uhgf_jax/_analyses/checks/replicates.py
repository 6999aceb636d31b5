"""What a fitted agent would have done on each trial, given all that the subject had seen and done before it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.batch import map_model
from uhgf_jax._models.likelihood import Memory, first_memory, response_distributions, scored_trials
from uhgf_jax._models.padding import lengthened
from uhgf_jax._models.step import in_common_type, step
from uhgf_jax._runtime.recurrence import first_row


class Replicates(NamedTuple):
    """Of one subject, for each of some parameter draws. Responses are NaN where the subject's was not scored."""

    observed: np.ndarray  # (trials, columns)
    drawn: np.ndarray  # (draws, trials, columns)
    scores: np.ndarray  # (draws, trials): of the observed first response
    chances: np.ndarray  # (trials, options): of each option, if the first response is a choice


@dataclass(frozen=True)
class _Replication:
    agent: Agent
    options: int

    def run(self, params: Params, trials: Trials, key: Array) -> Any:
        params, trials = in_common_type(params, trials)

        def advance(memory: Memory, row: tuple[Trials, Array]) -> tuple[Memory, Any]:
            trial, key = row
            beliefs, responses = step(self.agent.learner, params, memory.beliefs, trial), jnp.ravel(trial.responses)
            parts = response_distributions(self.agent, params, memory, beliefs, trial)
            drawn = [jnp.asarray(x.sample(jax.random.fold_in(key, at)), responses.dtype) for at, x in enumerate(parts)]
            discrete = getattr(getattr(parts[0], "support", None), "is_discrete", False)
            values = [jnp.where(jnp.isnan(responses[0]), drawn[0], responses[0]), *jnp.arange(self.options) * 1.0]
            scores = [parts[0].log_prob(value.astype(int if discrete else responses.dtype)) for value in values]
            return Memory(beliefs, responses), (jnp.stack(drawn), jnp.stack(scores))

        keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), len(trials))
        return lax.scan(advance, first_memory(self.agent, params, first_row(trials)), (trials, keys))[1]


def replicator(result: Any, options: int, draws: int, seed: int) -> Callable[[int], Replicates | None]:
    """From a series' row to its replicates, or None if it has no estimates. A MAP fit's draws are all its estimates."""
    cohort, agent, rng = as_cohort(result.trials), result._known_model(), np.random.default_rng(seed)
    padded, scored = lengthened(cohort.padded, coarse=False), scored_trials(agent, cohort.padded)

    def replicate(row: int) -> Replicates | None:
        length = cohort.lengths[row]
        params = (result if result.subjects is None else result[row])._parameter_draws(draws)
        if not all(np.isfinite(value).all() for value in params.values()):
            return None
        trials, keys = (
            jax.tree.map(lambda x: x[row], padded),
            rng.integers(2**32, size=(draws, 2), dtype=np.uint32),
        )
        drawn, scores = jax.device_get(map_model(_Replication.run, _Replication(agent, options), params, trials, keys))
        observed = np.where(scored[row, :length, None], trials.responses[:length].reshape(length, -1), np.nan)
        missing = np.isnan(observed)
        return Replicates(
            observed,
            np.where(missing, np.nan, drawn[:, :length]),
            np.where(missing[:, 0], 0.0, scores[:, :length, 0]),
            np.exp(scores[:, :length, 1:]).mean(axis=0),
        )

    return replicate
