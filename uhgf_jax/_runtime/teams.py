"""Lets each subject's work be a plain function, however its compiled calls are best made.

On CPU a call runs at once, and cores that have run out of subjects help with its pieces. On an accelerator it waits
for the other subjects' calls, and they all go to the device as one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from threading import Lock, local
from typing import Any, NamedTuple

import jax
import numpy as np

from uhgf_jax._runtime import threads
from uhgf_jax._runtime.programs import Program
from uhgf_jax._runtime.threads import Item, Result, default_devices, thread_map, worker_count

# On an accelerator: the subjects in flight, and the pieces in a call. Few sizes, since each is compiled.
_MOST_SUBJECTS, _WIDTHS = 256, (256, 1024)
_member = local()


class Piecewise:
    """A compiled `function(shared, piece)` of pytrees, with one shape for all pieces."""

    def __init__(self, function: Callable[[Any, Any], Any], *, effort: int | None = None) -> None:
        self._one = Program(function, effort=effort)
        self._stacked = Program(jax.vmap(function), effort=effort, version="stacked")

    def __call__(self, shared: Any, pieces: Sequence[Any]) -> list[Any]:
        """Each piece's result, in NumPy arrays."""
        team = getattr(_member, "team", None) or _Team(1, 1)
        if team.stopped:
            raise InterruptedError
        if not threads.is_on_cpu():
            return team.gathered(self, [(shared, piece) for piece in pieces])
        program, leaves = self._one.bound(shared, pieces[0]), jax.tree.leaves(shared)

        def run(piece: Any) -> Any:
            return jax.tree.map(np.asarray, program(*leaves, *jax.tree.leaves(piece)))

        return thread_map(run, pieces, workers=-(-worker_count() // team.unfinished))

    def each(self, shared: Any, pieces: Sequence[Any]) -> Iterator[Any]:
        """The same, for results that are too large to hold all at once."""
        step = 1 if threads.is_on_cpu() else _WIDTHS[0]
        for start in range(0, len(pieces), step):
            yield from self(shared, pieces[start : start + step])


class _Request(NamedTuple):
    calls: list[Any]
    answer: Future[list[Any]]


def _as_stacks(program: Piecewise, calls: list[Any]) -> list[Any]:
    results: list[Any] = []
    for start in range(0, len(calls), _WIDTHS[-1]):
        some = calls[start : start + _WIDTHS[-1]]
        spare = [some[-1]] * min(width - len(some) for width in _WIDTHS if width >= len(some))
        stack = jax.device_get(program._stacked(*jax.tree.map(lambda *rows: np.stack(rows), *some, *spare)))
        leaves, structure = jax.tree.flatten(stack)
        # Copied, or one kept row would keep the whole stack.
        results += [jax.tree.unflatten(structure, [leaf[row].copy() for leaf in leaves]) for row in range(len(some))]
    return results


class _Team:
    def __init__(self, jobs: int, size: int) -> None:
        self.unfinished, self.stopped, self._size = jobs, False, size
        self._waiting: dict[Any, list[_Request]] = defaultdict(list)
        self._lock = Lock()

    def gathered(self, program: Piecewise, calls: list[Any]) -> list[Any]:
        leaves, structure = jax.tree.flatten(calls[0])
        request = _Request(calls, Future())
        with self._lock:
            self._waiting[program, default_devices()[0], structure, tuple(map(np.shape, leaves))].append(request)
            self._answer_if_all_wait()
        return request.answer.result()

    def _answer_if_all_wait(self) -> None:
        if self.stopped or sum(map(len, self._waiting.values())) >= min(self._size, self.unfinished):
            waiting, self._waiting = self._waiting, defaultdict(list)
            thread_map(self._answer, waiting.items())

    def _answer(self, alike: tuple[Any, list[_Request]]) -> None:
        (program, device, *_), requests = alike
        try:
            if self.stopped:
                raise InterruptedError
            with jax.default_device(device if len(jax.local_devices()) > 1 else None):
                results = iter(_as_stacks(program, [call for request in requests for call in request.calls]))
        except BaseException as error:  # each subject's own thread raises it
            for request in requests:
                request.answer.set_exception(error)
        else:
            for request in requests:
                request.answer.set_result([next(results) for _ in request.calls])

    def run(self, function: Callable[[Item], Result], item: Item) -> Result:
        _member.team = self
        try:
            return function(item)
        finally:
            _member.team = None
            with self._lock:
                self.unfinished -= 1
                self._answer_if_all_wait()

    def stop(self) -> None:
        self.stopped = True
        with self._lock:
            self._answer_if_all_wait()


def team_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """As `thread_map`, for a function that calls `Piecewise` programs. An error or Ctrl-C ends it at the next call."""
    items = list(items)
    # One more than the cores, so that none idles while a result is handed back.
    size = worker_count() + (worker_count() > 1) if threads.is_on_cpu() else _MOST_SUBJECTS * worker_count()
    team = _Team(len(items), size)
    return thread_map(lambda item: team.run(function, item), items, team.stop, workers=size)
