"""The entry point: dispatch, and one line for each warning or mistake. It imports JAX only for work that needs it."""

import gc
import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any

from uhgf_jax._cli.flags import make_parser
from uhgf_jax._cli.interrupts import stopping_at_once
from uhgf_jax._messages import FitWarning
from uhgf_jax._spelling import spelled_for

# Each command's module and function.
_COMMANDS = {
    "cache": ("caching", "cache"),
    "check": ("results", "check"),
    "export": ("results", "export"),
    "group": ("results", "group"),
    "study": ("studying", "study"),
    "plan": ("studying", "plan"),
    "demo": ("demo", "demo"),
    "inspect": ("inspecting", "inspect"),
    "filter": ("commands", "run_filter"),
    "fit": ("commands", "fit"),
    "sample": ("commands", "sample"),
    "compare": ("comparing", "compare"),
    "simulate": ("commands", "simulate"),
}
_WITHOUT_JAX = ("inspect", "cache")


def _say(kind: str, message: object) -> None:
    print(f"uhgf: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _run(flags: Namespace) -> int | None:
    """A command may give its own exit status."""
    module, function = _COMMANDS[flags.command]
    command = getattr(import_module(f"uhgf_jax._cli.{module}"), function)
    with warnings.catch_warnings(), spelled_for("flags"):
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = _show_warning
        if flags.command in _WITHOUT_JAX:
            return command(flags)
        from uhgf_jax._options.own_files import forget_own_files
        from uhgf_jax._runtime.programs import cache_for_now
        from uhgf_jax._runtime.versions import enable_x64

        forget_own_files()
        with enable_x64(True), cache_for_now() if flags.cache else nullcontext():
            return command(flags)


def _status(arguments: Sequence[str] | None) -> int:
    try:
        flags, unknown = make_parser().parse_known_args(arguments)
        if unknown:
            raise ValueError(f"unrecognized arguments: {' '.join(unknown)}. See uhgf {flags.command} --help.")
        return _run(flags) or 0
    except (ValueError, OSError, ImportError) as error:
        named_file = isinstance(error, OSError) and error.filename
        _say("error", f"{error.filename}: {error.strerror}. Check the path." if named_file else error)  # type: ignore[union-attr]
        return 2
    except KeyboardInterrupt:
        _say("stopped", "no unfinished file was kept.")
        return 130


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # The process is ours. Importing and tracing make millions of lasting objects, which need no collecting.
        gc.set_threshold(200_000, 20, 100)
        # A name that the terminal's encoding lacks must not cost the results.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
    with stopping_at_once(until_exit=arguments is None):
        status = _status(arguments)
    if arguments is None:
        gc.freeze()
    return status
