"""What a reviewer would object to in results that raised no warning of their own."""

from collections.abc import Iterator

from uhgf_jax._analyses.recovery import WELL_RECOVERED
from uhgf_jax._messages import listing
from uhgf_jax._report.results import Results

_CLEAR_WIN, _RECOVERED_MODEL, _MOST_OUTSIDE, _FEWEST_OUTSIDE = 0.9, 0.6, 0.25, 1.5


def _subjects(people: tuple[str, ...]) -> str:
    return f"subject{'s' * (len(people) > 1)} {listing(people, 12)}"


def concerns(results: Results) -> Iterator[str]:
    if results.comparison and (chance := results.comparison.protected_exceedance.max()) < _CLEAR_WIN:
        yield (
            f"No model wins clearly: the probability that {results.best} is the most frequent is {chance:.2f}. "
            "Check that your conclusions hold under its rivals."
        )
    for name, r in results.parameter_recovery.summary()["r"].items() if results.parameter_recovery else ():
        if not r >= WELL_RECOVERED:
            yield f"This task recovers {name} poorly (r = {r:.2f}). Do not interpret one subject's value of it."
    if results.model_recovery:
        confusion = results.model_recovery.confusion
        if lost := [f"{x} ({confusion.loc[x, x]:.0%})" for x in confusion if confusion.loc[x, x] < _RECOVERED_MODEL]:
            yield f"These models often lose on their own simulated data, so a loss says little: {listing(lost)}."
    if results.checks:
        if guessing := results.checks.at_chance:
            yield (
                f"At chance: {_subjects(guessing)}. The model predicts them little better than that. They may have "
                "guessed, and their parameters mean little."
            )
        if opposed := results.checks.below_chance:
            yield (
                f"Far worse than chance: {_subjects(opposed)}. They may have swapped the keys or "
                "misread the task, and their parameters mean little."
            )
        table = results.checks.summary()
        missed = table[(table["outside"] > _MOST_OUTSIDE) & (table["outside"] * table["points"] > _FEWEST_OUTSIDE)]
        if len(missed):
            changes = "estimated changes" if results.checks.schedule_estimated else "changes"
            names = [f"{x.replace('_', ' ').replace('reversals', changes)} ({measure})" for x, measure in missed.index]
            yield f"Behaviour often lies outside the band that {results.used['checks']} predicts: {listing(names)}."
