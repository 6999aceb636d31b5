"""From the toolbox's names to models."""

import warnings
from dataclasses import fields, replace
from typing import Any

from uhgf_jax._messages import listing, require_choice, unknown_name
from uhgf_jax._models.agent import Agent, Model, components
from uhgf_jax.toolbox._bandits import ToolboxBandit
from uhgf_jax.toolbox._chains import ToolboxBinary, ToolboxContinuous, ToolboxJget
from uhgf_jax.toolbox._filter import _Filter
from uhgf_jax.toolbox._priors import _Stock
from uhgf_jax.toolbox._responses import KINDS, ToolboxResponse
from uhgf_jax.toolbox._simple import (
    ToolboxDelta,
    ToolboxDual,
    ToolboxKalman,
    ToolboxMarkov,
    ToolboxPearceHall,
    ToolboxSutton,
)
from uhgf_jax.toolbox._worlds import ToolboxCategorical, ToolboxWhichWorld

_FAMILIES: tuple[Any, ...] = (
    *(ToolboxBinary, ToolboxContinuous, ToolboxJget, ToolboxBandit, ToolboxCategorical, ToolboxWhichWorld),
    *(ToolboxDelta, ToolboxDual, ToolboxPearceHall, ToolboxSutton, ToolboxKalman, ToolboxMarkov),
)
LEARNERS = {name: family for family in _FAMILIES for name in family._NAMES}
RESPONSE_OPTIONS = ("posterior", "magnitudes")
# These score the inputs, as a bare learner does.
OPTIMAL = tuple(f"bayes_optimal{task}" for task in ("", "_binary", "_categorical", "_whatworld", "_whichworld"))
_NOISELESS = (
    "An input is scored without its own noise, or in JGET by that alone. The native models use the whole variance."
)


class QuirkWarning(UserWarning):
    """A toolbox model has an oddity that changes results. The message names it, and the native alternative."""


def bare_name(name: str) -> str:
    return name.strip().removeprefix("@").removesuffix(".m").removeprefix("tapas_").removesuffix("_config")


def _known(what: str, name: Any, choices: list[str]) -> str:
    if not isinstance(name, str) or bare_name(name) not in choices:
        hint = unknown_name(f"toolbox {what} model", name, choices).partition(" Choose from")[0]
        raise ValueError(f"{hint} Choose from: {listing(choices, len(choices))}.")
    return bare_name(name)


def learner_options(perceptual: str) -> list[str]:
    family = LEARNERS[_known("perceptual", perceptual, list(LEARNERS))]
    return [field.name for field in fields(family) if field.name not in ("name", "remembers")]


def learner_named(perceptual: str, **options: Any) -> Any:
    family = LEARNERS[name := _known("perceptual", perceptual, list(LEARNERS))]
    return family(name, **options) if issubclass(family, _Filter) else family(**options)


def response_name(response: str) -> str:
    return _known("response", response, [*KINDS, *OPTIMAL])


def for_response(learner: Any, response: Any) -> Any:
    """The toolbox looks past missed trials for the last win or loss, so its learner has to remember that."""
    needed = isinstance(response, ToolboxResponse) and response.name.endswith("_wld")
    return replace(learner, remembers=True) if needed and isinstance(learner, ToolboxBandit | ToolboxDual) else learner


def warn_of_quirks(found: Model, response: str | None = None) -> None:
    """Once for all of a model's parts that are the toolbox's. `response` may name a `bayes_optimal` model."""
    stock: list[Any] = [part for part in components(found) if isinstance(part, _Stock)]
    quirks = [f"{getattr(x, 'name', None) or x._NAMES[0]}: {quirk}" for x in stock for quirk in x._quirks]
    noisy = isinstance(found, ToolboxContinuous | ToolboxJget | ToolboxBandit) and not found.binary_inputs[0]
    if quirks := quirks + [f"{response}: {_NOISELESS}"] * (noisy and response in OPTIMAL):
        warnings.warn("\n".join(["This model has the toolbox's quirks.", *quirks]), QuirkWarning, stacklevel=3)


def model(perceptual: str, response: str | None = None, **options: Any) -> Any:
    """A model of the MATLAB HGF Toolbox 8.2.0, with its default priors and its numbers, quirks included.

    A trial without input did not happen. Arms, choices and categories count from 0, and a bandit's inputs are
    `(trials, arms)`, with NaN for the arms that were not chosen. One `QuirkWarning` names the quirks that matter.

    Args:
        perceptual: Such as "uhgf_binary", with or without `tapas_` and `_config`.
        response: Such as "unitsq_sgm". None, or a "bayes_optimal" model, scores the inputs.
        options: Where the model has them: `levels`, `arms`, `coupled`, `outcomes`, `states`, `clipped`, `noise`;
            `posterior` (the toolbox's `predorpost = 2`); and `magnitudes`, the two covariates of "softmax_binary".

    Returns:
        An `Agent`, or without a response model a `Learner`.
    """
    own = learner_options(perceptual)
    name = None if response is None else response_name(response)
    for option in options:
        require_choice(f"option of {bare_name(perceptual)}", option, own + list(RESPONSE_OPTIONS) * (name in KINDS))
    found = learner_named(perceptual, **{option: x for option, x in options.items() if option in own})
    if name in KINDS:
        part = ToolboxResponse(name, **{option: x for option, x in options.items() if option not in own})
        found = Agent(for_response(found, part), part)
    warn_of_quirks(found, name)
    return found
