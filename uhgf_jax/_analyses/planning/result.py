"""What a plan found, as tables and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.model_recovery import ModelRecovery
from uhgf_jax._analyses.recovery import WELL_RECOVERED
from uhgf_jax._data.schedules import schedule_table
from uhgf_jax._data.trials import Trials
from uhgf_jax._messages import listing

ENOUGH_POWER = 0.8
_MOST_DISAGREEMENT, _UNINFORMED, _TRADING_OFF, _CONFUSED = 0.1, 0.3, 0.4, 0.8


def _least_size(power: pd.Series) -> Any:
    """NaN if none has enough."""
    return power[power >= ENOUGH_POWER].index.get_level_values("size").min()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyPlan:
    """The result of `plan_study`. Printed, it gives its tables and findings.

    Attributes:
        model, tasks, population: As they were used. Each task is `Trials`.
        priors: For each task in turn, those of the study's own fits.
        settings: The other arguments; and by task, `closed_loop` and the `known` values.
        curve: The forecast r, had a task ended early: a row a task and number of trials, a column a parameter.
        simulated: The r of simulated people: a row a task, a column a parameter.
        trade_offs: The correlations of their errors of estimation: a row a task and parameter, a column a parameter.
        power_curve: A row a task, affected parameter and size: `power`, its Monte Carlo error `se`, `false_positives`,
            the power `with_every_effect` estimated, and that of a t-test `on_true_values`. None without an effect.
        model_recovery: Each task's `ModelRecovery`.
        failures, warnings, ran: As in `StudyResults`.
    """

    model: Any
    tasks: dict[str, Trials]
    population: dict[str, Any]
    priors: list[dict[str, Any]]
    settings: dict[str, Any]
    curve: pd.DataFrame
    simulated: pd.DataFrame
    trade_offs: pd.DataFrame
    power_curve: pd.DataFrame | None
    model_recovery: dict[str, ModelRecovery]
    failures: dict[str, str]
    warnings: tuple[str, ...]
    ran: tuple[str, ...]

    @property
    def forecast(self) -> pd.DataFrame:
        """The r that the Fisher information gives, shaped as `simulated`."""
        return self.curve.groupby(level="task", sort=False).last().reindex(self.simulated.index)

    @property
    def _agrees(self) -> pd.DataFrame:
        return (self.forecast - self.simulated).abs() <= _MOST_DISAGREEMENT

    @property
    def recovery(self) -> pd.DataFrame:
        """The expected correlation of estimate with truth: `forecast`, or `simulated` where they differ by over 0.1."""
        return self.forecast.where(self._agrees, self.simulated)

    def summary(self) -> pd.DataFrame:
        """A row a task and parameter: the `r` of `recovery`, beside the `forecast` and the `simulated` one."""
        kinds = {"r": self.recovery, "forecast": self.forecast, "simulated": self.simulated}
        rows = pd.MultiIndex.from_product(self.simulated.axes)
        return pd.DataFrame({name: table.to_numpy().ravel() for name, table in kinds.items()}, rows)

    def _at_sizes(self) -> pd.DataFrame:
        assert self.power_curve is not None
        return self.power_curve[self.power_curve.index.isin(self.settings["sizes"], level="size")]

    def _by_task(self, values: pd.Series) -> pd.Series:
        return values if len(self.settings["effect"]) > 1 else values.droplevel("parameter")

    def _by_size(self, column: str) -> pd.DataFrame | None:
        if self.power_curve is None:
            return None
        values, sizes = self._by_task(self._at_sizes()[column]), pd.Index(self.settings["sizes"], name="size")
        return pd.DataFrame(values.to_numpy().reshape(-1, len(sizes)), values.index.droplevel("size").unique(), sizes)

    @property
    def power(self) -> pd.DataFrame | None:
        """The chance that the effect's 95% interval excludes 0: a row a task (and effect), a column a size."""
        return self._by_size("power")

    @property
    def power_se(self) -> pd.DataFrame | None:
        """The Monte Carlo standard error of `power`."""
        return self._by_size("se")

    @property
    def false_positives(self) -> pd.DataFrame | None:
        """As `power`, if there were no effect."""
        return self._by_size("false_positives")

    @property
    def least_size(self) -> pd.Series | None:
        """For each row of `power`, the least size with 80%. NaN if none has it, up to the largest asked for."""
        if self.power_curve is None:
            return None
        each = self.power_curve["power"].groupby(level=["task", "parameter"], sort=False)
        return self._by_task(each.apply(_least_size).astype(float).rename("least_size"))

    @property
    def confusion(self) -> dict[str, pd.DataFrame]:
        """By task, as `ModelRecovery.confusion`. The planned model is called "model"."""
        return {task: one.confusion for task, one in self.model_recovery.items()}

    @property
    def schedules(self) -> dict[str, pd.DataFrame]:
        """By task, a row a trial, for the experiment to present."""
        return {task: schedule_table(one, self.settings["inputs"]) for task, one in self.tasks.items()}

    def _of_recovery(self, task: str) -> Iterator[str]:
        r, forecast = self.recovery.loc[task], self.forecast.loc[task]
        for chosen, verdict in (
            (r >= WELL_RECOVERED, "It measures well: {}."),
            ((r >= _UNINFORMED) & (r < WELL_RECOVERED), "It measures poorly: {}."),
            (r < _UNINFORMED, "It cannot inform {}: the estimates would be mostly the prior."),
        ):
            if chosen.any():
                yield verdict.format(listing(f"{name} (r = {x:.2f})" for name, x in r[chosen].items()))
        for name, x in forecast[~self._agrees.loc[task]].dropna().items():
            yield (
                f"For {name} the forecast, {x:.2f}, and the simulation, {r[name]:.2f}, differ by over "
                f"{_MOST_DISAGREEMENT}. The simulation's is given; do not trust the curve."
            )
        for one, other in combinations(r.index, 2):
            if abs(x := self.trade_offs.loc[(task, one), other]) >= _TRADING_OFF:
                yield f"{one} and {other} trade off: their errors correlate at {x:.2f}."

    def _of_power(self, task: str, name: str) -> Iterator[str]:
        assert self.power_curve is not None
        curve = self.power_curve.xs(task).xs(name)
        if not self.settings["effect"][name]:
            yield f"With no difference in {name}, up to {curve['power'].max():.0%} of studies would find one."
            return
        effect = f"a difference of {self.settings['effect'][name]:g} in {name}"
        who = "people a group" if self.settings["icc"] is None else "people with two sessions each"
        least, ideal = _least_size(curve["power"]), _least_size(curve["on_true_values"])
        row = curve.loc[size := curve.index[-1] if np.isnan(least) else least]
        if np.isnan(least):
            yield f"No size up to {size} {who} reaches 80% power for {effect}: {size} give {row['power']:.0%}."
        else:
            asked = min(x for x in self.settings["sizes"] if x >= least)
            yield f"About {least} {who} give 80% power for {effect}; of the sizes asked for, it takes {asked}."
        if row["on_true_values"] > row["power"] + 0.05:
            enough = "" if np.isnan(ideal) else f", and would ask for only {ideal}"
            yield f"A t-test on the true values would claim {row['on_true_values']:.0%} at {size}{enough}."
        if row["with_every_effect"] < row["power"] - 0.05:
            yield (
                f"If the group fit gives every parameter an effect, power at {size} falls to "
                f"{row['with_every_effect']:.0%}, as their effects can stand in for each other."
            )

    def _of_confusion(self, task: str) -> Iterator[str]:
        shares, count = self.confusion[task], self.settings["model_agents"]
        confused = [name for name in shares.index if shares.loc[name, name] < _CONFUSED]
        for name in confused:
            others = shares.loc[name].drop(name)
            yield f"Of {count} people who follow {name!r}, {others.max():.0%} are best fitted by {others.idxmax()!r}."
        if not confused:
            yield f"It tells the models apart: the lowest share of right winners is {np.diag(shares).min():.0%}."

    @property
    def findings(self) -> dict[str, list[str]]:
        """By task, in sentences: what it measures, what trades off, the people needed, and what cannot be had."""
        found = {task: list(self._of_recovery(task)) for task in self.tasks}
        for task, sentences in found.items():
            sentences += [x for name in self.settings["effect"] for x in self._of_power(task, name)]
            sentences += self._of_confusion(task) if task in self.model_recovery else ()
        return found

    def __repr__(self) -> str:
        tables = {"Recovery, r": self.recovery, "Power": self.power}
        parts = [
            f"{title}\n{x.to_string(float_format='{:.2f}'.format)}" for title, x in tables.items() if x is not None
        ]
        parts += ["\n  ".join([f"Task {task}", *sentences]) for task, sentences in self.findings.items()]
        return "\n\n".join(parts)
