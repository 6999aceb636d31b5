"""Guesses what was seen and what was done on each trial, and so which models suit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from uhgf_jax._files.reading.survey import ColumnSummary
from uhgf_jax._files.reading.tables.cells import as_text, quoted
from uhgf_jax._messages import listing
from uhgf_jax._study.starting import values
from uhgf_jax._study.starting.draft import UNNAMED, Draft, toml
from uhgf_jax._study.starting.names import is_named, named

Columns = Sequence[ColumnSummary]

_DELTA: dict[str, dict[str, Any]] = {"delta": {"model": "rescorla-wagner"}}
_LEARNERS: dict[str, dict[str, dict[str, Any]]] = {
    "binary": {"hgf3": {"model": "binary"}, "hgf2": {"model": "binary", "levels": 2}, **_DELTA},
    "continuous": {
        "hgf": {"model": "continuous"},
        "kalman": {"model": "kalman-filter"},
        "change-point": {"model": "change-point"},
    },
    "bandit": {"hgf": {"model": "bandit"}} | _DELTA,
    "categorical": {"hgf": {"model": "categorical", "binary-update": "joint"}},
}
_FORETELLS = re.compile("predict|guess|rating|estimate", re.IGNORECASE)
# Columns are tried in pairs, and only a clear sign of learning stands in for a name.
_MOST_TRIED, _CLEAR, _MOST_MISSED = 16, 0.3, 0.2


def _names(columns: Columns) -> str:
    return listing((quoted(one.name) for one in columns), 6)


def _first_named(columns: Columns, *roles: str) -> list[ColumnSummary]:
    return next((found for role in roles if (found := named(columns, role, best=True))), [])


def _learning(response: ColumnSummary, outcome: ColumnSummary) -> float:
    if not values.is_few(response):
        return 0.0 if values.is_few(outcome) or values.is_text(response) else values.following(response, outcome)
    return max(values.win_stay(response, outcome), values.following(response, outcome) * values.is_few(outcome))


def _response_and_outcome(draft: Draft, columns: Columns) -> tuple[ColumnSummary | None, ColumnSummary | None]:
    """By their names; where several fit or none does, the pair in which the one is learnt from the other."""
    usable = [one for one in columns if values.is_few(one) or not values.is_text(one)]
    responses, outcomes = (
        _first_named(usable, "choice", "response"),
        _first_named(usable, "reward", "outcome", "input", "accuracy"),
    )
    outcomes = [one for one in outcomes if one not in responses]
    taken = [*responses, *outcomes, *named(usable, "rt"), *named(usable, "time")]
    others = [one for one in usable if values.varies(one) and one not in taken][:_MOST_TRIED]
    pairs = [(x, y) for x in responses or others for y in outcomes or others if x is not y]
    scores = [_learning(*pair) for pair in pairs] if len(pairs) > 1 or not (responses and outcomes) else [0.0]
    if pairs and ((responses and outcomes) or max(scores) > _CLEAR):
        response, outcome = pairs[int(np.argmax(scores))]
        if len(pairs) > 1 or not (responses and outcomes):
            rivals = [one for one in (*responses, *outcomes) if one is not response and one is not outcome]
            why = "as its values go most with those before it" if max(scores) > 0 else "as it comes first"
            draft.doubts.append(
                f"The names do not settle what was done and seen. {quoted(response.name)} is taken as the response to "
                f"{quoted(outcome.name)}, {why}." + f" The other candidates: {_names(rivals)}." * bool(rivals)
            )
        return response, outcome
    unusable = [one for one in columns if is_named(one, "choice", "response")]
    if not (unusable or outcomes) and len(others) == 1:
        return None, others[0]
    if not responses and (others or unusable) and not named(usable, "rt"):
        draft.data["response"] = UNNAMED
        draft.doubts.append(f"Name the response ({_names(unusable + others)}?). If there is none, delete that line.")
    return next(iter(responses), None), next(iter(outcomes), None)


def _code(draft: Draft, column: ColumnSummary, labels: dict[Any, int], missed: Sequence[Any]) -> None:
    for value, code in (labels | dict.fromkeys(missed, "nan")).items():
        draft.add("code", f"{column.name}:{as_text(value)}={code}")
    if missed:
        count = sum(column.counts[x] for x in missed)
        draft.doubts.append(
            f"In {quoted(column.name)}, {listing(map(quoted, missed))} is taken to mark a miss ({count} in all)."
        )


def _question_rare_option(draft: Draft, response: ColumnSummary) -> None:
    missed = values.misses(response, of_choice=True)
    options = sorted((count, as_text(x)) for x, count in response.counts.items() if x not in missed)
    if values.is_few(response) and len(options) > 2 and 4 * options[0][0] < options[1][0]:
        draft.doubts.append(
            f"{quoted(response.name)} is {quoted(options[0][1])} only {options[0][0]} time(s), and that is taken as an "
            "option. If it is a miss or a slip, give it the code nan, and check derive and the models."
        )


def _label_codes(column: ColumnSummary, *, of_choice: bool = False) -> dict[Any, int]:
    found = values.levels(column, of_choice=of_choice)
    return {x: code for code, x in enumerate(found)} if any(isinstance(x, str) for x in found) else {}


def _outcome_misses(response: ColumnSummary | None, outcome: ColumnSummary) -> list[Any]:
    """Also a code that stands only where there is no response, if two others remain."""
    found = values.misses(outcome)
    if response and outcome.kind != "text":
        said, seen = values.side_by_side(response, outcome)
        answered, alone = (set(seen[rows & np.isfinite(seen)].tolist()) for rows in (~np.isnan(said), np.isnan(said)))
        found += list(alone) if len(alone) == 1 and not alone & answered and len(answered) > 1 else []
    return found


def _mask(draft: Draft, response: ColumnSummary, columns: Columns) -> None:
    """Some tasks fill in a choice on a missed trial, which another record of the response then gives away."""
    for other in (one for role in ("choice", "response", "rt") for one in named(columns, role) if one is not response):
        said, also = values.side_by_side(response, other)
        if len(said) and 0 < np.mean(np.isnan(also) & ~np.isnan(said)) < _MOST_MISSED and other.gaps > response.gaps:
            draft.add("where", f"{other.name}!=")
            draft.doubts.append(
                f"{quoted(other.name)} is empty on {other.gaps / other.length:.1%} of rows, though "
                f"{quoted(response.name)} is filled in. They are taken as missed, and left out by where."
            )
            return


def _is_reward(draft: Draft, response: ColumnSummary, outcome: ColumnSummary) -> bool:
    """Whether the outcome is what the choice paid, and not what it foretold."""
    if not values.is_few(response) or is_named(outcome, "input"):
        return False
    if is_named(outcome, "reward", "accuracy"):
        return True
    if (foretells := bool(_FORETELLS.search(response.name))) or not values.is_few(outcome):
        return not foretells
    if values.is_text(outcome) and values.levels(outcome) == values.levels(response, of_choice=True):
        return False
    paid, foretold = values.win_stay(response, outcome), values.following(response, outcome)
    found = paid >= foretold
    if max(paid, foretold) <= 0 or min(paid, foretold) > 0.5 * max(paid, foretold):
        ways = ["what the choice paid (choice, reward and derive)", "what the response foretold (input and response)"]
        draft.doubts.append(f"{quoted(outcome.name)} is taken as {ways[not found]}. It may be {ways[found]}.")
    return found


def _choices(draft: Draft, choice: ColumnSummary, reward: ColumnSummary, columns: Columns) -> str:
    draft.data |= {"choice": choice.name, "reward": reward.name}
    missed = _outcome_misses(choice, reward)
    codes = values.reward_codes(reward) or _label_codes(reward)
    if codes and not values.reward_codes(reward):
        draft.doubts.append(f"Give each label of {quoted(reward.name)} its worth under code. They are only numbered.")
    _code(draft, reward, codes, missed)
    losses = [one for one in named(columns, "loss") if one.kind != "text" and not values.is_text(reward)]
    if (
        losses
        and len(values.levels(losses[0])) > 1
        and not {*values.levels(reward), *values.levels(losses[0])} <= {0, 1}
    ):
        draft.data["reward"] = [reward.name, "-" * (losses[0].span[0] >= 0) + losses[0].name]
    two = len(values.levels(choice, of_choice=True)) == len(set(values.levels(reward)) - set(missed)) == 2
    two = two and isinstance(draft.data["reward"], str)
    coupled = two and not values.are_independent(choice, reward)
    draft.data["derive"] = "contingency" if coupled else "per_arm"
    if two:
        draft.doubts.append(
            f'derive is {toml(draft.data["derive"])}. Choose "contingency" if one option pays when the other does '
            'not, or "per_arm", with model = "bandit", if people must learn about each on its own.'
        )
    return "binary" if coupled else "bandit"


def _observations(draft: Draft, response: ColumnSummary | None, outcome: ColumnSummary) -> str:
    draft.data["input"] = outcome.name
    missed = _outcome_misses(response, outcome)
    _code(draft, outcome, _label_codes(outcome), missed)
    seen = [x for x in values.levels(outcome) if x not in missed]
    said = values.levels(response, of_choice=True) if response else []
    kind = "binary" if len(seen) <= 2 else "continuous"
    if len(seen) > 2 and values.is_few(outcome) and (values.is_text(outcome) or (said and set(said) <= set(seen))):
        draft.data["categories"], kind = True, "categorical"
    if response is None:
        return kind
    draft.data["response"], model = response.name, None
    if kind == "binary" and len(said) > 2 and not values.is_few(response):
        model = "beta" if said[0] >= 0 and said[-1] <= 1 else "gaussian"
    elif kind == "continuous" and values.is_few(response):
        model = "threshold-choice" if len(said) == 2 else "NAME THE MODEL"
    elif kind == "binary" and len(said) > 2:
        model = "NAME THE MODEL"
    if model:
        draft.tables["responses.main"] = {"response-model": model}
        draft.doubts.append(
            f"{quoted(response.name)} has {len(said)} values and {quoted(outcome.name)} has {len(seen)}, so choose the "
            "response-model with care. uhgf fit --help lists them."
        )
    return kind


def guess_task(draft: Draft, columns: Columns) -> None:
    """`columns` are those without another role."""
    response, outcome = _response_and_outcome(draft, columns)
    if response:
        _code(draft, response, _label_codes(response, of_choice=True), values.misses(response, of_choice=True))
        _mask(draft, response, columns)
        _question_rare_option(draft, response)
    if outcome is None:
        draft.data |= {"input": UNNAMED} | ({"response": response.name} if response else {})
        draft.doubts.append("Name the input, which is what was observed; or give choice, reward and derive.")
        kind = "continuous" if response and not values.is_few(response) else "binary"
    elif response and _is_reward(draft, response, outcome):
        kind = _choices(draft, response, outcome, columns)
    else:
        kind = _observations(draft, response, outcome)
    if outcome and is_named(outcome, "accuracy"):
        draft.doubts.append(
            f"{quoted(outcome.name)} is taken as the feedback. That is wrong if feedback could mislead."
        )
    for time in [one for one in named(columns, "rt") if one.kind != "text"][:1]:
        if response is None:
            draft.data["response"] = time.name
            draft.tables["responses.time"] = {"response-model": "log-reaction-time"}
            others = [one for one in columns if one is not outcome and values.varies(one) and values.is_few(one)]
            draft.doubts.append(
                f"No choice was found, so the response is the reaction time {quoted(time.name)}."
                + f" If one of {_names(others)} is the choice, name it." * bool(others)
            )
        else:
            both = [response.name] * ("response" in draft.data) + [time.name]
            draft.offer("response", both, "to score reaction times too")
    draft.tables = {f"learners.{name}": dict(keys) for name, keys in _LEARNERS[kind].items()} | draft.tables
