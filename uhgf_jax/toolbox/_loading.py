"""Opens the toolbox's saved fits, and finds the models that give their numbers."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs
from uhgf_jax._learners.base.parameters import checked_params
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.filter import run_filter
from uhgf_jax._responses.protocol import TrialView
from uhgf_jax._runtime.pinning import jit_on_model
from uhgf_jax._runtime.versions import enable_x64
from uhgf_jax.toolbox._chains import ToolboxBinary, ToolboxContinuous
from uhgf_jax.toolbox._estimates import Estimates, as_saved, estimates, own_fields
from uhgf_jax.toolbox._layouts import learner_for, numbers, parameter_fields, stored_beliefs
from uhgf_jax.toolbox._naming import LEARNERS, OPTIMAL, bare_name, for_response
from uhgf_jax.toolbox._responses import KINDS, ToolboxResponse
from uhgf_jax.toolbox._structs import saved_structs
from uhgf_jax.toolbox._worlds import ToolboxCategorical

# Far above the rounding that a long series gathers, and far below the effect of an edited equation.
_TOLERANCE = 1e-6
_NOTHING = Estimates({}, {}, [], False)


@dataclass(frozen=True, eq=False, repr=False)
class SavedFit:
    """One result of the toolbox's `fitModel`, under this library's names.

    Attributes:
        name: Its place in the file, such as "est" or "fits(3)".
        trials: Its `Trials`. Arms and categories count from 0, and the trials that it left out are NaN.
        learner, response: The models that give its numbers; None if none does.
        params: The estimates of the learner and, unless that is None, the response model.
        priors: Their priors as they were saved: distributions, and numbers for fixed values.
        trajectory_error: The largest difference from the stored beliefs, over 1 + their size. NaN if not compared.
        log_likelihood_error: The difference from the stored log-likelihood. NaN if not compared.
        unknown_params, unknown_priors: Those that `params` and `priors` lack as their model is unknown, by saved name.
        notes: What was not known, not reproduced or not checked.
        stored: The whole struct as nested dicts, as in `stored["optim"]["LME"]`.
    """

    name: str
    trials: Trials
    learner: Any
    response: Any
    params: dict[str, float]
    priors: dict[str, Any]
    trajectory_error: float
    log_likelihood_error: float
    notes: tuple[str, ...]
    stored: dict[str, Any]
    unknown_params: dict[str, float] = dataclasses.field(default_factory=dict)
    unknown_priors: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def model(self) -> Any:
        """An `Agent` if both parts are known, otherwise `learner`."""
        return self.learner if self.learner is None or self.response is None else Agent(self.learner, self.response)

    def __repr__(self) -> str:
        errors = {"trajectories": self.trajectory_error, "log-likelihood": self.log_likelihood_error}
        lines = [f"{what}: " + ("not compared" if np.isnan(x) else f"off by {x:.1e}") for what, x in errors.items()]
        head = f"SavedFit({self.name!r}, {len(self.trials)} trials, learner={self.learner}, response={self.response})"
        return "\n  ".join([head, *lines, *self.notes])


class _Attempt(NamedTuple):
    """A model set against the saved numbers. `error` is NaN if there were none."""

    name: str
    part: Any
    found: Estimates
    error: float
    trials: Any = None
    beliefs: Any = None


class _Struct:
    def __init__(self, stored: dict[str, Any]) -> None:
        self.stored = stored
        if not numbers(stored["u"]).size or np.ndim(stored["u"]) > 2:
            raise ValueError("its field u holds no matrix of inputs.")
        self.u = np.array(stored["u"], float).reshape(len(np.atleast_1d(stored["u"])), -1)
        self.u[self._rows("ign"), 0] = np.nan
        self.y = self.u[:, :1] if self.named("obs") == "squared_pe" else None
        if numbers(stored.get("y")).size:
            self.y = np.array(stored["y"], float).reshape(len(np.atleast_1d(stored["y"])), -1)
            if len(self.y) != len(self.u):
                raise ValueError(f"it has {len(self.u)} inputs but {len(self.y)} responses.")

    def __getitem__(self, field: str) -> Mapping[str, Any]:
        return self.stored[field] if isinstance(self.stored.get(field), dict) else {}

    def _rows(self, field: str) -> np.ndarray:
        return np.isin(np.arange(1, len(self.u) + 1), numbers(self.stored.get(field)))

    def named(self, side: str) -> str:
        """The function that ran, or failing that what the configuration calls it."""
        config = self[f"c_{side}"]
        handle = config.get(f"{side}_fun")
        if isinstance(handle, dict) and isinstance(handle := handle.get("function_handle"), dict):
            handle = handle.get("function")
        names = [handle, config.get("model"), self["c_sim"].get(f"{side}_model")]
        return next((bare_name(name) for name in names if isinstance(name, str)), "")

    def responses(self) -> Any:
        if self.y is None:
            return None
        return np.where((self._rows("irr") | np.isnan(self.u[:, 0]))[:, None], np.nan, self.y)

    def trials(self, learner: Any = None, response: Any = None) -> Trials:
        inputs, extra, responses, dt = self.u[:, 0], list(self.u.T[1:]), self.responses(), None
        arms, counts = (
            (0, False) if learner is None else (len(learner.input_names), isinstance(learner, ToolboxCategorical))
        )
        if numbers(self["c_prc"].get("irregular_intervals")).any() and extra:
            dt = np.where(np.isnan(inputs), 1.0, extra.pop())
        if arms > 1:
            choices = extra.pop(0) if self.y is None and extra else None if self.y is None else self.y[:, 0]
            if choices is None or not np.isin(choices[~np.isnan(inputs)], np.arange(1, arms + 1)).all():
                raise ValueError(f"some outcome has no choice from 1 to {arms}")
            inputs = np.where(choices[:, None] == np.arange(1, arms + 1), inputs[:, None], np.nan)
        if responses is not None:
            responses = responses[:, 0] if response is not None or responses.shape[1] == 1 else responses
            responses = responses - (arms > 1 if response is None else response._kind.answer == "option")
        # Both a learner and a response model count their columns from the second.
        covariates = {f"u_{column}": values for column, values in enumerate(extra, 2)}
        for part in (learner, response):
            for column, name in enumerate(() if part is None else part._example_covariates()):
                if column < len(extra):
                    covariates.pop(f"u_{column + 2}", None)
                    covariates[name] = extra[column]
        scored = np.zeros(len(inputs), bool) if responses is None else ~np.isnan(self.responses()).all(axis=1)
        usable = {
            name: x for name, x in covariates.items() if not name.startswith("u_") or np.isfinite(x[scored]).all()
        }
        return Trials(inputs - counts, responses, dt, covariates=usable)

    def log_likelihood(self) -> float:
        stored = numbers(self["optim"].get("negLl", self.stored.get("negLl")))
        return -float(stored[0]) if stored.size == 1 else np.nan


def _learner_attempts(struct: _Struct) -> Iterator[_Attempt]:
    """The named model first; then every other that has the saved parameters and trajectories."""
    named, saved, config = struct.named("prc"), struct["p_prc"], struct["c_prc"]
    for name in sorted(LEARNERS, key=lambda name: name != named):
        for options in ({}, {"clipped": False}) if LEARNERS[name] is ToolboxBinary else ({},):
            try:
                learner = learner_for(name, config, saved, **options)
                found = estimates(learner.default_params, parameter_fields(learner, saved), saved, config)
                stored = stored_beliefs(learner, struct["traj"], len(struct.u))
                if not (found.complete and stored) and (name != named or not found.params):
                    break
                trials = struct.trials(learner)
                beliefs = jax.device_get(run_filter(learner, found.params, trials))
            except ValueError as refusal:
                if name == named:
                    yield _Attempt(name, None, _NOTHING._replace(notes=[f"As {name}: {refusal}"]), np.inf)
                break
            errors, seen = [], ~np.isnan(struct.u[:, 0])
            for (node, field), theirs in stored.items():
                compared = np.isfinite(theirs) & (seen | (field in ("mean", "variance")))
                ours, theirs = getattr(beliefs[node], field)[compared], theirs[compared]
                errors += list(np.nan_to_num(np.abs(ours - theirs) / (1.0 + np.abs(theirs)), nan=np.inf, posinf=np.inf))
            unchecked = np.nan if found.complete and beliefs.valid.all() else np.inf
            yield _Attempt(name, learner, found, float(max(errors, default=unchecked)), trials, beliefs)
            if not isinstance(learner, ToolboxBinary) or not np.any(np.abs(beliefs["x2"].mean) > 3):
                break


def _as_stored(struct: _Struct, attempt: _Attempt) -> _Attempt | None:
    """A learner of the same shape, with the saved beliefs, on which a response model can still be checked."""
    levels, predictions = np.shape(struct["traj"].get("muhat", 0))[1:], numbers(struct["traj"].get("muhat"))
    if len(levels) != 1 or not 2 <= levels[0] <= 32 or predictions.size != len(struct.u) * levels[0]:
        return None
    inputs, p = struct.u[:, 0], predictions[: len(struct.u)]
    binary = levels[0] > 2 and not np.any(np.abs(p - 0.5) > 0.5)
    learner = ToolboxBinary("hgf_binary", levels[0]) if binary else ToolboxContinuous("hgf", levels[0])
    stored = stored_beliefs(learner, struct["traj"], len(inputs))
    if len(stored) < 4 * len(learner._states):
        return None
    nodes = [
        NodeBeliefs(**{field: x for (node, field), x in stored.items() if node == name}) for name in learner._states
    ]
    beliefs = Beliefs(learner._node_names, (NodeBeliefs(inputs, predicted_mean=p), *nodes), np.ones(len(inputs), bool))
    return attempt._replace(part=learner, beliefs=beliefs)


@jit_on_model
def _scores(response: Any, params: Any, beliefs: Beliefs, inputs: Any, trials: Trials) -> Any:
    def score(beliefs: Beliefs, previous: Beliefs, answer: Any, trial: Trials) -> Any:
        inputs = tuple(beliefs[name] for name in beliefs.names[:columns])
        view = TrialView(beliefs, inputs, previous, answer, trial.covariates)
        return response.distribution(params, view).log_prob(trial.responses)

    # The toolbox's previous trial is the last one that it scored.
    scored, columns = jnp.where(jnp.isnan(trials.responses), -1, jnp.arange(len(trials))), len(inputs)
    last = jnp.append(-1, jax.lax.cummax(scored)[:-1])
    answers = jnp.where(last < 0, jnp.nan, trials.responses[last])
    return jax.vmap(score)(beliefs, jax.tree.map(lambda x: x[last], beliefs), answers, trials)


def _response_attempts(struct: _Struct, basis: _Attempt) -> Iterator[_Attempt]:
    """The named model first; then every other with as many parameters."""
    named, config, stored = struct.named("obs"), struct["c_obs"], struct.log_likelihood()
    sizes = {field: len(values) for field, values in own_fields(struct["p_obs"]).items()}
    for name in sorted(KINDS, key=lambda name: name != named):
        names = iter(KINDS[name].priors)
        if sum(sizes.values()) != len(KINDS[name].priors) or (name != named and np.isnan(stored)):
            continue
        posterior = KINDS[name].has_posterior and 2 in numbers(config.get("predorpost"))
        paid = name == "softmax_binary" and struct.u.shape[1] == 3
        response = ToolboxResponse(name, posterior, ("magnitude0", "magnitude1") if paid else None)
        layout = {field: [next(names) for _ in range(size)] for field, size in sizes.items()}
        found = estimates(response.default_params, layout, struct["p_obs"], config)
        try:
            response.check_learner(basis.part)
            trials = struct.trials(basis.part, response)
            scored, inputs = ~np.isnan(trials.responses), tuple(basis.beliefs[u] for u in basis.part.input_names)
            response.check_responses(basis.part, trials.responses)
            response._check_covariates(trials, scored)
            params = checked_params(response._parameters, found.params)
        except ValueError:
            continue
        ours = np.asarray(_scores(response, params, basis.beliefs, inputs, trials))[scored].sum()
        yield _Attempt(name, response, found, float(abs(ours - stored)) if np.isfinite(ours) else np.inf, trials)


def _settled(attempts: Iterator[_Attempt], what: str, named: str, tolerance: float) -> tuple[_Attempt, bool, list[str]]:
    """The first attempt that reproduces the numbers, or else the named model's; whether it does; and notes."""
    own = _Attempt(named, None, _NOTHING, np.nan)
    for attempt in attempts:
        if attempt.name == named and np.isnan(attempt.error):
            return (
                attempt,
                True,
                [f"The {what} is taken to be {named} by its name: no numbers are saved to check it by."],
            )
        if attempt.error <= tolerance:
            renamed = f"The {what} is saved as {named!r}, and has the numbers of {attempt.name}."
            return attempt, True, [renamed] * (attempt.name != named)
        if attempt.name == named and own.found is _NOTHING:
            own = attempt
    missed = "" if own.part is None else f" The stock {named} is off by {own.error:.2g}."
    cause = "It may have been edited, or come from another release."
    return own, False, [f"The {what} {named!r} is None: no model known here gives its saved numbers.{missed} {cause}"]


