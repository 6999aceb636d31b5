"""The entry point: dispatch, and one line for each warning or mistake."""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import jax

from uhgf_jax._cli.flags import make_parser
from uhgf_jax._learners.hgf.options import OPTIONS
from uhgf_jax._messages import FitWarning

_OPTION = re.compile(rf"""\b({"|".join(OPTIONS)})=["'](\w+)["']""")


def _say(kind: str, message: object) -> None:
    print(f"uhgf: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _say("warning", _OPTION.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2]}", str(message)))


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        flags, unknown = make_parser().parse_known_args(arguments)
        if unknown:
            raise ValueError(f"unrecognized arguments: {' '.join(unknown)}. See uhgf {flags.command} --help.")
        from uhgf_jax._cli import commands, demo  # after parsing, so that --help need not wait for pandas

        run = {
            "demo": demo.demo,
            "filter": commands.run_filter,
            "fit": commands.fit,
            "sample": commands.sample,
            "compare": commands.compare,
            "simulate": commands.simulate,
        }[flags.command]
        with jax.enable_x64(True), warnings.catch_warnings():
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = _show_warning
            run(flags)
    except (ValueError, OSError, ImportError) as error:
        named_file = isinstance(error, OSError) and error.filename
        _say("error", f"{error.filename}: {error.strerror}. Check the path." if named_file else error)  # type: ignore[union-attr]
        return 2
    except KeyboardInterrupt:
        _say("stopped", "nothing was written.")
        return 130
    return 0
