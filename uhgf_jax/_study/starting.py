"""A commented study file to start from, with the columns' roles guessed from their names and values."""

import json
import os
import re
from pathlib import Path
from typing import Any

from uhgf_jax._files.reading.survey import ColumnSummary, survey
from uhgf_jax._files.reading.tables.cells import as_text

_NAMES = {
    "subject": r"(sub|subj|subject|participant|ppt|pid|id)_?(id|num|number|nr|no)?",
    "choice": r"a|c|choice|chosen|action|key",
    "reward": r"r|reward|rewarded|feedback|win|won",
    "response": r"y|response|resp|answer|prediction|guess|rating|b_t",
    "input": r"u|input|outcome|observation|stimulus|x_t",
    "group": r"(age_)?group|diagnosis|patient",
    "session": r"(ses|session|visit|timepoint)_?(id|num|number|nr|no)?",
    "reset": r"reset|new_block",
}
_LEARNERS = {
    "binary": {
        "hgf3": 'model = "binary"',
        "hgf2": 'model = "binary"\nlevels = 2',
        "delta": 'model = "rescorla-wagner"',
    },
    "continuous": {
        "hgf": 'model = "continuous"',
        "kalman": 'model = "kalman-filter"',
        "change-point": 'model = "change-point"',
    },
    "bandit": {"hgf": 'model = "bandit"', "delta": 'model = "rescorla-wagner"'},
}
_REST = """
# Every learner is paired with every response. Without any, the one that suits the data is used.
# [responses.softmax]
# response-model = "binary-softmax"

# Any model's table also takes, for instance:
# free = {{ omega_x2 = "Normal(-3, 2)" }}
# set = {{ omega_x3 = -6 }}
# vary = {{ omega_x2 = "a column" }}

# [families]
# hgf = ["a model", "another"]
# others = ["the rest"]

# Do groups follow different models?
# [compare]
# group = {group}

[fit]
method = "posterior"
seed = 0

[recovery]  # 0 leaves one out
parameter-agents = 50
model-agents = 20

# [regressors]
# regressor = ["prediction_error_u"]
# onset = "a column"
# zscore = true
"""


def _quoted(value: Any) -> str:
    """JSON's strings and lists are TOML's too, and keep a line break in a name from ending a comment."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _described(column: ColumnSummary) -> str:
    if column.kind != "text" and len(column.counts) > 6:
        values = f"from {column.span[0]:g} to {column.span[1]:g}"
    else:
        values = ", ".join(_quoted(x[:20]) if isinstance(x, str) else as_text(x) for x in list(column.counts)[:6])
        values += ", ..." * (len(column.counts) > 6)
    return f"#   {_quoted(column.name)}: {column.kind}, {values}" + f"; {column.gaps} missing" * bool(column.gaps)


def _roles(columns: list[ColumnSummary]) -> dict[str, ColumnSummary]:
    roles = {}
    for role, pattern in _NAMES.items():
        fitting = [one for one in columns if one.counts and re.fullmatch(pattern, one.name.strip().lower())]
        if fitting:
            roles[role] = fitting[0]
    roles = {role: one for role, one in roles.items() if role not in ("group", "session") or len(one.counts) > 1}
    if {"choice", "reward"} <= roles.keys():
        return {role: one for role, one in roles.items() if role not in ("input", "response")}
    if "choice" in roles:
        roles.setdefault("response", roles["choice"])
    return {role: one for role, one in roles.items() if role not in ("choice", "reward")} | (
        {"input": columns[0]} if len(columns) == 1 else {}
    )


def starting_file(files: list[str], folder: Path) -> str:
    """Its paths start from `folder`, where it is to lie."""
    columns = survey(files if len(files) > 1 else files[0]).columns
    roles = _roles(columns)
    group = _quoted(roles["group"].name if "group" in roles else "a column")
    paths = [Path(file if os.path.isabs(file) else os.path.relpath(file, folder)).as_posix() for file in files]
    lines = [
        "# Each key is a flag of `uhgf fit`, without its dashes. A list repeats the flag.",
        'title = "A study"',
        '# The attributes whose effects on the parameters are the finding, as in "group * drug + age":',
        f"{'# ' * ('group' not in roles)}effects = {group}",
        "",
    ]
    lines += ["[data]", f"files = {_quoted(paths)}", "# The columns found:", *map(_described, columns[:200])]
    lines += ["# These roles are guesses from the names. Check each; `uhgf inspect` shows how flags read the files."]
    lines += [f"{role} = {_quoted(one.name)}" for role, one in roles.items() if role != "group"]
    if "session" in roles:
        lines += [
            "# Each session gets its own parameters. To share them, and only reset beliefs, write block for session."
        ]
    kind = "continuous" if "input" in roles and len(roles["input"].counts) > 2 else "binary"
    if "choice" in roles:
        kind = "binary" if len(roles["choice"].counts) == len(roles["reward"].counts) == 2 else "bandit"
        meaning = '"contingency" if one option pays when the other does not; "per_arm" if they are independent'
        lines.append(f'derive = "{"contingency" if kind == "binary" else "per_arm"}"  # {meaning}')
    elif "input" not in roles:
        lines += ['input = "NAME THE COLUMN"  # what was observed; or give choice, reward and derive']
    if not roles.keys() & {"choice", "response"}:
        lines += ['# response = "a column"  # what the subject did']
    texts = [one for role, one in roles.items() if one.kind == "text" and role not in ("subject", "session", "group")]
    if texts := [one for one in texts if len(one.counts) <= 10]:
        lines.append(
            f"code = {_quoted([f'{x.name}:{label}={n}' for x in texts for n, label in enumerate(sorted(x.counts))])}"
        )
    lines.append('# where = { phase = "main" }  # the rows to keep')
    lines += [f"\n[learners.{name}]\n{keys}" for name, keys in _LEARNERS[kind].items()]
    return "\n".join(lines) + "\n" + _REST.format(group=group)
