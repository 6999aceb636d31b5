"""Draws each series again under the population, and samples the population again, until the answer stands still."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from uhgf_jax._analyses.comparison.evidences import observations
from uhgf_jax._analyses.hierarchy.from_fits.centred import Group, State
from uhgf_jax._analyses.hierarchy.from_fits.chains import Chains, lanes_for, summarised
from uhgf_jax._analyses.hierarchy.from_fits.evidence import left_out, thinned
from uhgf_jax._analyses.hierarchy.from_fits.predictions import Prediction, first_prediction, prediction
from uhgf_jax._analyses.hierarchy.from_fits.series import Likelihood, Series
from uhgf_jax._inference.importance.density import BLOCK
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._progress import Progress
from uhgf_jax._runtime.teams import team_map
from uhgf_jax._runtime.threads import thread_map

_MOST_ROUNDS, _FEWEST_EFFECTIVE = 8, 100
# In posterior SDs: how far a mean may move between rounds, beyond its Monte Carlo error, and a series by its misfit.
_MOST_SHIFT, _MOST_MISFIT, _SLIGHT_MISFIT = 0.1, 0.25, 0.05
# How far the series that fall short in the long run may move the group, before that run is thrown away.
_MOST_REACH, _DRAWS_OF_A_ROUND = 0.2, 600


class Rounds:
    """Attributes: the final draws, `drawn`, and whether they are `settled`."""

    def __init__(
        self, group: Group, likelihoods: Sequence[Likelihood], first: np.ndarray, schedule: Schedule, progress: bool
    ) -> None:
        """`first` has the first fits' draws as positions, `(series, draws, free)`."""
        self._group, self._schedule, self._progress = group, schedule, progress
        self._series = [
            Series(one, own[np.isfinite(own).all(axis=1)].T, np.random.default_rng([schedule.seed, 1, row]))
            for row, (one, own) in enumerate(zip(likelihoods, first, strict=True))
        ]
        everyone, common = range(len(first)), first_prediction(first, group.pooled)
        self._draw_again(1, everyone, lambda _: common)
        lanes = lanes_for(schedule.chains, len(first))
        starts = np.array([np.resize(one.shape.draws, (lanes, first.shape[2])) for one in self._series])
        self._chains = Chains(group, starts.swapaxes(0, 1), schedule, progress)
        drawn, rows = self._sample(schedule.warmup), np.array(everyone)
        for number in range(2, _MOST_ROUNDS + 1):
            before = drawn
            self._draw_again(number, rows, partial(prediction, group, thinned(drawn, BLOCK)))
            drawn = self._sample(schedule.warmup // 4)
            self.settled = self._stands_still(before, drawn) and not self._short.any()
            # A longer run may reach where a short one did not.
            while self.settled and (longer := self._chains.longer(drawn)) is not drawn:
                self.settled = self._stands_still(before, drawn := longer)
            if self.settled:
                break
            rows = np.flatnonzero(self._short | (self._misfits > _SLIGHT_MISFIT))
        self.drawn = self._chains.folded(self._chains.completed(drawn))

    def _draw_again(self, number: int, rows: Any, predict: Callable[[int], Prediction]) -> None:
        def one(row: int) -> None:
            self._series[row].draw_again(predict(row))
            bar.update()

        with Progress(f"Group, round {number}", len(rows), "series", self._progress) as bar:
            team_map(one, rows)

    def _sample(self, warmup: int) -> State:
        self._chains.use(self._series)
        return self._chains.run(warmup, _DRAWS_OF_A_ROUND)

    def _stands_still(self, earlier: State, drawn: State) -> bool:
        before, now = (summarised(self._group, each) for each in (earlier, drawn))
        shifts = (np.abs(now[0] - before[0]) - 3.0 * np.hypot(now[2], before[2])) / now[1]
        positions = self._group.as_series(thinned(drawn, BLOCK).positions).transpose(1, 2, 0)
        self._misfits = np.array(
            team_map(lambda pair: pair[0].misfit(pair[1]), zip(self._series, positions, strict=True))
        )
        self._short = (self._misfits > _MOST_MISFIT) | [one.effective < _FEWEST_EFFECTIVE for one in self._series]
        # A series that is one of its SDs off moves a mean of n by at most 1 / sqrt(n) of that mean's SD.
        reach = np.maximum(self._misfits, 1.0)[self._short].sum() / np.sqrt(len(self._group.counts))
        return bool(shifts.max() < _MOST_SHIFT and reach < _MOST_REACH)

    def short(self, subjects: Sequence[str]) -> list[str]:
        return [subject for subject, flag in zip(subjects, self._short, strict=True) if flag]

    def findings(self, fits: Any) -> dict[str, Any]:
        """The result's evidences and diagnostics."""
        some = thinned(self.drawn)

        def of(person: int) -> tuple[float, float, float]:
            series = [self._series[row] for row in self._group.layout.people[person]]
            return left_out(self._group, some, person, series, np.random.default_rng([self._schedule.seed, 2, person]))

        evidence, error, k = np.transpose(thread_map(of, range(len(self._group.counts))))
        diagnostics = {
            "effective_draws": np.array([one.effective for one in self._series]),
            "pareto_k": k[self._group.layout.person],
            "observations": np.array(list(observations(fits).values())),
        }
        # Above 0.7 the weights' own error is too small.
        error = np.where(k > 0.7, np.maximum(error, 0.5), error)
        return {"log_evidence": evidence, "log_evidence_se": error, "diagnostics": diagnostics}
