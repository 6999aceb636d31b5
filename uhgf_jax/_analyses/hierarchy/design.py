"""Formulas of the subjects' attributes, as regressors of group effects. No part of a formula is run as code."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from uhgf_jax._data.cohort import Cohort
from uhgf_jax._learners.base.component import as_names
from uhgf_jax._messages import listing, refuse_alike_labels, require_choice, unknown_name
from uhgf_jax._spelling import argument, either

# One formula for all parameters, or a parameter's name to its own. A list of formulas is their sum.
Effects = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
_MOST_CELLS_OF_A_NUMBER = 6


def _pieces(formulas: str | Sequence[str], known: Collection[str]) -> list[str]:
    """Names and the operators between them, by turns. A known name may itself hold an operator."""
    if not isinstance(formulas, str | list | tuple) or not all(isinstance(x, str) for x in as_names(formulas)):
        raise ValueError(f"A formula is text such as 'group * drug + age', not {formulas!r}.")
    pieces: list[str] = []
    for formula in as_names(formulas):
        own = [formula] if formula in known else [piece.strip() for piece in re.split(r"([+*:])", formula)]
        if not all(own):
            raise ValueError(f"The formula {formula!r} lacks a name. Write names joined by +, * or :.")
        pieces += ["+"] * bool(pieces) + own
    return pieces


def attributes_in(effects: Effects, known: Collection[str] = ()) -> list[str]:
    formulas = effects.values() if isinstance(effects, Mapping) else [effects or ()]
    return list(dict.fromkeys(name for formula in formulas for name in _pieces(formula, known)[::2]))


def missing_in(cohort: Cohort, attribute: str) -> np.ndarray:
    if attribute not in cohort.attributes:
        grammar = " A formula has only names, +, * and :." * bool(re.search(r"[^\w .]", attribute))
        reading = f" A column becomes an attribute when the data are read, by {argument('attributes', ...)}."
        raise ValueError(unknown_name("cohort attribute", attribute, cohort.attributes) + (grammar or reading))
    values = cohort.attributes[attribute]
    if values.dtype.kind in "biuf":
        return ~np.isfinite(values)
    # "nan" is what a missing value becomes if the user turns a column into text.
    return np.isin(np.char.strip(values.astype(str)), ("", "nan", "<NA>"))


def complete_attribute(cohort: Cohort, attribute: str) -> np.ndarray:
    if (missing := np.flatnonzero(missing_in(cohort, attribute))).size:
        raise ValueError(
            f"The attribute {attribute!r} is missing for subjects {listing(cohort.subjects[row] for row in missing)}. "
            f"Fill it in, or leave them out{either(' with cohort.select', '')}."
        )
    return cohort.attributes[attribute]


def as_label(value: Any) -> str:
    """A whole number keeps all its digits, so that dates and long codes stay apart."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.16g}" if float(value).is_integer() else f"{value:g}"


def cells_of(cohort: Cohort, by: Sequence[str]) -> tuple[list[str], dict[tuple[str, ...], np.ndarray]]:
    """The names of what makes the cells, and which series are in each cell that has any.

    Sessions make cells too, unless the attributes tell a person's series apart already.
    """
    known = ~np.any([missing_in(cohort, name) for name in by] or [np.zeros(len(cohort), bool)], axis=0)
    columns = {name: list(map(as_label, cohort.attributes[name])) for name in by}
    if len(set(zip(cohort.people, *columns.values(), strict=True))) < len(cohort):
        columns["session" if "session" not in columns else "series"] = list(cohort.sessions)
    labels = [tuple(own[row] for own in columns.values()) for row in range(len(cohort))]

    def naturally(cell: tuple[str, ...]) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), label) for label in cell]

    cells = sorted({labels[row] for row in np.flatnonzero(known)}, key=naturally)
    return list(columns), {cell: np.array([own == cell for own in labels]) for cell in cells}


class Variable:
    """An attribute. Text has `levels`, the reference first. A number is measured from its `origin`."""

    def __init__(self, name: str, values: np.ndarray, reference: Any) -> None:
        self.levels: list[str] = []
        if values.dtype.kind in "biuf" and reference is None:
            self.values, self.distinct = values.astype(float), np.unique(values.astype(float))
            self.origin = self.distinct[0] if len(self.distinct) == 2 else self.values.mean()
        else:
            self.values = np.array([as_label(value) for value in values], object)
            self.distinct = np.array([as_label(value) for value in np.unique(values)], object)
            refuse_alike_labels(f"The attribute {name!r}", self.distinct)
            first = self.distinct[0] if reference is None else as_label(reference)
            require_choice(f"level of {name}", first, self.distinct)
            self.levels = [first, *(level for level in self.distinct if level != first)]
        if len(self.distinct) < 2:
            raise ValueError(f"The attribute {name!r} is the same for everyone, so it can have no effect.")

    @property
    def is_few(self) -> bool:
        """Whether each of its values can have a cell."""
        return bool(self.levels) or len(self.distinct) <= _MOST_CELLS_OF_A_NUMBER

    def coded(self, values: np.ndarray) -> Any:
        import pandas as pd

        if not self.levels:
            return values.astype(float) - self.origin
        return pd.Categorical([str(self.levels.index(x)) for x in values], list(map(str, range(len(self.levels)))))


class Effect(NamedTuple):
    """`of` has the attributes that it contrasts, each with its level, or None for a number.

    `within` has those of its term that it does not, as `group` in the effects of "group + group:drug".
    """

    label: str
    of: dict[str, str | None]
    within: dict[str, str | None]


