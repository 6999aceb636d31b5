"""Numbers, counts, priors and warnings, as a reader who knows no Python would have them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._files.prior_text import kind_and_numbers
from uhgf_jax._inference.priors import is_free, location_and_scale
from uhgf_jax._models.agent import Model, components

PRIOR_NOTATION = (
    "In a Normal prior the second number is an SD, not a variance. The two numbers of a LogNormal prior are the mean "
    "and SD of the logarithm, and those of a LogitNormal prior of the log-odds. Two further numbers are bounds."
)
# A status's name is for programs. The sentence after it says the same in words.
_STATUS = re.compile(r"\b(?:[a-z]+(?:_[a-z]+)+|runaway|unsettled|divergences)( \(subjects .*?\))?: (?=[A-Z])")


def without_status(warning: str) -> str:
    return _STATUS.sub(lambda found: f"{found[1].strip()} " if found[1] else "", warning)


def number(value: Any) -> str:
    if isinstance(value, str):
        return value
    if np.isnan(value):
        return "\N{EN DASH}"
    is_whole = abs(value) < 1e15 and value == round(value)
    return format(value, ".0f" if is_whole else ".1f" if 100 <= abs(value) < 1e6 else ".3g").replace(
        "-", "\N{MINUS SIGN}"
    )


def chance(probability: float) -> str:
    """To no more digits than some thousand draws can tell."""
    return "over 0.999" if probability > 0.999 else f"{probability:.{2 + (probability > 0.965)}f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def span(values: Any, form: str = "g") -> str:
    low, high = (format(end(values), form) for end in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def who(cohort: Cohort) -> str:
    people = counted(len(cohort._rows_by_person), "person", "people")
    return f"{people} in {len(cohort)} sessions" if len(cohort._rows_by_person) < len(cohort) else people


def model_text(model: Model) -> str:
    return ", whose responses followed ".join(part._description for part in components(model))


def _as_sentence(line: str) -> str:
    """A parameter's name keeps its case."""
    return (line if "_" in line.partition(" ")[0] else line[:1].upper() + line[1:]).rstrip(".") + "."


def meanings(model: Model) -> dict[str, str]:
    return {name: _as_sentence(str(line)) for part in components(model) for name, line in part.meanings.items()}


def _kind_and_numbers(prior: Any) -> tuple[str, list[float]]:
    if not is_free(prior):
        return "{}", [float(prior)]
    if found := kind_and_numbers(prior):
        return f"{found[0]}({', '.join(['{}'] * len(found[1]))})", found[1]
    return "a user-defined distribution, with centre {} and spread {} when unconstrained", [*location_and_scale(prior)]


def prior_text(priors: Sequence[Any], by: str = "subject") -> str:
    """Of each subject's prior or fixed value. A number that differs between them is given as its range."""
    kinds, numbers = zip(*map(_kind_and_numbers, priors), strict=True)
    if len(set(kinds)) > 1:
        return f"of a different kind for different {by}s"
    spans = [span(own, ".3g") for own in zip(*numbers, strict=True)]
    return kinds[0].format(*spans) + f", by {by}" * any(" to " in one for one in spans)
