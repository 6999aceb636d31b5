"""Forecasts recovery from the Fisher information of the responses, without fitting anyone."""

from dataclasses import dataclass
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from uhgf_jax._analyses.planning.scenario import Scenario
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.priors import onto_support
from uhgf_jax._learners.base.parameters import Params
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.batch import map_model
from uhgf_jax._models.likelihood import score_trials

_PEOPLE, _POINTS = 512, 64
# In the population's SDs. A steeper score is a cliff, and its square would swamp the others' digits.
_STEEPEST = 1e4


@dataclass(frozen=True)
class _Scores:
    agent: Agent
    names: tuple[str, ...]

    def of(self, params: Params, trials: Trials) -> Array:
        """The gradient of each trial's log-likelihood, `(trials, free)`."""

        def scores(values: Array) -> Array:
            return score_trials(self.agent, {**params, **dict(zip(self.names, values, strict=True))}, trials)

        return jax.jacfwd(scores)(jnp.stack([params[name] for name in self.names]))


def _standard_scores(scenario: Scenario, seed: int) -> np.ndarray:
    """`(people, trials, free)`, by unconstrained parameters in units of the population's SDs."""
    (truth, cohort), names = scenario.people(_PEOPLE, seed), tuple(scenario.population)
    scores = np.asarray(map_model(_Scores.of, _Scores(scenario.agent, names), scenario.known | truth, cohort))
    slopes = [
        jax.jvp(onto_support(scenario.priors, name), [at], [np.ones(_PEOPLE)])[1]
        for name, at in zip(names, scenario.unconstrained(truth).T, strict=True)
    ]
    scores = scores * (np.transpose(slopes) * scenario.moments()[1])[:, None]
    if (broken := np.isnan(scores).any(axis=(1, 2))).mean() > 0.05:
        raise ValueError(f"The likelihood has no gradient for {broken.mean():.0%} of the simulated people.")
    return scores[~broken] / np.maximum(np.abs(scores[~broken]).max(axis=2, keepdims=True) / _STEEPEST, 1.0)


def forecast_recovery(scenario: Scenario, seed: int) -> pd.DataFrame:
    """The expected r, had the task ended after some of its trials: a row a number of trials, a column a parameter."""
    scores, rows = _standard_scores(scenario, seed), {}
    ends = np.unique(np.linspace(0, len(scenario.task), _POINTS + 1).round().astype(int))
    precision = np.eye(scores.shape[2])
    for start, end in pairwise(ends):
        # Given the trials before it, a trial's score has mean 0. So the trials' informations add.
        precision = precision + scores[:, start:end].mT @ scores[:, start:end]
        rows[int(end)] = np.sqrt(np.maximum(1.0 - np.diag(np.linalg.inv(precision).mean(axis=0)), 0.0))
    return pd.DataFrame(rows.values(), pd.Index(rows, name="trials"), list(scenario.population))