class Formula:
    """Attributes: `effects`; and their regressors, `columns`, `(series, effects)`, which are not yet centred."""

    def __init__(self, pieces: list[str], variables: Mapping[str, Variable]) -> None:
        from formulaic import model_matrix

        self.variables = {name: variables[name] for name in pieces[::2]}
        names = list(self.variables)
        # Only these stand-ins for names and levels reach the parser.
        text = " ".join(piece if at % 2 else f"v{names.index(piece)}" for at, piece in enumerate(pieces))
        matrix = model_matrix(text, self._frame({}), context={})
        self._spec, self.columns, self.effects = matrix.model_spec, matrix.to_numpy(float)[:, 1:], []
        for column in matrix.columns[1:]:
            parts = [(names[int(at)], *rest) for at, *rest in re.findall(r"v(\d+)(?:\[(T\.)?(\d+)\])?", column)]
            of = {name: variables[name].levels[int(code)] if code else None for name, _, code in parts}
            label = ":".join(name if level is None else f"{name}_{level}" for name, level in of.items())
            within = {name: of.pop(name) for name, contrasted, code in parts if code and not contrasted}
            self.effects.append(Effect(label, of, within))
        self._refuse_inestimable()

    def _frame(self, setting: Mapping[str, Any]) -> Any:
        import pandas as pd

        values = (
            np.full_like(one.values, setting[x]) if x in setting else one.values for x, one in self.variables.items()
        )
        pairs = enumerate(zip(self.variables.values(), values, strict=True))
        return pd.DataFrame({f"v{at}": one.coded(own) for at, (one, own) in pairs})

    def _refuse_inestimable(self) -> None:
        centred = self.columns - self.columns.mean(axis=0)
        centred /= np.linalg.norm(centred, axis=0) + 1e-12 * np.linalg.norm(self.columns, axis=0) + 1e-300
        for at, effect in enumerate(self.effects):
            weights = np.linalg.lstsq(centred[:, :at], centred[:, at])[0]
            if np.linalg.norm(centred[:, at] - centred[:, :at] @ weights) < 1e-3:
                others = [one.label for one, weight in zip(self.effects, weights, strict=False) if abs(weight) > 1e-3]
                cause = f"it cannot be told from {listing(others)}" if others else "it is the same for every series"
                raise ValueError(
                    f"The effect {effect.label} cannot be estimated, as {cause}. Some combination of levels has "
                    "nobody in it, or attributes say the same thing. Leave out a term."
                )

    def at(self, setting: Mapping[str, Any]) -> np.ndarray:
        """The centred regressors of the average series, had every one these values of some attributes."""
        return self._spec.get_model_matrix(self._frame(setting)).to_numpy(float)[:, 1:].mean(
            axis=0
        ) - self.columns.mean(0)

    def others_at(self, effect: Effect) -> dict[str, Any]:
        """Where an effect holds: at the reference of whatever it interacts with."""
        terms = [(other.of | other.within).keys() for other in self.effects]
        partners = [name for term in terms if term > (effect.of | effect.within).keys() for name in term]
        return {
            name: one.levels[0] if one.levels else one.origin
            for name, one in self.variables.items()
            if name in partners and name not in effect.of
        } | effect.within

    def corners(self, effect: Effect) -> Iterator[tuple[float, np.ndarray]]:
        """The weights and regressors of the settings whose weighted sum is an effect."""
        ends = []
        for name, level in effect.of.items():
            one = self.variables[name]
            if level is not None:
                ends.append([(1.0, level), (-1.0, one.levels[0])])
            else:
                low, high = (
                    one.distinct if len(one.distinct) == 2 else one.origin + np.array([-1, 1]) * one.values.std()
                )
                ends.append([(1.0 / (high - low), high), (-1.0 / (high - low), low)])
        for corner in product(*ends):
            weights, values = zip(*corner, strict=True)
            yield float(np.prod(weights)), self.at(self.others_at(effect) | dict(zip(effect.of, values, strict=True)))


class Design:
    """The effects on some parameters.

    Attributes:
        formulas: Of each parameter that has one.
        labels, affected, units: Each effect's name, parameter, and the size of its regressor's unit.
        matrix: The regressors, centred and in those units, `(series, effects)`.
    """

    def __init__(self, cohort: Cohort, names: Sequence[str], effects: Effects, reference: Any = None) -> None:
        given = effects if isinstance(effects, Mapping) else dict.fromkeys(names, effects or ())
        used, reference = attributes_in(effects, cohort.attributes), reference or {}
        if not isinstance(reference, Mapping):
            raise ValueError("reference must map an attribute to its level, as in {'group': 'control'}.")
        for name in reference:
            require_choice("attribute of the formula", name, used)
        variables = {name: Variable(name, complete_attribute(cohort, name), reference.get(name)) for name in used}
        made: dict[tuple[str, ...], Formula] = {}
        self.formulas: dict[str, Formula] = {}
        for name, formula in given.items():
            require_choice("pooled parameter", name, names)
            if pieces := tuple(_pieces(formula, cohort.attributes)):
                self.formulas[name] = made[pieces] = made.get(pieces) or Formula(list(pieces), variables)
        self.affected = [name for name, formula in self.formulas.items() for _ in formula.effects]
        self.labels = [f"{name}_by_{x.label}" for name, formula in self.formulas.items() for x in formula.effects]
        columns = np.hstack([np.empty((len(cohort), 0)), *(formula.columns for formula in self.formulas.values())])
        # Two SDs of a number are comparable to the step between two groups (Gelman 2008).
        self.units = np.array([np.ptp(x) if len(np.unique(x)) == 2 else 2.0 * x.std() for x in columns.T])
        self.matrix = (columns - columns.mean(axis=0)) / self.units
