"""The reader's advice, as Python, flags and study files each spell it."""

import argparse
import ast
import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import uhgf_jax._files
from uhgf_jax._files.reading import read_trials
from uhgf_jax._options.data_flags import add_data, data_arguments
from uhgf_jax._spelling import spelled_for

CASES = [
    ({"the key": ["left", "far right", "left"]}, r"a number: (.*)\.$", [1, 0, 1]),
    ({"the key": [1, None, 0]}, r"not trials with (.*), or by", [1, 0]),
    ({"the key": [1, 1, 0, 0], "trial no": [1, 1, 2, 2]}, r"several rows, give (.*), or choose", [1, 0]),
]


def advice(spelling, table, pattern):
    with spelled_for(spelling):
        try:
            text = " ".join(read_trials(table, inputs="the key").notes)
        except ValueError as error:
            text = str(error)
    return re.search(pattern, text)[1]


@pytest.mark.parametrize(("columns", "pattern", "expected"), CASES)
def test_advice_can_be_typed_in_as_it_stands(columns, pattern, expected):
    table, parser = pd.DataFrame(columns), argparse.ArgumentParser()
    add_data(parser)
    name, _, value = advice("python", table, pattern).partition("=")
    flags = parser.parse_args(["file", *shlex.split(advice("flags", table, pattern))])
    for arguments in ({name: ast.literal_eval(value)}, data_arguments(flags)):
        assert read_trials(table, inputs="the key", **arguments).inputs.tolist() == expected
    ((key, setting),) = tomllib.loads(advice("file", table, pattern)).items()
    assert getattr(flags, key) and setting == ast.literal_eval(value)


def test_no_message_spells_an_argument_itself():
    root, found = Path(uhgf_jax._files.__file__).parent, []
    for path in (*root.glob("reading/**/*.py"), *root.glob("imaging/*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {one.value for one in nodes if isinstance(one, ast.Expr)}
        texts = [str(one.value) for one in nodes if isinstance(one, ast.Constant) and one not in docstrings]
        found += [text for text in texts if " " in text and re.search(r"[a-z]{2}=", text)]
    assert found == []
