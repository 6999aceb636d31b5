"""Priors as the toolbox states them, and models whose parameters are the entries of a table of those."""

import math
from typing import Any, NamedTuple

import numpyro.distributions as dist

from uhgf_jax._data.scales import observed_values, spread
from uhgf_jax._data.trials import Trials
from uhgf_jax._inference.logit_normal import LogitNormal
from uhgf_jax._learners.base.component import Component
from uhgf_jax.toolbox._wording import meaning_of


class Prior(NamedTuple):
    """A Gaussian on `scale` ("real", "log", or "logit" of the share of `upper`), whose median is `value`."""

    value: float
    variance: float = 0.0
    scale: str = "real"
    upper: float = 1.0

    def stated(self) -> Any:
        """A distribution, or the number at which a variance of 0 fixes the parameter."""
        deviation = math.sqrt(self.variance)
        if not deviation:
            return float(self.value)
        if self.scale == "logit":
            return LogitNormal(math.log(self.value / (self.upper - self.value)), deviation, 0.0, self.upper)
        return (
            dist.LogNormal(math.log(self.value), deviation)
            if self.scale == "log"
            else dist.Normal(self.value, deviation)
        )


def on_log(value: float, variance: float = 0.0) -> Prior:
    return Prior(value, variance, "log")


def on_logit(value: float, variance: float = 0.0, upper: float = 1.0) -> Prior:
    return Prior(value, variance, "logit", upper)


class Opening(NamedTuple):
    """What continuous models take their priors from: the first input, and the variance of the first 20."""

    first: float = 0.0
    variance: float = 1.0

    @classmethod
    def of(cls, trials: Trials) -> "Opening":
        seen = observed_values(trials.inputs)[:20]
        return cls(float(seen[0]), spread(seen) ** 2) if seen.size else cls()


def _is_coupling(name: str) -> bool:
    """These are estimated as logs, but labs also fix them at 0."""
    return name.startswith(("kappa", "alpha"))


class _Stock(Component):
    @property
    def _quirks(self) -> tuple[str, ...]:
        """Each says what changes results, and what to use instead."""
        return ()

    @property
    def _own_meanings(self) -> dict[str, str]:
        """For names that mean something else, or nothing, in other models."""
        return {}

    @property
    def meanings(self) -> dict[str, str]:  # type: ignore[override]
        return {name: self._own_meanings.get(name) or meaning_of(name) for name in self.default_params}

    def _table(self, opening: Opening) -> dict[str, Prior]:
        raise NotImplementedError

    @property
    def default_params(self) -> dict[str, float]:  # type: ignore[override]
        return {name: float(prior.value) for name, prior in self._table(Opening()).items()}

    @property
    def unit_interval(self) -> tuple[str, ...]:  # type: ignore[override]
        table = self._table(Opening())
        return tuple(name for name in table if table[name].scale == "logit" and table[name].upper == 1)

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        table, shares = self._table(Opening()), self.unit_interval
        return tuple(
            name for name in table if not (table[name].scale == "real" or name in shares or _is_coupling(name))
        )

    def _stated_priors(self, trials: Trials) -> dict[str, Any]:
        defaults, table = self.default_params, self._table(Opening.of(trials))
        return {name: one.stated() for name, one in table.items() if one.variance or one.value != defaults[name]}

    def _weak_prior(self, name: str, value: float, trials: Trials) -> Any:
        if _is_coupling(name) and name not in self.unit_interval and value > 0:
            return on_log(value, 1.0).stated()
        return super()._weak_prior(name, value, trials)
