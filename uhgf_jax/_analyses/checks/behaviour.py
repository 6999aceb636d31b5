"""`check_behaviour`: gathers each subject's statistics into tables for the whole cohort."""

from collections import defaultdict
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from uhgf_jax._analyses.checks.measures import Tally, against_chance, standing, tallies
from uhgf_jax._analyses.checks.replicates import replicator
from uhgf_jax._analyses.checks.schedule import Schedule, schedule_of, wins
from uhgf_jax._analyses.comparison.scoring import PROBABILITY, measures, scored_values, stated_options
from uhgf_jax._data.cohort import Cohort, as_cohort
from uhgf_jax._data.scales import observed_values
from uhgf_jax._data.tasks import contexts_of
from uhgf_jax._data.trials import by_trial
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
    "time_quantiles": "quantile",
}


@dataclass(frozen=True, eq=False)
class Checks:
    """The result of `check_behaviour`.

    The tables of statistics have a row a measure and point: the `observed` mean over people, the `predicted` one
    with its 95% band from `lower` to `upper`, and the `count` of cases. One that does not apply is empty.

    Attributes:
        over_trials: Choices of the better option, or the mean response, by trial.
        around_reversals: The same, from 5 trials before a change in the schedule to 14 after it.
        switching: The win-stay and lose-shift rates.
        calibration: How often an option was chosen, by its predicted chance.
        autocorrelation: Of the residuals, by lag.
        time_quantiles: The mean over people of their response times' quantiles, for the better and the other options.
        against_chance: A row a person: the first response's `score`, less the cost of fitting; that of `chance`;
            the `advantage`; and 1 or 0 for `at_chance` and `below_chance`. NaN for a person without estimates.
        schedule_estimated: Whether the schedule came from the inputs, and not from a covariate. None if not recorded.
    """

    over_trials: pd.DataFrame
    around_reversals: pd.DataFrame
    switching: pd.DataFrame
    calibration: pd.DataFrame
    autocorrelation: pd.DataFrame
    against_chance: pd.DataFrame
    _: KW_ONLY
    schedule_estimated: bool | None = None
    time_quantiles: pd.DataFrame = field(default_factory=lambda: _table("time_quantiles", {}))

    def _flagged(self, column: str) -> tuple[str, ...]:
        table = self.against_chance
        return tuple(table.index[table[column] == 1]) if column in table else ()

    @property
    def at_chance(self) -> tuple[str, ...]:
        """The people whom the model predicts under 3 nats better than chance does, but for those `below_chance`."""
        return self._flagged("at_chance")

    @property
    def below_chance(self) -> tuple[str, ...]:
        """Those whom it predicts over 10 nats worse, or no better while they avoid the better option (p < 0.0001)."""
        return self._flagged("below_chance")

    def summary(self) -> pd.DataFrame:
        """A row a check and measure: its `points`, and the share `outside` the band, which should be about 0.05."""
        tables = {name: getattr(self, name) for name in _POINTS}
        outside = pd.concat(
            {name: ~x["observed"].between(x["lower"], x["upper"]) for name, x in tables.items()}, names=["check"]
        )
        return outside.groupby(level=["check", "measure"], sort=False).agg(points="size", outside="mean")

    def __repr__(self) -> str:
        below = f"\nfar worse than chance: {listing(self.below_chance)}" * bool(self.below_chance)
        return f"{self.summary().to_string()}\nat chance: {listing(self.at_chance) or 'nobody'}{below}"


def option_count(agent: Agent, cohort: Cohort) -> int:
    """How many options the first response chooses among, or 0 if it is no choice."""
    if stated := stated_options(agent, cohort):
        return stated
    count = max(2, len(agent.learner.input_names) if "cue" not in cohort.padded.covariates else 2)
    if not np.isin(observed_values(scored_values(agent, cohort, masked=False)[..., 0]), np.arange(count)).all():
        return 0
    # A slider that was only ever put at its ends, 0 and 1, still has a density between them.
    return count * (measures(agent, cohort, np.full((1, agent.response.columns), 0.5))[0, 0] in (PROBABILITY, ""))


def given_schedule(cohort: Cohort, name: str, options: int) -> np.ndarray:
    """A choice's schedule may be coded as the choices were in the file: by ranks, they agree."""
    require_choice("covariate", name, cohort.padded.covariates)
    values = cohort.padded.covariates[name]
    codes = np.unique(observed_values(values))
    if not options or np.isin(codes, np.arange(options)).all():
        return values
    if options == 2 and np.all((codes >= 0) & (codes <= 1)):
        return values
    if len(codes) == options:
        return np.where(np.isnan(values), np.nan, np.searchsorted(codes, values))
    raise ValueError(
        f"The schedule {name!r} has {len(codes)} values for {options} options. Give the better option's number."
    )


