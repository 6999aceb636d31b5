"""Ctrl-C ends the command at once, at any moment.

A KeyboardInterrupt would not do: imports and JAX's callbacks swallow it, and a compilation puts it off.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from uhgf_jax._files.writing import abandon_unfinished


def _stop_on_signal(signals: socket.socket) -> None:
    while received := signals.recv(1):
        if received[0] == signal.SIGINT:
            abandon_unfinished()
            with suppress(OSError):
                os.write(2, b"uhgf: stopped: no unfinished file was kept.\n")
            os._exit(130)
    signals.close()


@contextmanager
def stopping_at_once(*, until_exit: bool) -> Iterator[None]:
    ignored = signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None)
    if ignored or threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=_stop_on_signal, args=(reader,), daemon=True)
    watcher.start()
    descriptor = signal.set_wakeup_fd(writer.fileno())
    handler = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, (lambda *_: os._exit(130)) if until_exit else handler)
        signal.set_wakeup_fd(descriptor)
        writer.close()
        watcher.join()
