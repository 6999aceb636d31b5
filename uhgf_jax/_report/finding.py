"""A study's group effects in plain sentences."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from uhgf_jax._analyses.hierarchy.design import Effect, Formula, as_label
from uhgf_jax._learners.base.component import in_words
from uhgf_jax._report.results import Results
from uhgf_jax._report.wording import chance, number

# An effect is clear where its 95% interval excludes 0.
_CLEAR = 0.975


class Statement(NamedTuple):
    text: str
    under_rivals: str
    is_clear: bool


def _step(formula: Formula, attribute: str, level: str | None) -> str:
    if level is None:
        return f"each unit of {attribute}"
    return f"{attribute} {level} against {formula.variables[attribute].levels[0]}"


def _sentence(name: str, formula: Formula, effect: Effect, row: Any) -> str:
    is_clear, rises = row["probability_of_sign"] >= _CLEAR, row["median"] > 0
    held = [f"{attribute} {as_label(value)}" for attribute, value in formula.others_at(effect).items()]
    where = f", for {in_words(held)}" * bool(held)
    (attribute, level), *others = effect.of.items()
    if others:
        steps = [f"{x} ({_step(formula, x, y).removeprefix(f'{x} ')})" for x, y in effect.of.items()]
        claim = f"The effect of {steps[0]} on {name} {'changed' if is_clear else 'did not clearly change'} with "
        claim += f"{in_words(steps[1:])}{where}: the difference between differences was"
    elif level is None:
        verb = ("rose" if rises else "fell") if is_clear else "did not clearly change"
        claim = f"{name} {verb} with {attribute}{where}: the change for each unit was"
    else:
        levels = level, formula.variables[attribute].levels[0]
        own, first = (x if x[:1].isalpha() else f"{attribute} {x}" for x in levels)
        verb = f"was {'higher' if rises else 'lower'} for" if is_clear else "did not clearly differ between"
        claim = f"{name} {verb} {attribute} {level} {'than for' if is_clear else 'and'} {first}{where}: "
        claim += f"the difference ({own} minus {first}) was"
    return (
        f"{claim} {number(row['median'])} (95% interval {number(row['lower_95'])} to {number(row['upper_95'])}; "
        f"probability that it is {'positive' if rises else 'negative'} {chance(row['probability_of_sign'])})."
    )


def _under_rivals(label: str, row: Any, tables: Mapping[str, Any]) -> str:
    verdicts: dict[str, list[str]] = {}
    for model, table in tables.items():
        other = table.loc[label]
        same, is_clear = other["median"] * row["median"] > 0, other["probability_of_sign"] >= _CLEAR
        if row["probability_of_sign"] < _CLEAR:
            verdict = "It is clear under" if is_clear else "It is also unclear under"
        elif same:
            verdict = "It holds under" if is_clear else "It has the same sign, but is unclear, under"
        else:
            verdict = "It is reversed under" if is_clear else "It does not hold under"
        figures = f"{number(other['median'])}; {chance(other['probability_of_sign'])}"
        verdicts.setdefault(verdict, []).append(f"{model} ({figures})")
    return " ".join(f"{verdict} {in_words(models)}." for verdict, models in verdicts.items())


def finding(results: Results) -> dict[str, list[Statement]]:
    """For each parameter that has effects, a statement of each. Parameters with a clear effect come first."""
    if (group := results.hierarchy) is None:
        return {}
    table, found = group.effects(), dict[str, list[Statement]]()
    rivals = {
        model + ("" if other.converged else ", whose fit is in doubt"): other.effects()
        for model, other in results.hierarchies.items()
        if other is not group
    }
    for name, formula in group._design.formulas.items():
        for effect in formula.effects:
            row = table.loc[label := f"{name}_by_{effect.label}"]
            verdict = _under_rivals(label, row, {model: x for model, x in rivals.items() if label in x.index})
            if not verdict and len(results.fits) > 1:
                shared = sum(name in fit.free for fit in results.fits.values()) > 1
                verdict = "It was not tested under a rival model." if shared else f"No rival model has {name}."
            statement = Statement(_sentence(name, formula, effect, row), verdict, row["probability_of_sign"] >= _CLEAR)
            found.setdefault(name, []).append(statement)
    return dict(sorted(found.items(), key=lambda item: not any(one.is_clear for one in item[1])))
