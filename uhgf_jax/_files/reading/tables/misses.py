"""The labels and codes by which tasks mark a missed trial. They are only ever proposed as missing, never assumed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

_MISS = re.compile(
    r"(no|non|not|did ?not|didn ?t) ?(resp\w*|answer\w*|choice|chosen|press\w*|key ?(press)?|feedback|outcome)|nr"
    r"|miss(ed|ing)?( (trial|resp\w*))?|time(d)? ?out|too ?(late|slow|early|fast)|late|omi(tted|ssion)|invalid"
    r"|skip(ped)?|abort(ed)?|none|null|n a|"  # The last is a label of nothing but punctuation, such as "-" or "?".
)
# A code is rare below this share of trials, and half the share of the rarest other.
_RARE = 0.15


def missed_labels(labels: Iterable[str]) -> list[str]:
    words = {label: re.sub(r"[\W_]+", " ", label.casefold()).strip() for label in labels}
    # Beside "hit", "miss" is an outcome; beside "early" or "valid", "late" and "invalid" are conditions.
    paired = {"hit": "miss", "early": "late", "valid": "invalid"}
    meant = {paired[word] for word in words.values() if word in paired}
    found = [label for label, word in words.items() if _MISS.fullmatch(word) and word not in meant]
    symbols = [label for label in found if not words[label]]
    is_option = len(symbols) > 1 or len(words) < 3
    return [label for label in found if words[label] or (not is_option and set(label) <= set("-?._*"))]


def missed_codes(counts: Mapping[float, int]) -> list[float]:
    """Of a column of choices: a rare 0, and any code far from the others, as long as two options remain."""
    found: list[float] = []
    for code in sorted(counts, key=counts.__getitem__):
        others = {x: count for x, count in counts.items() if x not in (code, *found)}
        if len(others) < 2:
            break
        rare = counts[code] < min(_RARE * sum(counts.values()), 0.5 * min(others.values()))
        outlying = (code < 0 <= min(others)) or (set(f"{abs(code):g}") == {"9"} and abs(code) > 2 * max(others))
        if (code == 0 and rare) or (outlying and counts[code] < max(others.values())):
            found.append(code)
    return found


def proposed_codes(labels: Iterable[str]) -> dict[str, Any]:
    """Options count from 0 in sorted order, and misses are missing."""
    missed = missed_labels(labels := sorted(labels))
    return {x: code for code, x in enumerate(x for x in labels if x not in missed)} | dict.fromkeys(missed, "nan")
