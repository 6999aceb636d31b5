"""The checks that every built-in model passes, for users to run on their own."""

import json
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.trials import Trials, as_trials
from uhgf_jax._files.encoding import UserCodeError, decode, encode
from uhgf_jax._inference.priors import is_free, resolve_priors
from uhgf_jax._learners.base.parameters import Params, checked_params
from uhgf_jax._messages import FitWarning
from uhgf_jax._models.agent import Agent, Model, components, learner_of
from uhgf_jax._models.batch import batch_value_and_grad, map_model
from uhgf_jax._models.likelihood import score_trials
from uhgf_jax._models.simulation import simulate
from uhgf_jax._models.step import on_trial
from uhgf_jax._runtime.recurrence import first_row
from uhgf_jax._runtime.versions import enable_x64

_TRIALS, _SIMULATIONS = 48, 512
# In standard errors: a right model is refused less than once in a million checks of a parameter.
_LARGEST_BIAS = 5.5


def _example_task(model: Model) -> Trials:
    rng, columns = np.random.default_rng(0), []
    for _, values in learner_of(model)._columns:
        phase = np.repeat(rng.permutation([0.8, 0.2, 0.7, 0.3]), _TRIALS // 4)
        if values is None:
            columns.append(phase + 0.1 * rng.normal(size=_TRIALS))
        else:
            columns.append(np.sum(rng.random((values.highest, _TRIALS)) < phase, axis=0))
    wanted = {name: values for part in components(model) for name, values in part._example_covariates().items()}
    covariates = {name: rng.choice(values, _TRIALS) for name, values in wanted.items()}
    inputs = np.array(columns, float).T
    if len(columns) > 1:
        inputs[np.arange(0, _TRIALS, 3), rng.integers(len(columns), size=_TRIALS // 3)] = np.nan
    offered = None
    if isinstance(model, Agent) and len(columns) > (most := model.response._most_offered(model.learner._plain)):
        offered = rng.permuted(np.tile(np.arange(len(columns)) < most, (_TRIALS, 1)), axis=1)
    return Trials(inputs if len(columns) > 1 else inputs[:, 0], covariates=covariates, offered=offered)


def _reverse_gradient(model: Model, params: Params, trials: Trials) -> Any:
    return jax.grad(lambda params: jnp.sum(score_trials(model, params, trials)))(params)


def _differ(first: Any, second: Any) -> bool:
    return not np.allclose(first, second, rtol=1e-8, atol=1e-8)


class _Checks:
    """Each public method yields what it finds wrong. All series are padded to one length, to share compiled code."""

    def __init__(self, model: Model, params: Params, task: Trials) -> None:
        self.model, self.params = model, params
        inputs = np.array(task.inputs)
        inputs[[0, len(task) // 3, len(task) // 3 + 1]] = np.nan
        self.task = task.replace(inputs=inputs, reset=np.zeros(len(task)) if task.reset is None else task.reset)

    @cached_property
    def simulated(self) -> Cohort:
        first = next(iter(self.params))
        return simulate(self.model, dict(self.params) | {first: np.full(_SIMULATIONS, self.params[first])}, self.task)

    @cached_property
    def trials(self) -> Trials:
        if not isinstance(self.model, Agent):
            return self.task
        responses = np.array(self.simulated[0].responses)
        responses[[1, len(responses) // 3]] = np.nan
        return self.task.replace(responses=responses)

    def _scores(self, *series: Trials) -> np.ndarray:
        cohort = Cohort([*series, *[self.trials] * (_TRIALS + 1 - len(series))])
        return np.asarray(map_model(score_trials, self.model, self.params, cohort))[: len(series)]

    def _part(self, rows: slice) -> Trials:
        return jax.tree.map(lambda column: column[rows], self.trials)

    def gradients_are_finite(self) -> Iterator[str]:
        cohort = Cohort([self.trials, self._part(slice(len(self.trials) // 2))])
        scores, gradients = batch_value_and_grad(self.model, self.params, cohort)
        if not np.isfinite(scores).all():
            yield "The log-likelihood of its own simulated data is not finite. Check the parameters' values."
        reverse = map_model(_reverse_gradient, self.model, self.params, cohort)
        if bad := [name for name in self.params if not np.isfinite([gradients[name], reverse[name]]).all()]:
            yield (
                f"The gradient of {', '.join(bad)} is not finite when trials are missing. jnp.where does not keep "
                "NaN out of a gradient: replace a missing value, or guard a log, root or division, before using it."
            )

    def padding_and_resets_change_nothing(self) -> Iterator[str]:
        half = len(self.trials) // 2
        restarted = self.trials.replace(reset=self.trials.reset | (np.arange(len(self.trials)) == half))
        whole, first, second = self._scores(restarted, self._part(slice(half)), self._part(slice(half, None)))
        if _differ(first, np.r_[whole[:half], np.zeros(len(whole) - half)]):
            yield "Padding a short series changes its likelihood. Covariates are NaN there: guard their use."
        if _differ(second[: len(whole) - half], whole[half:]):
            yield "The trials after a reset are not scored as a fresh series. Keep all memory in the state."

    def simulation_agrees_with_the_likelihood(self) -> Iterator[str]:
        """At the parameters that made the data, the gradient of a true log-likelihood has mean zero."""
        if not (isinstance(self.model, Agent) or self.model._draws_from_predictions):
            return
        free = [name for name, prior in resolve_priors(self.model, self.trials, None).items() if is_free(prior)]
        gradients = batch_value_and_grad(self.model, self.params, self.simulated)[1]
        errors = {name: np.std(gradients[name]) / np.sqrt(_SIMULATIONS) for name in free or gradients}
        if bad := [
            name for name, error in errors.items() if abs(np.mean(gradients[name])) > _LARGEST_BIAS * error + 1e-9
        ]:
            yield (
                f"Simulated data do not follow the likelihood: they bias {', '.join(bad)}. "
                "log_prob must be normalised, and sample must draw from the same distribution."
            )

    def choices_do_not_read_their_outcome(self) -> Iterator[str]:
        learner = learner_of(self.model)
        if learner._peeks(on_trial(learner, self.params, first_row(self.trials))[0], self.trials):
            yield "predict reads trial.inputs, the outcome that it is to predict. Use them in update only."
        if not isinstance(self.model, Agent):
            return
        responses = self.trials.responses.reshape(len(self.trials), -1)
        is_choice = ~np.any(responses % 1 > 0, axis=0)
        is_choice |= self.model.response._time_with_choice
        choices = self.trials.replace(
            responses=np.where(is_choice, responses, np.nan).reshape(self.trials.responses.shape)
        )
        rows, changed = np.arange(min(len(choices), _TRIALS)), []
        highest = np.array([values.highest if values else np.nan for _, values in self.model.learner._columns])
        for row in rows:
            inputs = np.array(choices.inputs).reshape(len(choices), -1)
            inputs[row] = np.where(np.isnan(highest), inputs[row - 1], highest - inputs[row])
            given = choices.inputs.reshape(inputs.shape)
            inputs = np.where(np.isnan(inputs + given), given, inputs)
            changed.append(choices.replace(inputs=inputs.reshape(choices.inputs.shape)))
        before, *after = self._scores(choices, *changed)
        if _differ(before[rows], np.array(after)[rows, rows]):
            yield (
                "A choice's probability depends on its own trial's outcome, which the subject had not seen. "
                "Read only predicted_ fields and trial.previous."
            )

    def records_round_trip(self) -> Iterator[str]:
        try:
            again = decode(json.loads(json.dumps(encode(self.model), allow_nan=False)))
        except UserCodeError:
            return  # a record holds only the name of a user's code, and load(model=...) supplies the rest
        if again != self.model or again.default_params != self.model.default_params:
            yield "It does not come back equal from a record. Keep each constructor argument as an attribute."


def check_model(model: Model, trials: Any = None, params: Params | None = None) -> None:
    """Run the checks that the built-in models pass, and raise `ValueError` with all that fail.

    Gradients are finite when trials are missing; padding and resets change nothing; simulation agrees with the
    likelihood; a choice does not read its own trial's outcome; and the model comes back from a record.

    Args:
        model: An `Agent` or a `Learner`.
        trials: One series of your task, with any covariates; its responses are not used. By default a made-up
            one: binary inputs, or continuous ones between about 0 and 1.
        params: Name to scalar, over `model.default_params`.
    """
    learner = learner_of(model)
    if not isinstance(model, Agent) and not learner._scores_inputs:
        raise ValueError("This learner cannot score its inputs. Check it in an Agent, with a response model.")
    values = dict(model.default_params) | checked_params(model._parameters, params)
    task = _example_task(model) if trials is None else as_trials(trials).replace(responses=None, forced=None)
    if len(task) < 8 or not values:
        raise ValueError("check_model needs at least 8 trials, and a model with a parameter.")
    with enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        checks = _Checks(model, values, task)
        faults = [
            *checks.gradients_are_finite(),
            *checks.padding_and_resets_change_nothing(),
            *checks.simulation_agrees_with_the_likelihood(),
            *checks.choices_do_not_read_their_outcome(),
            *checks.records_round_trip(),
        ]
    if faults:
        raise ValueError("The model fails check_model:" + "".join(f"\n- {fault}" for fault in faults))
