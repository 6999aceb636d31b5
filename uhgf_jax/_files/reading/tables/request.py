"""The arguments of `read_trials`, checked and put in one form before any file is opened."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from uhgf_jax._files.reading.tables.cells import as_key, as_number, as_text
from uhgf_jax._files.reading.tables.conversion import Code
from uhgf_jax._files.reading.tables.table import ColumnRef, FileOptions
from uhgf_jax._messages import require_choice
from uhgf_jax._spelling import argument, either

# No header cell can be this, so it stands for the only column of a table when `inputs` is left out.
ONLY_COLUMN = "\0"


def _ways() -> str:
    return (
        f"{argument('derive', 'contingency')} gives one input, 1 when option 1 was the rewarded one (two coupled "
        f"options); {argument('derive', 'per_arm')} gives one input an arm, the reward for the chosen arm and missing "
        f"for the others. If the task and not the person picks which cue is shown, give {argument('cue', ...)}, "
        f"{argument('inputs', ...)} and {argument('responses', ...)} instead."
    )


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _ref(name: str, value: Any) -> ColumnRef:
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    shown = repr(value) if np.isscalar(value) else f"a {type(value).__name__}"
    raise ValueError(f"{argument(name)} takes a column's name or its position counting from 1, not {shown}.")


def _optional_ref(name: str, value: Any) -> ColumnRef | None:
    return None if value is None else _ref(name, value)


def _refs(name: str, value: Any) -> list[ColumnRef]:
    return [] if value is None else [_ref(name, one) for one in _as_list(value)]


def _by_column(name: str, value: Any) -> dict[ColumnRef, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{argument(name)} must be a mapping whose keys are columns, as in {{'column': ...}}.")
    return {_ref(name, key): one for key, one in (value or {}).items()}


def _present(*refs: ColumnRef | None) -> list[ColumnRef]:
    return list(dict.fromkeys(ref for ref in refs if ref is not None))


def _code(ref: ColumnRef, mapping: Any) -> Code:
    if not isinstance(mapping, Mapping):
        rule = {"choice": {"left": 0, "right": 1}}
        example = either(repr(rule), argument("codes", rule))
        raise ValueError(f"{argument('codes')} must map columns to mappings, as in {example}.")
    code = {}
    for key, target in mapping.items():
        number = as_number(as_text(target))
        if number is None or np.isinf(number):
            raise ValueError(
                f"{argument('codes')} for {ref!r} map {key!r} to {target!r}. Give a number, or NaN for missing."
            )
        code[as_key(as_text(key))] = number
    return code


def _signed(refs: list[ColumnRef]) -> dict[ColumnRef, int]:
    """The terms of a sum, where "-loss" subtracts."""
    minus = [len(refs) > 1 and isinstance(ref, str) and ref.startswith("-") and len(ref) > 1 for ref in refs]
    terms = {str(ref)[1:] if sign else ref: -1 if sign else 1 for ref, sign in zip(refs, minus, strict=True)}
    if len(terms) < len(refs):
        raise ValueError(f"{argument('reward', ...)} has a column twice. Give each once.")
    return terms


class Request:
    """Takes the keyword arguments of `read_trials`, of which any may be left out."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        given = arguments.get
        self.inputs, self.responses, self.subject, self.covariates, self.attributes = (
            _refs(name, given(name)) for name in ("inputs", "responses", "subject", "covariates", "attributes")
        )
        self.covariate_names = [str(ref) for ref in self.covariates]
        if isinstance(given("covariates"), Mapping):
            self.covariates = _refs("covariates", list(arguments["covariates"].values()))
        self.offered, self.forced = (
            _present(*_refs("offered", given("offered"))),
            _optional_ref("forced", given("forced")),
        )
        self.session = _present(*_refs("session", given("session")))
        self.dt, self.time, self.reset, self.block, self.choice, self.cue = (
            _optional_ref(name, given(name)) for name in ("dt", "time", "reset", "block", "choice", "cue")
        )
        self.reward, self.derive = _signed(_refs("reward", given("reward"))), given("derive")
        self.where = {ref: _as_list(values) for ref, values in _by_column("where", given("where")).items()}
        self.codes = {ref: _code(ref, mapping) for ref, mapping in _by_column("codes", given("codes")).items()}
        self.recode, self.join = given("recode", True), given("join")
        self.keep_all = given("keep") is True
        self.keep = [] if isinstance(given("keep"), bool) else _refs("keep", given("keep"))
        self.trial, self.trial_starts = self._trial(given("trial"))
        self._check_roles()
        if not self.inputs and self.derive is None:
            self.inputs = [ONLY_COLUMN]

        self.outcomes = _present(*self.inputs, *self.reward)
        self.answers = [ref for ref in _present(self.choice, *self.responses) if ref not in self.outcomes]
        others = (
            self.dt,
            self.time,
            self.reset,
            self.cue,
            *self.offered,
            self.forced,
            *self.covariates,
            *self.attributes,
        )
        self.numeric = _present(*self.outcomes, *self.answers, *others)
        self.used = _present(*self.numeric, *self.subject, *self.session, self.block)
        self.wanted = _present(*self.used, self.trial, *self.where, *self.codes)
        self.options = file_options(arguments, tuple(ref for ref in self.wanted if ref != ONLY_COLUMN))

    @staticmethod
    def _trial(value: Any) -> tuple[ColumnRef | None, list[Any] | None]:
        if not isinstance(value, Mapping):
            return _optional_ref("trial", value), None
        if len(value) != 1:
            raise ValueError(f"{argument('trial', ...)} takes one column, or one and the value that starts a trial.")
        ((ref, starts),) = value.items()
        return _ref("trial", ref), _as_list(starts)

    def _check_roles(self) -> None:
        if self.derive is not None:
            require_choice("derive", self.derive, ("contingency", "per_arm"))
            if self.choice is None or not self.reward:
                raise ValueError(
                    f"{argument('derive', self.derive)} needs both {argument('choice', ...)} and "
                    f"{argument('reward', ...)}."
                )
            if self.inputs:
                raise ValueError(
                    f"Give either {argument('inputs', ...)} or {argument('derive', ...)}, which makes the inputs, not "
                    "both."
                )
        elif self.choice is not None and self.reward:
            raise ValueError(f"Say how choice and reward become inputs: {_ways()}")
        elif self.reward:
            raise ValueError(
                f"{argument('reward', ...)} needs {argument('choice', ...)} and {argument('derive', ...)}. To filter "
                f"the rewards as they are, give {argument('inputs', ...)}."
            )
        elif self.choice is not None and not self.inputs:
            raise ValueError(
                f"{argument('choice', ...)} needs either {argument('inputs', ...)}, or {argument('reward', ...)} and "
                f"{argument('derive', ...)}."
            )
        if self.offered and ((self.choice is None and self.responses) or self.recode == "categories"):
            raise ValueError(
                f"{argument('offered', ...)} needs the chosen option as {argument('choice', ...)}, and codes it "
                f"itself: leave out any {argument('recode', 'categories')}."
            )
        if self.forced is not None and self.choice is None and not self.responses:
            raise ValueError(f"{argument('forced', ...)} needs what was forced: give {argument('choice', ...)}.")
        if self.dt is not None and self.time is not None:
            raise ValueError(
                f"Give either {argument('dt', ...)} for intervals or {argument('time', ...)} for clock times, not both."
            )
        if self.cue is not None and (len(self.inputs) > 1 or self.derive == "per_arm"):
            raise ValueError(
                f"{argument('cue', ...)} needs one outcome a trial: one column as {argument('inputs', ...)}, or "
                f"{argument('derive', 'contingency')}."
            )
        if isinstance(self.recode, str):
            require_choice("recode", self.recode, ("categories",))
            if len(self.inputs) > 1 or self.derive or self.cue is not None:
                raise ValueError(
                    f"{argument('recode', 'categories')} needs one column as {argument('inputs', ...)}, and neither "
                    f"{argument('derive', ...)} nor {argument('cue', ...)}."
                )


def file_options(arguments: Mapping[str, Any], wanted: tuple[ColumnRef, ...], surveying: bool = False) -> FileOptions:
    decimal, header = arguments.get("decimal"), arguments.get("header")
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    if header is not None and not isinstance(header, bool):
        raise ValueError(f"header must be True, False or None (detect), not {header!r}.")
    sheet = _optional_ref("sheet", arguments.get("sheet"))
    return FileOptions(wanted, arguments.get("encoding"), decimal, header, sheet, surveying)
