"""Wording shared by the errors and warnings of every layer."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class FitWarning(UserWarning):
    """A fit or a sampler finished, but its result needs care. The message says what to do."""


class InapplicableError(ValueError):
    """Nothing is wrong with the model or the data, but this analysis cannot be made of them."""


def listing(names: Iterable[object], most: int = 24) -> str:
    """Names joined by commas, cut short where there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def _other_spelling(name: str, known: list[str]) -> str:
    """What to write for a name from the literature, whose nearest spelling here would mean something else."""
    omegas = [one for one in known if one.startswith("omega")]
    if omegas and re.fullmatch(r"(log_?)?(var)?th(eta)?(_.*|\d*)", name):
        return (
            "Theta, the top level's step variance, is exp(omega) of that level. "
            f"Give log(theta) as its omega, one of: {listing(omegas)}."
        )
    return ""


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    known = list(known)
    if what.endswith("parameter") and (hint := _other_spelling(str(name).lower(), known)):
        return f"Unknown {what} {name!r}. {hint}"
    nearest = get_close_matches(str(name), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} Choose from: {listing(known) or '(none)'}."


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(unknown_name(what, value, choices))


def require_count(what: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def alike_labels(labels: Iterable[object]) -> list[str]:
    """Those that differ from another only by letter case or spaces."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(map(str, labels))):
        spellings.setdefault("".join(label.casefold().split()), []).append(label)
    return [label for alike in spellings.values() if len(alike) > 1 for label in alike]


def refuse_alike_labels(what: str, labels: Iterable[object]) -> None:
    if alike := alike_labels(labels):
        raise ValueError(
            f"{what} has labels that differ only in letter case or spaces: {listing(map(repr, alike))}. "
            "Spell each one way."
        )


@contextmanager
def under(place: str) -> Iterator[None]:
    """Says where a mistake belongs, such as to which key of a file."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from None


@contextmanager
def collected(messages: list[str], prefix: str = "") -> Iterator[None]:
    """Adds the library's own warnings to `messages`, in place of showing them."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            yield
    finally:
        for one in caught:
            if one.category.__module__.startswith("uhgf_jax."):
                messages.append(f"{prefix}{one.message}")
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
