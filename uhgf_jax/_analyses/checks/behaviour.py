"""`check_behaviour`: gathers each subject's statistics into tables for the whole cohort."""

from collections import defaultdict
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from uhgf_jax._analyses.checks.measures import Tally, against_chance, tallies
from uhgf_jax._analyses.checks.replicates import replicates
from uhgf_jax._analyses.checks.schedule import by_trial, schedule_of
from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._data.scales import observed_values
from uhgf_jax._inference.result import Result
from uhgf_jax._messages import listing, require_choice, require_count
from uhgf_jax._models.agent import Agent
from uhgf_jax._runtime.threads import compiled_in

_POINTS = {
    "over_trials": "trial",
    "around_reversals": "trials since",
    "switching": "kind",
    "calibration": "predicted chance",
    "autocorrelation": "lag",
}


@dataclass(frozen=True, eq=False)
class Checks:
    """The result of `check_behaviour`.

    The first five tables have a row a measure and point: the `observed` mean over subjects, the `predicted` one
    with its 95% band from `lower` to `upper`, and the `count` of cases. One that does not apply is empty.

    Attributes:
        over_trials: Choices of the better option, or the mean response, by trial.
        around_reversals: The same, from 5 trials before a change in the schedule to 14 after it.
        switching: The win-stay and lose-shift rates.
        calibration: How often an option was chosen, by its predicted chance.
        autocorrelation: Of the residuals, by lag.
        against_chance: A row a subject: the first response's `score`, less the cost of fitting; that of `chance`;
            the `advantage`; and `at_chance`, 1 if this is under 3 nats. NaN for a subject without estimates.
    """

    over_trials: pd.DataFrame
    around_reversals: pd.DataFrame
    switching: pd.DataFrame
    calibration: pd.DataFrame
    autocorrelation: pd.DataFrame
    against_chance: pd.DataFrame

    @property
    def at_chance(self) -> tuple[str, ...]:
        """The subjects whom the model predicts little better than chance does."""
        return tuple(self.against_chance.index[self.against_chance["at_chance"] == 1])

    def summary(self) -> pd.DataFrame:
        """A row a check and measure: its `points`, and the share `outside` the band, which should be about 0.05."""
        tables = {field.name: getattr(self, field.name) for field in fields(self)[:-1]}
        outside = pd.concat(
            {name: ~x["observed"].between(x["lower"], x["upper"]) for name, x in tables.items()}, names=["check"]
        )
        return outside.groupby(level=["check", "measure"], sort=False).agg(points="size", outside="mean")

    def __repr__(self) -> str:
        return f"{self.summary().to_string()}\nat chance: {listing(self.at_chance) or 'nobody'}"


def option_count(agent: Agent, cohort: Cohort) -> int:
    """How many options the first response chooses among, or 0 if it is no choice."""
    responses = observed_values(cohort.padded.responses.reshape(*cohort.padded.responses.shape[:2], -1)[..., 0])
    count = max(2, len(agent.learner.input_names) if "cue" not in cohort.padded.covariates else 2)
    return count if agent.response._discrete[0] is not False and np.isin(responses, np.arange(count)).all() else 0


def given_schedule(cohort: Cohort, name: str, options: int) -> np.ndarray:
    """A choice's schedule may be coded as the choices were in the file: by ranks, they agree."""
    require_choice("covariate", name, cohort.padded.covariates)
    values = cohort.padded.covariates[name]
    codes = np.unique(observed_values(values))
    if not options or np.isin(codes, np.arange(options)).all():
        return values
    if len(codes) == options:
        return np.where(np.isnan(values), np.nan, np.searchsorted(codes, values))
    if options == 2 and np.all((codes >= 0) & (codes <= 1)):
        return np.where(np.isnan(values), np.nan, values > 0.5)
    raise ValueError(
        f"The schedule {name!r} has {len(codes)} values for {options} options. Give the better option's number."
    )


def _add(total: Tally | None, more: Tally) -> Tally:
    if total is None:
        return more
    short, long = sorted((total, more), key=lambda tally: len(tally.points))
    room = [(0, 0), (0, len(long.points) - len(short.points))]
    return long._replace(sums=long.sums + np.pad(short.sums, room), counts=long.counts + np.pad(short.counts, room))


def _table(check: str, totals: list[Tally]) -> pd.DataFrame:
    labels, rows = [], []
    for total in totals:
        for at in np.flatnonzero(total.counts.all(axis=0)):
            observed, *drawn = total.sums[:, at] / total.counts[:, at]
            labels.append((total.measure, np.asarray(total.points)[at].item()))
            rows.append([observed, np.mean(drawn), *np.quantile(drawn, [0.025, 0.975]), total.counts[0, at]])
    index = pd.MultiIndex.from_tuples(labels, names=["measure", _POINTS[check]])
    return pd.DataFrame(np.reshape(rows, (-1, 5)), index, ["observed", "predicted", "lower", "upper", "count"])


def check_behaviour(result: Any, *, schedule: str | None = None, draws: int = 256, seed: int = 0) -> Checks:
    """Posterior predictive checks of a fitted `Agent`, and each subject's fit against chance.

    Each trial's response is drawn again, given what the subject had really seen and done before it. So the
    checks work for bandits too, whose unchosen outcomes are unknown.

    Args:
        result: A `Posterior` or a `Fit`, of one subject or a cohort.
        schedule: A covariate with each trial's better option, the chance that option 1 pays, or the true mean of a
            continuous input. By default that is estimated from the inputs, as a series of steps.
        draws: How many replicates of each subject.
        seed: The same seed gives the same tables.
    """
    if not isinstance(result, Result) or not isinstance(agent := result._known_model(), Agent):
        raise TypeError("check_behaviour takes the fit or posterior of an Agent: there must be responses to check.")
    require_count("draws", draws, least=20)
    cohort = as_cohort(result.trials)
    options, rows = option_count(agent, cohort), {}
    totals: dict[str, dict[str, Tally]] = defaultdict(dict)
    given = None if schedule is None else given_schedule(cohort, schedule, options)
    plans = [schedule_of(x, options, None if given is None else given[at, : len(x)]) for at, x in enumerate(cohort)]
    first = pd.Series(np.concatenate([by_trial(trials.responses)[:, 0] for trials in cohort]))
    targets = pd.Series(np.concatenate([plan.target for plan in plans]))
    tracks = bool(((first - targets) ** 2).mean() < first.var())
    with compiled_in(result.settings["float64"]):
        each = zip(cohort.subjects, cohort, plans, replicates(result, options, draws, seed), strict=True)
        for subject, trials, plan, made in each:
            if made is None or np.isnan(made.observed[:, 0]).all():
                continue
            rows[subject] = against_chance(made, len(result.free), bool(agent.response._discrete[0]))
            for tally in tallies(trials, made, plan, tracks):
                totals[tally.check][tally.measure] = _add(totals[tally.check].get(tally.measure), tally)
    if not rows:
        raise ValueError("No subject has both estimates and responses, so there is nothing to check. Mend the fit.")
    subjects = pd.DataFrame.from_dict(rows, orient="index", dtype=float).reindex(
        pd.Index(cohort.subjects, name="subject")
    )
    return Checks(**{check: _table(check, list(totals[check].values())) for check in _POINTS}, against_chance=subjects)
