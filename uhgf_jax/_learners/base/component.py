"""What learners and response models have in common: named parameters, priors for them, and equality by value."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from uhgf_jax._data.trials import Trials
from uhgf_jax._learners.base.parameters import POSITIVE, REAL, UNIT_INTERVAL, Parameter, Params
from uhgf_jax._runtime.fingerprints import Fingerprint, attributes


def as_names(names: Any) -> tuple[str, ...]:
    """`("rate")` lacks only its comma."""
    return (names,) if isinstance(names, str) else tuple(names)


def in_words(items: Sequence[str]) -> str:
    """As prose lists them: a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


class Component:
    default_params: Mapping[str, float] = {}
    positive: tuple[str, ...] = ()
    unit_interval: tuple[str, ...] = ()
    meanings: Mapping[str, str] = {}

    @property
    def _parameters(self) -> dict[str, Parameter]:
        domains = dict.fromkeys(as_names(self.positive), POSITIVE)
        domains |= dict.fromkeys(as_names(self.unit_interval), UNIT_INTERVAL)
        table = {}
        for name, value in self.default_params.items():
            if not isinstance(value, Real) and getattr(value, "shape", None) != ():
                raise ValueError(
                    f"{type(self).__name__}.default_params[{name!r}] must be one number, not {value!r}. "
                    "Give each entry of a vector its own name."
                )
            table[name] = Parameter(float(value), domains.get(name, REAL), name)
        return table

    def _priors_about_defaults(self) -> dict[str, Any]:
        import numpyro.distributions as dist

        def about(value: float, domain: Any) -> Any:
            if domain == UNIT_INTERVAL:
                return dist.Beta(1.0 + 2.0 * value, 3.0 - 2.0 * value)
            return dist.LogNormal(np.log(value), 1.0) if domain == POSITIVE else dist.Normal(value, 1.0)

        return {name: about(one.default, one.domain) for name, one in self._parameters.items()}

    def _weak_prior(self, name: str, value: float, trials: Trials) -> Any:
        """For a parameter that the user asked to be "free", and that would otherwise be fixed at `value`."""
        import numpyro.distributions as dist

        domain = self._parameters[name].domain
        if domain == UNIT_INTERVAL:
            return dist.Beta(2.0, 2.0)
        return dist.LogNormal(np.log(value), 1.0) if domain == POSITIVE else dist.Normal(value, 1.0)

    def _implied_values(self, priors: Mapping[str, Any], trials: Trials) -> dict[str, Any]:
        """Values or priors from the data for parameters that matter only because of what `priors` says of others."""
        return {}

    def _spread_over_levels(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        """`priors`, with the name of a parameter that `vary` has split standing for each of its levels."""
        return dict(priors)

    def _on_trial(self, params: Params, covariates: Mapping[str, Any]) -> tuple[Params, Any]:
        """The values that hold on one trial, and whether its covariates were fit to decide them."""
        return params, True

    def _check_covariates(self, trials: Trials, needed: Any) -> None:
        """Refuse covariates that cannot be used on the trials where `needed` is true."""

    def _example_covariates(self) -> dict[str, list[float]]:
        """The covariates that this is known to read, each with some values that it could take."""
        return {}

    def _doubts(self, learner: Any, priors: Mapping[str, Any], trials: Trials) -> list[str]:
        """Reasons to think that a fit of one series would mislead. The same reason always has the same words."""
        return []

    @property
    def _description(self) -> str:
        """For a methods paragraph: a noun phrase in plain English, with its citation."""
        return f"the user-defined model {type(self).__name__}"

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to build this again, for records."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    @classmethod
    def _from_arguments(cls, arguments: dict[str, Any]) -> Any:
        return cls(**arguments)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and Fingerprint(attributes(other)).key == Fingerprint(attributes(self)).key

    def __hash__(self) -> int:
        return hash((type(self), Fingerprint(attributes(self)).key))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in attributes(self).items())})"
