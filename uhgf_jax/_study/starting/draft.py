"""A study file in the making, and its text."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

from uhgf_jax._files.reading.survey import ColumnSummary
from uhgf_jax._files.reading.tables.cells import as_text

# Stands where the user must write something. No file has such a column, so the study stops there.
UNNAMED = "NAME THE COLUMN"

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
method = {method}
seed = 0

[recovery]  # 0 leaves one out
parameter-agents = 50
model-agents = 20

# [regressors]
# regressor = ["prediction_error_u"]
# onset = {onset}
# zscore = true
"""


def toml(value: Any) -> str:
    """JSON's strings are TOML's too, and keep a line break in a name from ending a comment."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {toml(x)}" for key, x in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", text), 118, initial_indent="# ", subsequent_indent="#   ")


def _described(column: ColumnSummary) -> str:
    if column.kind != "text" and len(column.counts) > 6:
        values = f"from {column.span[0]:g} to {column.span[1]:g}"
    else:
        values = ", ".join(toml(x[:20]) if isinstance(x, str) else as_text(x) for x in list(column.counts)[:6])
        values += ", ..." * (len(column.counts) > 6)
    return f"#   {toml(column.name)}: {column.kind}, {values}" + f"; {column.gaps} missing" * bool(column.gaps)


@dataclass
class Draft:
    """`data` and `tables` are live, `offers` are lines of [data] left as comments, and `doubts` are for the user."""

    data: dict[str, Any]
    columns: list[ColumnSummary] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    offers: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    group: str | None = None
    onset: str = "a column"
    method: str = "posterior"

    def add(self, key: str, value: str) -> None:
        self.data.setdefault(key, []).append(value)

    def offer(self, key: str, value: Any, meaning: str) -> None:
        self.offers.append(f"# {key} = {toml(value)}  # {meaning}")

    def text(self) -> str:
        group = toml(self.group or "a column")
        lines = [line for doubt in self.doubts for line in _comment(f"CHECK: {doubt}")] + [""] * bool(self.doubts)
        lines += [
            "# Each key is a flag of `uhgf fit`, without its dashes. A list repeats the flag.",
            'title = "A study"',
            '# The attributes whose effects on the parameters are the finding, as in "group * drug + age":',
            f"{'# ' * (self.group is None)}effects = {group}",
            "",
        ]
        if self.columns:
            lines += ["# The columns found:", *map(_described, self.columns[:200])]
        for name, table in ({"data": self.data} | self.tables).items():
            lines.append(f"[{name}]")
            for key, value in table.items():
                is_long = isinstance(value, dict) and len(value) > 2
                entries = {f"{key}.{_key(x)}": value[x] for x in value} if is_long else {key: value}
                lines += [f"{path} = {toml(x)}" for path, x in entries.items()]
            lines += [*(self.offers if name == "data" else ()), ""]
        return "\n".join(lines) + _REST.format(group=group, method=toml(self.method), onset=toml(self.onset))
