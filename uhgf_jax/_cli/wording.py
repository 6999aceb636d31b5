"""Puts the library's advice, which names Python arguments, in terms of flags."""

import re

from uhgf_jax._learners.hgf.options import OPTIONS

_OPTION = re.compile(rf"""\b({"|".join([*OPTIONS, "method"])})=["'](\w+)["']""")
_FUNCTIONS = {"fit_posterior": "uhgf fit --method posterior", "sample_posterior": "uhgf sample"}


def in_flags(message: str) -> str:
    for function, command in _FUNCTIONS.items():
        message = message.replace(function, command)
    return _OPTION.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2]}", message)
