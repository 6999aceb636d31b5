"""The role that a column's name suggests."""

import re
from collections.abc import Sequence

from uhgf_jax._files.reading.survey import ColumnSummary

_NUMBERED = "( ?(ids?|n|nr|no|num|number|code|label))?"
# For each role: its whole names, best first; and the words that suggest it within a longer name.
_ROLES = {
    "subject": ((f"(participant|subj(ect)?|sub|ppt?|prolific( p)?|worker){_NUMBERED}", "p?id|part num"), ""),
    "session": ((f"(ses|sess|session|visit|time ?point){_NUMBERED}",), ""),
    "group": (("group|grp|diagnosis|patient",), "group|diagnosis"),
    "reset": (("reset|new (block|run|game)|(block|run) start",), ""),
    "block": ((f"(block|run|game){_NUMBERED}",), ""),
    "choice": (("choices?|chosen|actions?|decisions?", "keys?( ?press(ed)?)?|button|a|deck|arm", "c"),
               "choices?|.*chosen|chose|picked|selected|selection|action|decision|keys"),
    "response": (("responses?|resp|y|answers?|predictions?|guess|rating|estimate",),
                 "responses?|resp|answer|prediction|guess|rating|estimate"),
    "reward": (("rewards?|rewarded|feedback|fb|wins?|won|payoffs?|points|gains?|reinforcement|money", "r"),
               "rewards?|rewarded|feedback|win|won|gain|points"),
    "loss": (("loss(es)?|lost|penalty",), ""),
    "outcome": (("outcomes?|results?",), "outcomes?"),
    "input": (("u|inputs?|observations?", "stim(ulus|uli)?"), "input|observation"),
    "accuracy": (("correct|corr|acc(uracy)?",), ""),
    "rt": (("rts?|(reaction|response|resp|decision|choice) ?times?|latency",), "rt|latency"),
    "time": (("onsets?", "time|timestamp|date ?time|date"), "onset"),
    "practice": (("(is )?(practice|training)( trial)?",), ""),
}  # fmt: skip
# With one of these, a name is about the choice or the reward and is not that itself.
_ABOUT = re.compile(
    r"p|prob\w*|times?|rt|latency|onset|offset|dur(ation)?|start(ed)?|stop(ped)?|prev(ious)?|last|next|total|sum|mean"
    r"|cum\w*|corr(ect)?|acc(uracy)?|best|better|optimal|true|expected|error|rate|type|unchosen|not|no|size|count|\d+"
)
_TIMES = ("rt", "time")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _rank(name: str, role: str) -> int | None:
    """Lower is better. A struct's name before a dot, a unit in brackets and a subject's {id} do not count."""
    (whole, within), name = (
        _ROLES[role],
        re.sub(r"\s*[(\[].*[)\]]$|(?<![^\W_])[^\W_]{1,4}\{id\}(?=[_.])|\{\w+\}", "", name),
    )
    endings = {" ".join(_words(name)), " ".join(_words(name.rpartition(".")[2]))}
    for rank, pattern in enumerate(whole):
        if any(re.fullmatch(pattern, ending) for ending in endings):
            return 2 * rank
    words = _words(name.rpartition(".")[2])
    about = role not in _TIMES and any(map(_ABOUT.fullmatch, words))
    return 1 if within and not about and any(re.fullmatch(within, word) for word in words) else None


def is_named(column: ColumnSummary, *roles: str) -> bool:
    return any(_rank(column.name, role) is not None for role in roles)


def named(columns: Sequence[ColumnSummary], role: str, *, best: bool = False) -> list[ColumnSummary]:
    """The likeliest first; with `best`, only those that are as likely as the first."""
    ranks = [(rank, one) for one in columns if one.counts and (rank := _rank(one.name, role)) is not None]
    ranks.sort(key=lambda pair: pair[0])
    return [one for rank, one in ranks if not best or rank == ranks[0][0]]