class _Total(NamedTuple):
    """As a `Tally`, with `counts` that are weighted, beside how many `cases` there really were."""

    points: Any
    sums: np.ndarray
    counts: np.ndarray
    cases: np.ndarray


def _add(first: _Total | None, second: _Total) -> _Total:
    if first is None:
        return second
    short, long = sorted((first, second), key=lambda total: len(total.points))
    room = [(0, 0), (0, len(long.points) - len(short.points))]
    return _Total(long.points, *(a + np.pad(b, room) for a, b in zip(long[1:], short[1:], strict=True)))


def _average_session(sessions: list[Tally]) -> _Total:
    """At each point, a person weighs as much as one of their sessions that reach it."""
    total: Any = None
    for one in sessions:
        total = _add(total, _Total(one.points, one.sums, one.counts, (one.counts > 0) * 1.0))
    reached = np.maximum(total.cases, 1)
    return _Total(total.points, total.sums / reached, total.counts / reached, total.counts)


def _table(check: str, totals: dict[str, _Total]) -> pd.DataFrame:
    labels, rows = [], []
    for measure, total in totals.items():
        for at in np.flatnonzero(total.counts.all(axis=0)):
            observed, *drawn = total.sums[:, at] / total.counts[:, at]
            labels.append((measure, np.asarray(total.points)[at].item()))
            rows.append([observed, np.mean(drawn), *np.quantile(drawn, [0.025, 0.975]), total.cases[0, at]])
    index = pd.MultiIndex.from_tuples(labels, names=["measure", _POINTS[check]])
    return pd.DataFrame(np.reshape(rows, (-1, 5)), index, ["observed", "predicted", "lower", "upper", "count"])


def _mostly_track(cohort: Cohort, plans: list[Schedule]) -> bool:
    """Whether most series' first response is nearer to the schedule's level than to its own mean."""
    pairs = [(pd.Series(by_trial(one.responses)[:, 0]), plan.target) for one, plan in zip(cohort, plans, strict=True)]
    votes = [((first - level) ** 2).mean() < first.var() for first, level in pairs if first.count() > 1]
    return 2 * sum(votes) >= max(len(votes), 1)


def check_behaviour(result: Any, *, schedule: str | None = None, draws: int = 256, seed: int = 0) -> Checks:
    """Posterior predictive checks of a fitted `Agent`, and each person's fit against chance.

    Each trial's response is drawn again, given what the subject had really seen and done before it. So the
    checks work for bandits too, whose unchosen outcomes are unknown. More sessions give a person no more weight.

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
    totals: dict[str, dict[str, _Total]] = defaultdict(dict)
    given = None if schedule is None else given_schedule(cohort, schedule, options)
    outcomes, timed = np.unique(observed_values(cohort.padded.inputs)), agent.response._time_column

    contexts = [contexts_of(one, list(agent.learner._plain._example_covariates())) for one in cohort]

    def plan_of(row: int, possible: np.ndarray) -> Schedule:
        own = None if given is None else given[row, : len(possible)]
        return schedule_of(cohort[row], possible, contexts[row], agent.response._payoffs(cohort[row]), own)

    plans = [] if options else [plan_of(row, np.zeros((size, 0), bool)) for row, size in enumerate(cohort.lengths)]
    tracks = bool(plans) and _mostly_track(cohort, plans)
    discrete = measures(agent, cohort, scored_values(agent, cohort))[..., 0] == PROBABILITY
    with compiled_in(result.settings["float64"]):
        replicate = replicator(result, options, draws, seed)
        for person, own in cohort._rows_by_person.items():
            standings, sessions = [], defaultdict(list)
            for row in own:
                if (made := replicate(row)) is None or np.isnan(made.observed[:, 0]).all():
                    continue
                trials, plan = cohort[row], plan_of(row, made.possible) if options else plans[row]
                won = wins(trials, contexts[row], agent.response._payoffs(trials), outcomes) if options else None
                standings.append(standing(made, plan, len(result.free), discrete[row, : cohort.lengths[row]]))
                for tally in tallies(trials, made, plan, contexts[row], won, tracks, timed):
                    sessions[tally.check, tally.measure].append(tally)
            for (check, measure), each in sessions.items():
                totals[check][measure] = _add(totals[check].get(measure), _average_session(each))
            if standings:
                rows[person] = against_chance(standings)
    if not rows:
        raise ValueError("No subject has both estimates and responses, so there is nothing to check. Mend the fit.")
    people = pd.DataFrame.from_dict(rows, orient="index", dtype=float)
    return Checks(
        **{check: _table(check, totals[check]) for check in _POINTS},
        against_chance=people.reindex(pd.Index(list(cohort._rows_by_person), name="subject")),
        schedule_estimated=schedule is None,
    )
