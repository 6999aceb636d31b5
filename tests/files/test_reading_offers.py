import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uhgf_jax as hgf
from uhgf_jax._cli.main import main

ROLES = {"choice": "chosen", "reward": "paid", "derive": "per_arm"}
SYMBOLS, ROWS = np.array(list("ABCDEF")), np.arange(36)


def shown(seed=0):
    """Three fixed pairs, on either side: the two options of each trial, and the side that was chosen."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(ROWS)
    left = order % 6
    return np.column_stack([left, left ^ 1]), order // 6 % 2


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_every_way_of_logging_the_offers_gives_the_same_trials(seed):
    options, side = shown(seed)
    choices, pair, mask = options[ROWS, side], options[:, 0] // 2, np.any(options[..., None] == np.arange(6), axis=1)
    names = {"left": SYMBOLS[options[:, 0]], "right": SYMBOLS[options[:, 1]]}
    layouts = [
        (names, SYMBOLS[choices]),
        (names, np.where(side, "Right", "Left")),
        (names, side + 1),
        ({"left": options[:, 0] + 1, "right": options[:, 1] + 1}, choices + 1),
        ({"left": options[:, 0] + 1, "right": options[:, 1] + 1}, side + 1),
        ({"set": np.char.add(*names.values())}, SYMBOLS[choices]),
        ({"set": [f"{a + 1} vs {b + 1}" for a, b in options]}, choices + 1),
        ({"set": pair + 1}, choices % 2),
        ({"set": pair + 1}, SYMBOLS[choices]),
        ({f"offered{option}": mask[:, option] * 1 for option in range(6)}, choices),
    ]
    for columns, chosen in layouts:
        table = pd.DataFrame(columns | {"chosen": chosen, "paid": ROWS % 2})
        trials = hgf.read_trials(table, offered=list(columns), **ROLES)
        np.testing.assert_array_equal(trials.offered, mask)
        np.testing.assert_array_equal(trials.responses, choices)
        np.testing.assert_array_equal(trials.inputs[ROWS, choices], ROWS % 2)


def table():
    options, side = shown()
    left, right = SYMBOLS[options.T]
    return pd.DataFrame({"left": left, "right": right, "chosen": np.where(side, right, left), "paid": ROWS % 2 * 1.0})


def test_a_choice_that_was_not_on_offer_is_refused_with_its_row(tmp_path):
    wrong = table()
    wrong.loc[4, "chosen"] = min(set(SYMBOLS) - set(wrong.loc[4, ["left", "right"]]))
    wrong.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=r"row 6.*not on offer"):
        hgf.read_trials(tmp_path / "a.csv", offered=["left", "right"], **ROLES)


def test_forced_trials_and_those_without_feedback_are_kept():
    data = table().assign(imposed=ROWS < 4, blur=ROWS / 10)
    data.loc[30:, "paid"] = np.nan
    trials = hgf.read_trials(data, offered=["left", "right"], forced="imposed", covariates={"noise": "blur"}, **ROLES)
    np.testing.assert_array_equal(trials.forced, ROWS < 4)
    np.testing.assert_array_equal(trials.covariates["noise"], ROWS / 10)
    np.testing.assert_array_equal(trials.rewards, data["paid"])
    assert np.isnan(trials.inputs[30:]).all() and not np.isnan(trials.responses).any()
    with pytest.raises(ValueError, match="is not 0 or 1, as forced"):
        hgf.read_trials(data, offered=["left", "right"], forced="blur", **ROLES)


def test_the_flags_read_the_task_and_a_simulation_writes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().assign(imposed=ROWS < 4, blur=ROWS, lost=1).to_csv("a.csv", index=False)
    flags = "--offered left --offered right --forced imposed --choice chosen --derive per_arm --covariate noise=blur"
    command = f"simulate a.csv {flags} --reward paid --reward -lost --model rescorla-wagner --out made"
    assert main(command.split()) == 0
    made, own = pd.read_csv("made/trials.csv"), hgf.read_trials("a.csv", offered=["left", "right"], **ROLES)
    np.testing.assert_array_equal(made.filter(like="offered"), own.offered)
    np.testing.assert_array_equal(made[["forced", "noise"]].T, [ROWS < 4, ROWS])
    np.testing.assert_array_equal(made["response"][:4], own.responses[:4])
