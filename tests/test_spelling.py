import pytest

from uhgf_jax._spelling import argument, built_in_model, function, option, spelled_for


@pytest.mark.parametrize(
    ("mark", "python", "flags", "file"),
    [
        (lambda: argument("max_steps"), "max_steps", "--max-steps", "max-steps"),
        (lambda: argument("update", "uhgf"), "update='uhgf'", "--update uhgf", 'update = "uhgf"'),
        (lambda: argument("inputs", ...), "inputs=", "--input", "the key input"),
        (lambda: argument("header", False), "header=False", "--no-header", "header = false"),
        (
            lambda: argument("where", {"a b": "!="}),
            "where={'a b': '!='}",
            "--where 'a b!='",
            'where = { "a b" = "!=" }',
        ),
        (lambda: argument("codes", {"c": {1: 0}}), "codes={'c': {1: 0}}", "--code c:1=0", "code = { c = { 1 = 0 } }"),
        (lambda: option("forgetting", True), "forgetting=True", "--option forgetting", 'option = "forgetting"'),
        (lambda: built_in_model("bandit_hgf"), "bandit_hgf", "--model bandit", 'model = "bandit"'),
        (lambda: function("fit_map"), "fit_map", "uhgf fit", '[fit] method = "map"'),
    ],
)
def test_a_marked_name_is_spelled_for_whoever_reads_it(mark, python, flags, file):
    for spelling, expected in (("flags", flags), ("file", file)):
        with spelled_for(spelling):
            assert mark() == expected
    assert mark() == python
