"""A small simulated study, from a lab's table to its report."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output
from uhgf_jax._files.tables import table

_STUDY = """\
title = "Reversal learning in two simulated groups"
effects = "group"

[data]
files = "data.csv"
subject = "id"
choice = "choice"
reward = "reward"
derive = "contingency"

[learners.hgf]
model = "binary"
levels = 2
binary-update = "mode"

[learners.win-stay]
model = "win-stay-lose-shift"
set = { zeta = 1 }

[learners.pearce-hall]
model = "pearce-hall"

[recovery]
parameter-agents = 30
model-agents = 10
"""


def _data() -> pd.DataFrame:
    """16 people, of whom the last guesses. The patients' omega_x2 is higher by 1."""
    rng, group = np.random.default_rng(0), np.array(["control", "patient"] * 8)
    outcomes = rng.random(160) < np.repeat([0.85, 0.15] * 3, [40, 20, 20, 20, 30, 30])
    agent = hgf.Agent(hgf.binary_hgf(2, binary_update="mode"), hgf.UnitSquareSigmoid())
    truth = {"omega_x2": rng.normal(-2.2 + (group == "patient"), 0.5), "zeta": rng.lognormal(1.0, 0.3, 16)}
    choices = np.array(hgf.simulate(agent, truth, outcomes).padded.responses, int)
    choices[-1] = rng.integers(2, size=160)
    people = {"id": np.repeat([f"{number:03}" for number in range(1, 17)], 160), "group": np.repeat(group, 160)}
    return pd.DataFrame(people | {"choice": 1 + choices.ravel(), "reward": (choices == outcomes).ravel().astype(int)})


def demo_study(flags: Namespace) -> None:
    Output(flags, "data.csv", "study.toml").write(table(_data()), lambda path: path.write_text(_STUDY))
    print(hgf.run_study(Path(flags.out, "study.toml"), Path(flags.out, "results"), progress=flags.progress))
