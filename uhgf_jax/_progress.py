"""How far some long work has come: a bar on a terminal or in a notebook, and in a log one line on the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock, local
from typing import Any, Self

_LONG_SECONDS, _WATCHING_SECONDS = 30.0, 3.0
_outer = local()


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(round(seconds, -1), 10):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"


class Progress:
    """A context in which any thread may call `update`."""

    def __init__(self, label: str, total: float, unit: str, wanted: bool) -> None:
        self._label, self._total, self._done, self._lock = label, total, 0.0, Lock()
        self._relay: Callable[[float], None] | None = getattr(_outer, "relay", None)
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._bar: Any = None
        if wanted and watched:
            from tqdm import tqdm

            shares = None if unit else "{l_bar}{bar}| [{elapsed}<{remaining}]"
            self._bar = tqdm(total=total, desc=label, unit=unit, bar_format=shares)
        self._silent, self._start = watched or not wanted, time.monotonic()
        self._first: tuple[float, float] | None = None

    def update(self, amount: float = 1) -> None:
        with self._lock:
            amount = min(amount, self._total - self._done)
            self._done += amount
            if self._bar is not None:
                self._bar.update(amount)
            if self._relay:
                self._relay(amount / self._total)
            if not self._silent:
                self._forecast()

    def _forecast(self) -> None:
        now = time.monotonic()
        # The pace is taken from the first step on, since that one includes compiling.
        since, done_then = self._first = self._first or (now, self._done)
        if now - since < _WATCHING_SECONDS or self._done == done_then:
            return
        left = (self._total - self._done) * (now - since) / (self._done - done_then)
        if left > _WATCHING_SECONDS and now - self._start + left > _LONG_SECONDS:
            print(f"{self._label}: about {_duration(left)} more", file=sys.stderr)
            self._silent = True

    @contextmanager
    def part(self, size: float) -> Iterator[None]:
        """Work of this size, whose own bars move this one."""
        end, before = self._done + size, getattr(_outer, "relay", None)
        _outer.relay = lambda share: self.update(min(share * size, end - self._done))
        try:
            yield
        finally:
            _outer.relay = before
        self.update(end - self._done)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
