"""Runs a study's stages, here or on an executor. A stage is a pure function from its inputs to a record."""

import os
import pickle
import subprocess
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import groupby
from threading import RLock
from typing import Any

from uhgf_jax._files.record import as_text
from uhgf_jax._messages import InapplicableError, collected
from uhgf_jax._progress import Progress
from uhgf_jax._runtime.cache_keys import library_source
from uhgf_jax._runtime.programs import active_cache, cache_for_now
from uhgf_jax._runtime.shipping import packed, unpacked
from uhgf_jax._runtime.versions import enable_x64
from uhgf_jax._spelling import Spelling, current_spelling, spelled_for
from uhgf_jax._study.keys import Keys
from uhgf_jax._study.store import Outcome, Store

# A job uses every core of its process, and catches warnings, which is not safe on several threads.
_one_at_a_time = RLock()
_STARTED = uuid.uuid4().hex
_ONE_JOB = f"""
import pickle, sys
sys.path[:], arguments = pickle.load(sys.stdin.buffer)
answer, sys.stdout = sys.stdout.buffer, sys.stderr
from {__name__} import _perform_packed
pickle.dump(_perform_packed(*arguments), answer)
"""


@dataclass(frozen=True, eq=False)
class Job:
    """`stage` names it, and `part_of` the work whose time is forecast. `size` is its share of that work."""

    stage: str
    part_of: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    keys: Sequence[str]
    size: float = 1.0


def cause_of(error: BaseException) -> str:
    """The library's own errors need no name."""
    plain = isinstance(error, ValueError | OSError) and str(error)
    return plain or f"{type(error).__name__}: {str(error).partition(chr(10))[0]}".removesuffix(": ")


def _perform(function: Callable[..., Any], args: tuple[Any, ...], spelling: Spelling) -> Outcome:
    said: list[str] = []
    try:
        with _one_at_a_time, spelled_for(spelling), enable_x64(True), collected(said):
            record = as_text(function(*args))
    except Exception as error:
        return Outcome(None, said, cause_of(error), failed=not isinstance(error, InapplicableError))
    return Outcome(record, said)


def _process() -> tuple[str, int]:
    return _STARTED, os.getpid()


def _in_new_process(*arguments: Any) -> Outcome:
    call = pickle.dumps((sys.path, arguments))
    return pickle.loads(subprocess.check_output([sys.executable, "-c", _ONE_JOB], input=call))


def _perform_packed(content: bytes, source: str, sender: tuple[str, int], cached: bool) -> Outcome:
    if source != library_source():
        raise ValueError("A worker has another version of uhgf-jax. Install the same one everywhere.")
    if sender[0] == _STARTED and sender != _process():  # a forked copy of the sender, in which JAX would hang
        return _in_new_process(content, source, sender, cached)
    cache = cache_for_now() if cached and sender != _process() else nullcontext()
    with _one_at_a_time, cache, unpacked(content) as call:
        return _perform(*call)


def checked_executor(executor: Any) -> Executor | None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}.")
    # A Dask client's own futures are no standard ones.
    return executor.get_executor() if hasattr(executor, "get_executor") else executor


class Jobs:
    """Attributes: `ran`, the stages that had to be run; and `keys`, which names their inputs."""

    def __init__(self, store: Store, executor: Executor | None, progress: bool) -> None:
        self.store, self.executor, self.progress = store, executor, progress
        self.keys, self.ran = Keys(), list[str]()

    def job(self, stage: str, function: Callable[..., Any], *args: Any, part_of: str = "", also: Any = None) -> Job:
        """`also` is whatever the function will work out from a user's code, and no trace shows."""
        key = self.keys.of(function.__qualname__, args, also, current_spelling())
        return Job(stage, part_of or stage, function, args, [key])

    def outcomes(self, jobs: Sequence[Job]) -> dict[Job, Outcome]:
        """From the store, or else by running them."""
        kept = {job: self.store.read(self.store.entry_of(job.keys[0])) for job in jobs}
        made = self.run([job for job in jobs if kept[job] is None])
        return {job: kept[job] or made[job] for job in jobs}

    def run(self, jobs: Sequence[Job]) -> dict[Job, Outcome]:
        made = {}
        for job, outcome in (self._here if self.executor is None else self._elsewhere)(jobs):
            self.store.write(job.keys, outcome)
            made[job] = outcome
        return made

    def _begin(self, stage: str) -> None:
        if stage not in self.ran:
            self.ran.append(stage)
            if self.progress:
                print(stage, file=sys.stderr)

    def _here(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        for work, group in groupby(jobs, lambda job: job.part_of):
            parts = list(group)
            self._begin(parts[0].stage)
            with Progress(work, sum(job.size for job in parts), "", self.progress) as bar:
                for job in parts:
                    self._begin(job.stage)
                    with bar.part(job.size):
                        outcome = _perform(job.function, job.args, current_spelling())
                    yield job, outcome

    def _elsewhere(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        assert self.executor is not None
        pending, about = {}, (library_source(), _process(), active_cache() is not None)
        try:
            for job in jobs:
                self._begin(job.stage)
                try:
                    content = packed((job.function, job.args, current_spelling()))
                    pending[self.executor.submit(_perform_packed, content, *about)] = job
                except Exception as error:
                    yield job, Outcome(None, [], f"It could not be sent to a worker: {cause_of(error)}", failed=True)
            with Progress(f"{len(pending)} jobs", len(pending), "job", self.progress and bool(pending)) as bar:
                for future in as_completed(pending):
                    try:
                        outcome = future.result()
                    except Exception as error:
                        outcome = Outcome(None, [], f"Its worker failed: {cause_of(error)}", failed=True)
                    bar.update()
                    yield pending[future], outcome
        finally:
            for future in pending:
                future.cancel()
