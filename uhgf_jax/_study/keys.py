"""A stage's key is a digest of its real inputs. It says what was computed, and not where that came from."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from hashlib import blake2b
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import biject_to

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials
from uhgf_jax._files.encoding import encode
from uhgf_jax._models.agent import Agent, Model, learner_of
from uhgf_jax._models.filter import filter_series
from uhgf_jax._models.likelihood import score_trials
from uhgf_jax._models.simulation import simulated_series
from uhgf_jax._runtime.cache_keys import library_source
from uhgf_jax._runtime.digests import Digest
from uhgf_jax._runtime.pinning import Pinned


def _traces(model: Model, cohort: Cohort) -> list[str]:
    """Of all that the library asks of a model, on trials whose number does not depend on the subjects'."""
    trials = jax.tree.map(lambda block: np.zeros((2, *block.shape[2:]), block.dtype), cohort.padded)
    trials.dt, trials.reset = np.ones(2), np.zeros(2, bool)
    params, key = dict.fromkeys(model._parameters, 0.5), jax.random.key_data(jax.random.key(0))
    own = dict.fromkeys(learner_of(model)._parameters, 0.5)
    found = [
        Digest(lambda *args: score_trials(model, *args), params, trials).text,
        Digest(lambda *args: filter_series(learner_of(model), *args), own, trials).text,
    ]
    try:
        new_inputs = not isinstance(model, Agent)
        return [*found, Digest(lambda *args: simulated_series(model, new_inputs, *args), params, trials, key).text]
    except Exception as error:  # a model that cannot simulate can still be fitted
        return [*found, type(error).__name__]


def _prior_trace(prior: Distribution) -> str:
    def uses(x: Any, key: Any) -> Any:
        return prior.log_prob(x), biject_to(prior.support)(x), prior.sample(key)

    return Digest(uses, np.zeros(prior.batch_shape), jax.random.key(0)).text


class Keys:
    """Each model and prior is looked at once, so make a new one for each run."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}

    def learn(self, model: Model, cohort: Cohort) -> None:
        traces = _traces(model, cohort) if Pinned(model).own else []
        earlier = self._known.get(id(model), (None, ""))[1]  # it may serve under two names, with different columns
        self._known[id(model)] = model, self.of(earlier, encode(model), repr(model._parameters), traces)

    def learn_function(self, function: Any, *example: Any) -> None:
        self._known[id(function)] = function, Digest(function, *example).text

    def of(self, *values: Any) -> str:
        total = blake2b(library_source().encode(), digest_size=16)
        self._add(total, values)
        return total.hexdigest()

    def _add(self, total: Any, value: Any) -> None:
        if isinstance(value, Distribution) and id(value) not in self._known:
            text = json.dumps(encode(value))
            self._known[id(value)] = value, _prior_trace(value) if '"user_code"' in text else text
        if id(value) in self._known:
            value = self._known[id(value)][1]
        if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind == "f":
            total.update(f"{value.dtype}{value.shape}".encode() + np.where(np.isnan(value), np.nan, value).tobytes())
        elif value is None or isinstance(value, str | int | float):
            total.update(f"{value!r}\0".encode())
        else:
            parts = _parts(value)
            total.update(f"[{len(parts)}\0".encode())
            for part in parts:
                self._add(total, part)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return [repr(value.tolist())]
    if isinstance(value, Trials):
        # A cohort gives everyone a dt and resets as soon as one subject needs them, which changes no result.
        dt = np.ones(len(value)) if value.dt is None else value.dt
        reset = np.zeros(len(value), bool) if value.reset is None else value.reset
        forced = np.zeros(len(value), bool) if value.forced is None else value.forced
        task = value.offered, forced, value.rewards
        return [value.inputs, value.responses, dt, reset, sorted(value.covariates.items()), *task]
    if isinstance(value, Cohort):
        return [list(value), value.subjects, value.people, value.sessions, value.attributes, value.levels]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if is_dataclass(value):
        return [type(value).__name__, *(getattr(value, field.name) for field in fields(value))]
    raise TypeError(f"A study cannot tell whether a {type(value).__name__} has changed. Give numbers, text or arrays.")
