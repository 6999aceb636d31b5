"""One table to its trials: the columns asked for, with any that are joined, on the rows that count."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from uhgf_jax._files.reading.rows.filters import NOT, Filter
from uhgf_jax._files.reading.rows.joining import Joined
from uhgf_jax._files.reading.rows.merging import Merger, trial_numbers
from uhgf_jax._files.reading.rows.non_trials import COUNTER, Screens
from uhgf_jax._files.reading.rows.owners import Owners, one_label
from uhgf_jax._files.reading.rows.wide import question_width, unfolded
from uhgf_jax._files.reading.tables.cells import fold, is_value, quoted
from uhgf_jax._files.reading.tables.conversion import gaps, to_keys, to_labels
from uhgf_jax._files.reading.tables.notes import Notes
from uhgf_jax._files.reading.tables.request import ONLY_COLUMN, Request
from uhgf_jax._files.reading.tables.table import Column, ColumnRef, Table, position_of
from uhgf_jax._messages import listing
from uhgf_jax._spelling import argument

Columns = dict[ColumnRef, Column]

_MOST_KINDS = 4
_JOINED_POSITIONS = 1_000_000  # Beyond any file's own, so that two columns with one position are one column.


@dataclass
class Picked:
    """All of one length. `kept` is for the result's `source`, and `counters` may number the trials."""

    origin: str
    columns: Columns
    owners: np.ndarray
    people: np.ndarray
    kept: dict[str, Column]
    counters: dict[str, Column]
    ses: str
    bids: str


def _join_sources(join: object) -> list[object]:
    """A list is several joins, each of which may be a pattern or a list of its own."""
    return [] if join is None else list(join) if isinstance(join, list | tuple) else [join]