def _opened(name: str, stored: dict[str, Any]) -> SavedFit:
    struct = _Struct(stored)
    first, has_learner, notes = _settled(_learner_attempts(struct), "learner", struct.named("prc"), _TOLERANCE)
    notes += first.found.notes
    basis = first if has_learner else _as_stored(struct, first)
    second, has_response = _Attempt("", None, _NOTHING, np.nan), False
    if struct.y is None or struct.named("obs") in OPTIMAL:
        notes.append("No responses were fitted, so the response model is None.")
        if has_learner:
            second = second._replace(error=abs(float(np.sum(first.beliefs.surprise)) + struct.log_likelihood()))
    elif basis is None:
        notes.append(f"The response model {struct.named('obs')!r} is None: it cannot be checked without the learner.")
    else:
        tolerance = _TOLERANCE * (1.0 + abs(struct.log_likelihood()))
        attempts = _response_attempts(struct, basis)
        second, has_response, more = _settled(attempts, "response model", struct.named("obs"), tolerance)
        notes += more
    kept = second.found if has_response else _NOTHING
    response = second.part if has_response else None
    if first.part is None:
        notes.append("The inputs are as saved: the first column of u, with any others as covariates.")
    unknown = _NOTHING if has_response or struct.y is None else as_saved(struct["p_obs"], struct["c_obs"])
    unread = _NOTHING if first.found.params else as_saved(struct["p_prc"], struct["c_prc"])
    return SavedFit(
        name,
        struct.trials(first.part, response),
        for_response(first.part, response) if has_learner else None,
        response,
        first.found.params | kept.params,
        first.found.priors | kept.priors,
        first.error,
        second.error,
        (*notes, *kept.notes),
        stored,
        unread.params | unknown.params,
        unread.priors | unknown.priors,
    )


def load(path: str | PathLike[str]) -> Any:
    """The fits that the toolbox's `fitModel` made, from a .mat file: structs, or struct or cell arrays of them.

    Labs edit stock models and keep their names, so a model counts only if it gives the saved trajectories or
    log-likelihood. A part that none gives is None, with a note, and the rest still loads.

    Returns:
        A `SavedFit`; or, if the file has several, a list of them in the file's order.
    """
    fits = []
    with enable_x64(True):
        for name, stored in saved_structs(Path(path)):
            try:
                fits.append(_opened(name or Path(path).stem, stored))
            except ValueError as error:
                raise ValueError(f"In {Path(path).name}, {name or 'the fit'} cannot be read: {error}") from None
    return fits[0] if len(fits) == 1 else fits
