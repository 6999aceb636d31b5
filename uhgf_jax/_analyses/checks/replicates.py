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
from uhgf_jax._responses.drawing import score_of
from uhgf_jax._runtime.recurrence import first_row

# A log-probability that stands for minus infinity, in a model that rules options out by itself.
_IMPOSSIBLE = -1e6


class Replicates(NamedTuple):
    """Of one subject, for each of some parameter draws. Responses are NaN where the subject's was not scored."""

    observed: np.ndarray  # (trials, columns)
    drawn: np.ndarray  # (draws, trials, columns)
    scores: np.ndarray  # (draws, trials): of the observed first response
    chances: np.ndarray  # (trials, options): of each option, if the first response is a choice; NaN if impossible
    possible: np.ndarray  # (trials, options): what the choice could have been


@dataclass(frozen=True)
class _Replication:
    agent: Agent
    options: int

    def run(self, params: Params, trials: Trials, key: Array) -> Any:
        params, trials = in_common_type(params, trials)

        def advance(memory: Memory, row: tuple[Trials, Array]) -> tuple[Memory, Any]:
            trial, key = row
            beliefs, responses = step(self.agent.learner, params, memory.beliefs, trial), jnp.ravel(trial.responses)
            made = response_distributions(self.agent, params, memory, beliefs, trial)
            drawn, first = made.draw(key, responses.dtype), made.first
            if self.options:
                scores = [score_of(first, value) for value in jnp.arange(self.options, dtype=responses.dtype)]
            else:
                scores = [score_of(first, jnp.where(jnp.isnan(responses[0]), drawn[0], responses[0]))]
            return Memory(beliefs, responses), (drawn, jnp.stack(scores))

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
        missing, scores = np.isnan(observed), scores[:, :length]
        own = scores[:, np.arange(length), np.nan_to_num(observed[:, 0]).astype(int) if options else 0]
        possible = np.any(scores[..., :options] > _IMPOSSIBLE, axis=0)
        return Replicates(
            observed,
            np.where(missing, np.nan, drawn[:, :length]),
            np.where(missing[:, 0], 0.0, own),
            np.where(possible, np.exp(scores[..., :options]).mean(axis=0), np.nan),
            # A model may say nothing sensible of a trial whose covariates are missing.
            possible | ~possible.any(axis=1, keepdims=True),
        )

    return replicate