class Picker:
    def __init__(self, request: Request, many: bool) -> None:
        self._request, self._many = request, many
        self._filter, self._notes = Filter(request.where), Notes()
        self._joins = [Joined(source, request.options) for source in _join_sources(request.join)]
        for join in self._joins:
            for table in join.tables:
                self._notes.add_from(table)
        self._before: dict[str, None] = {}
        self._after: set[str] = set()
        self._with_trials: set[str] = set()
        self._rows = self._rows_kept = 0
        self.has_parts = False

    def _homes(self, table: Table, width: int) -> tuple[Columns, list[dict[ColumnRef, ColumnRef]]]:
        """The table's own columns, and for each join what it is to supply. Positions run on through the joins."""
        own: Columns = {}
        joined: list[dict[ColumnRef, ColumnRef]] = [{} for _ in self._joins]
        for ref in self._request.wanted:
            if ref == ONLY_COLUMN:
                own[ref] = table.only_column()
                continue
            position, before = position_of(ref), width
            for join, refs in zip(self._joins, joined, strict=True):
                local = ref if position is None else position - before
                if not table.has(ref) and ref not in self._request.subject and join.first.has(local):
                    refs[ref] = local
                    break
                before += len(join.first.columns)
            else:
                if self._joins and not table.has(ref) and ref not in self._request.subject:
                    names = listing(quoted(one.name) for join in self._joins for one in join.first.columns)
                    table.remark += f" The joined table(s) have {names}."
                own[ref] = table.find(ref)
        return own, joined

    def _people(self, table: Table, name: str, own: Columns, length: int) -> np.ndarray:
        request = self._request
        if request.subject:
            return one_label([to_labels(own[ref]) for ref in request.subject])
        within = {own[ref].position for ref in (request.block, *request.session) if ref is not None and ref in own}
        if table.part is None or table.part.position in within:
            return np.full(length, name, object)
        if request.session:
            table.notes.append(
                f"All series are read as one person's. If a column holds ids, give it as {argument('subject', ...)}."
            )
            return np.full(length, name, object)
        self.has_parts = True
        table.notes.append(
            f"Each series is read as a subject. If a column holds the ids, give it as {argument('subject', ...)}."
        )
        parts = table.part.stretched(length).cells
        return np.array([f"{name}/{part}" for part in parts], object) if self._many else parts

    def pick(self, name: str, table: Table) -> Picked | None:
        """None if `where` leaves nothing of the table."""
        request, width = self._request, len(table.columns)
        table = unfolded(table, request.wanted)
        columns, joined = self._homes(table, width)
        length = table.length(list(columns.values()))
        columns = {ref: column.stretched(length) for ref, column in columns.items()}
        columns |= self._logged_once(table, columns, length)
        sessions = [columns[ref] for ref in request.session if ref in columns]
        owners = Owners.of(self._people(table, name, columns, length), sessions)
        like = next(
            (one for one in (*columns.values(), *table.columns) if one.position > 0 and len(one) == length), None
        )
        like = like or table.constant("", "").stretched(length)
        question_width(table, [columns[ref] for ref in request.inputs if ref in columns])
        passing = self._filter.apply(columns, np.ones(length, bool))
        self._refuse_faults(table, like, passing)

        keepable = self._own_to_keep(table, columns, length)
        in_cohort = request.subject or request.session or self._many or self.has_parts
        ids = {columns[ref].position for ref in request.subject} if in_cohort else None
        for number, (join, refs) in enumerate(zip(self._joins, joined, strict=True), 1):
            join.measure(list(refs.values()))
            found = join.rows_for(table, owners, ids, {one.position for one in sessions}, passing)
            added = {ref: join.beside(local, found, number * _JOINED_POSITIONS) for ref, local in refs.items()}
            passing, columns = self._filter.apply(added, passing), columns | added
            for title in join.names if request.keep_all else map(str, request.keep):
                if title not in keepable and not table.named(title) and join.has_in_full(title):
                    keepable[title] = join.beside(title, found, 0)
        if len(sessions) < len(request.session):  # A joined table has the others.
            owners = Owners.of(owners.people, [columns[ref] for ref in request.session])
        self._before.update(dict.fromkeys(owners.named()))
        self._after.update(owners.series[passing])
        self._rows, self._rows_kept = self._rows + length, self._rows_kept + int(passing.sum())

        picked = None
        if passing.any():
            columns = {ref: columns[ref] for ref in request.wanted}
            rows, reduce = self._trial_rows(table, columns, owners, passing, like)
            if rows.size:
                strict = set(request.used) - {request.time}
                chosen = {ref: reduce(column, ref in strict) for ref, column in columns.items()}
                kept = {title: reduce(column.stretched(length), False) for title, column in keepable.items()}
                counters = {fold(one.name): reduce(one, False) for one in self._counters(table, columns, length)}
                ses = next((one.cells[0] for one in table.implied if one.name == "ses"), "")
                whose = owners.series[rows], owners.people[rows]
                picked = Picked(table.origin, chosen, *whose, kept, counters, ses, table.bids)
                self._with_trials.update(picked.owners)
                self._count_gaps(chosen, like.take(rows))
        self._notes.add_from(table)
        return picked

    def _logged_once(self, table: Table, columns: Columns, length: int) -> Columns:
        """What describes the subject, where its only value stands on a row that is no trial, such as a survey's."""
        request, found = self._request, {}
        for ref in (ref for ref in (*request.subject, *request.session, *request.attributes) if ref in columns):
            filled = ~gaps(column := columns[ref], labels=True)
            if filled.any() and not filled.all() and len(set(to_keys(column)[filled])) == 1:
                trials = self._holds(columns, [x for x in request.outcomes if x in columns], length, coded=True)
                if trials.any() and not (trials & filled).any():
                    found[ref] = replace(column, content=column.cells[np.full(length, filled.argmax())])
                    table.notes.append(f"Column {column.title} has one value, on no trial's row. It holds for all.")
        return found

    def _counters(self, table: Table, columns: Columns, length: int) -> list[Column]:
        request = self._request
        given = [] if request.trial is None or request.trial_starts else [columns[request.trial]]
        named = [one for one in table.columns if COUNTER.fullmatch(fold(one.name)) and len(one) == length]
        # PsychoPy's thisTrialN starts again with each pass through the conditions.
        return given or [one for one in named if not fold(one.name).endswith("thistrialn")]

    def _refuse_faults(self, table: Table, like: Column, passing: np.ndarray) -> None:
        if table.faults:
            faulty = np.isin(like.rows, list(table.faults))
            if (used := like.rows[faulty & passing]).size:
                raise ValueError(f"{table.origin}, row {used[0]}: {_fault(table, faulty, used[0])}")
            self._notes.count(faulty, like, "row(s) that the filter left out do not fit the table")

    def _own_to_keep(self, table: Table, columns: Columns, length: int) -> dict[str, Column]:
        found: dict[str, Column] = {}
        if self._request.keep_all:
            asked = [one for one in columns.values() if one.position < 0]
            for column in (*table.named_in_path, *table.columns, *asked):
                title = column.name or str(column.position)
                if column.position not in table.unfolded and (title not in found or column.position > 0):
                    found[f"{title}.{column.position}" if title in found else title] = column
        for ref in self._request.keep:
            named, position = table.named(ref) if isinstance(ref, str) else [], position_of(ref) or 0
            if len(named) == 1:
                found[str(ref)] = named[0]
            elif not named and 1 <= position <= len(table.columns):
                found[table.columns[position - 1].name or str(ref)] = table.columns[position - 1]
        return {title: column for title, column in found.items() if len(column) in (1, length)}

    def _holds(self, columns: Columns, refs: Sequence[ColumnRef], length: int, *, coded: bool) -> np.ndarray:
        """Which rows have a value in any of some columns. With `coded`, a mark that has a code is a value."""
        holds = np.zeros(length, bool)
        for ref in refs:
            holds |= ~gaps(columns[ref], labels=self._request.recode == "categories")
            for other, code in self._request.codes.items() if coded else ():
                if columns[other].position == columns[ref].position:
                    marks = {str(key).casefold() for key, target in code.items() if not np.isnan(target)}
                    keys = to_keys(columns[ref])
                    holds[~holds] = [str(key).casefold() in marks for key in keys[~holds]]
        return holds

    def _trial_rows(
        self, table: Table, columns: Columns, owners: Owners, passing: np.ndarray, like: Column
    ) -> tuple[np.ndarray, Callable[[Column, bool], Column]]:
        """Each trial's first row, and what takes a column from a value a row to a value a trial."""
        request, length, order = self._request, len(passing), owners.in_order()
        if request.trial is not None:
            block = None if request.block is None else columns[request.block].take(order)
            counter, numbers = columns[request.trial].take(order), np.empty(length, int)
            numbers[order] = trial_numbers(counter, request.trial_starts, owners.series[order], block)
            why = f"row(s) belong to no trial, going by column {columns[request.trial].title}, and were left out"
            self._notes.count(passing & (numbers < 0), like, why)
            within = order[(passing & (numbers >= 0))[order]]
            merger, further = Merger(numbers[within]), passing & (numbers >= 0)
            further[within[merger.firsts]] = False
            self._notes.count(further, like, "row(s) were merged into the first row of their trial")
            return within[merger.firsts], lambda one, strict: merger.merged(one.take(within), one_value=strict)

        rows = order[passing[order]]
        if not (table.unfolded or table.matrices):
            outcome = self._holds(columns, request.outcomes, length, coded=True)[rows]
            answer = self._holds(columns, request.answers, length, coded=False)[rows]
            # A column that the user filters by has been judged already.
            taken = {columns[ref].position for ref in (*request.outcomes, *request.answers, *request.subject)}
            taken |= {columns[ref].position for ref in request.where if not any(map(_negated, request.where[ref]))}
            place = like.take(rows)
            free = (one for one in table.columns if one.position not in taken and len(one) == length > 1)
            screens = Screens([one.take_later(rows, place.rows) for one in free], owners.series[rows], outcome, answer)
            kept = ~screens.left_out(place, self._notes)
            screens.question_repeats(kept, place, self._notes)
            rows = rows[kept]
        return rows, lambda one, _: one.take(rows)

    def _count_gaps(self, columns: Columns, like: Column) -> None:
        request = self._request
        outcome = self._holds(columns, request.outcomes, len(like), coded=True)
        if outcome.all():
            return
        answer = self._holds(columns, request.answers, len(like), coded=True)
        filled = argument("where", {columns[request.outcomes[0]].ref: NOT})
        mend = f"Leave out any that are not trials with {filled}, or by another column."
        what = "neither input nor response" if request.answers else "no input"
        self._notes.count(~outcome & ~answer, like, f"row(s) with {what} are kept as missed trials", mend)
        mend += f" If a trial has several rows, give {argument('trial', ...)}."
        self._notes.count(~outcome & answer, like, "row(s) with a response but no input are kept as trials", mend)

    def report(self, origin: str) -> list[str]:
        """The notes on all tables. Raises if no row passed `where`, or none found its match."""
        notes = self._notes.lines() + [note for join in self._joins for note in join.report()]
        notes += self._filter.report(origin)
        if left_out := self._rows - self._rows_kept:
            notes.append(f"Left out {left_out} of {self._rows} rows, by {argument('where')}.")
        without = self._after - self._with_trials
        if removed := [one for one in self._before if one.strip("_") and one not in self._after]:
            notes.append(f"{argument('where')} removed every trial of subject(s) {listing(removed)}.")
        if removed := [one for one in self._before if one.strip("_") and one in without]:
            notes.append(f"No row is a trial for subject(s) {listing(removed)}.")
        return notes


def _fault(table: Table, faulty: np.ndarray, row: int) -> str:
    """Where a column tells the rows that do not fit from the others, they are another kind of event and no damage."""
    for column in table.columns if 1 < faulty.sum() < len(faulty) else ():
        labels = to_labels(column)
        good, bad = set(labels[~faulty]), set(labels[faulty])
        if len(good) <= _MOST_KINDS and not good & bad and all(x and not is_value(x) for x in good | bad):
            return (
                f"{table.faults[row].partition(', starting')[0]}, as on every row whose {column.title} is "
                f"{listing(map(quoted, sorted(bad)), 3)}. To leave those rows out, give "
                f"{argument('where', {column.ref: sorted(good)})}."
            )
    return table.faults[row]


def _negated(value: object) -> bool:
    return isinstance(value, str) and value.startswith(NOT)
