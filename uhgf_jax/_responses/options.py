"""What the built-in response models share: parameters that come with options, and the input that they read."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import Trials, is_traced, refuse_where
from uhgf_jax._learners.base.beliefs import NodeBeliefs
from uhgf_jax._learners.base.protocol import Learner
from uhgf_jax._messages import listing
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._responses.targets import covariate, input_column
from uhgf_jax._responses.wording import _Described
from uhgf_jax._spelling import argument, option


class WithOptions:
    """`default_params` that on an instance include its `_optional_params`. A subclass may still assign its own."""

    def __init__(self, always: Mapping[str, float]) -> None:
        self.always = dict(always)

    def __get__(self, instance: Any, owner: type | None = None) -> dict[str, float]:
        return self.always | ({} if instance is None else instance._optional_params)


def with_options(**always: float) -> Any:
    return WithOptions(always)


def observed_column(inputs: np.ndarray) -> np.ndarray | None:
    """Which input each trial has, NaN for none; or None if some trial has several."""
    seen = ~np.isnan(inputs).reshape(len(inputs), -1)
    return None if np.any(seen.sum(axis=1) > 1) else np.where(seen.any(axis=1), seen.argmax(axis=1), np.nan)


class _OfOneInput(_Described):
    """Reads the learner's only input, the one named `input`, or the one that the covariate `cue` picks."""

    input: str | None = None
    cue: str | None = None

    def _read(self, input: str | None, cue: str | None) -> None:
        if cue is not None and not isinstance(cue, str):
            raise ValueError(
                f"cue takes the name of a covariate, as in {option('cue', 'cue', of_response=True)}, not {cue!r}."
            )
        if input is not None and cue is not None:
            raise ValueError("input names one input for all trials, and cue picks one on each. Give only one of them.")
        self.input, self.cue = input, cue

    @property
    def _features(self) -> list[str]:
        named = [f"the prediction taken from the input {self.input}"] * (self.input is not None)
        return named + ["the prediction taken from the cue that was shown"] * (self.cue is not None) + super()._features

    def _columns_read(self, learner: Learner) -> list[int]:
        if self.cue is None:
            return [input_column(self, self.input, learner)]
        if len(set(learner.binary_inputs)) > 1:
            raise ValueError(f"cue picks among inputs of one kind, and {listing(learner.input_names)} are of two.")
        return list(range(len(learner.input_names)))

    def _reads_binary(self, learner: Learner) -> bool:
        return learner.binary_inputs[self._columns_read(learner)[0]]

    def _inputs_read(self, learner: Learner, trials: Trials) -> np.ndarray:
        inputs = np.reshape(trials.inputs, (len(trials), -1))
        # A column of categories lies beneath several binary inputs.
        return inputs[:, self._columns_read(learner)] if inputs.shape[1] == len(learner.input_names) else np.arange(2.0)

    def _predicted(self, trial: TrialView) -> NodeBeliefs:
        if self.cue is None:
            return trial.inputs[0] if self.input is None else trial.beliefs[self.input]
        shown = covariate(trial.covariates, self.cue)

        def pick(*fields: Any) -> Any:
            value: Any = jnp.nan
            for column, field in enumerate(fields):
                value = jnp.where(shown == column, field, value)
            return value

        return jax.tree.map(pick, *trial.inputs)

    def check_learner(self, learner: Learner) -> None:
        self._columns_read(learner)

    def _example_covariates(self) -> dict[str, list[float]]:
        return {} if self.cue is None else {self.cue: [0.0, 1.0]}

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        if self.cue is None:
            return
        shown, what = covariate(trials.covariates, self.cue), f"The cue {self.cue!r}"
        if is_traced((shown, trials.inputs)):
            return
        count = trials.inputs[0].size
        mend = f"It must be the shown cue's input column, from 0 to {count - 1}, as {argument('cue', ...)} codes it."
        refuse_where(~np.isin(shown, np.arange(count)) & needed, shown, what, mend)
        if (observed := observed_column(trials.inputs)) is not None:
            wrong = (observed != shown) & ~np.isnan(observed) & needed
            refuse_where(wrong, shown, what, f"That trial's outcome is in another column. {mend}")
