"""Published data sets as their authors saved them, against what the data sets say about themselves."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from uhgf_jax._files.reading import read_trials

DATA = Path(os.environ.get("UHGF_DATA", ""))
pytestmark = pytest.mark.skipif(
    not os.environ.get("UHGF_DATA"), reason="set UHGF_DATA to the folder of published data sets"
)


def test_reversal_learning():
    folder = DATA / "reiter2017_prl"
    cohort = read_trials(folder / "*.dat", choice="A", reward="R", derive="contingency")
    assert cohort.padded.inputs.shape == (22, 160)
    assert np.isnan(cohort.padded.inputs).sum() == 23
    raw = pd.read_csv(folder / "Subject02.dat")
    second_paid = ((raw.A == 2) & (raw.R == 1)) | ((raw.A == 1) & (raw.R == -1))
    assert_array_equal(cohort["Subject02"].inputs, np.where(raw.A.isna(), np.nan, second_paid))
    assert_array_equal(cohort["Subject02"].responses, raw.A - 1)


def test_bandit():
    folder = DATA / "poth2025_bandit"
    roles = {"choice": "choice", "reward": "reward", "responses": "reaction_time"}
    cohort = read_trials(folder / "*.csv", where={"mode": "main"}, derive="per_arm", **roles)
    assert cohort.padded.inputs.shape == cohort.padded.responses.shape == (44, 200, 2)
    assert np.isnan(cohort.padded.inputs).all(axis=-1).sum() == 23
    raw = pd.read_csv(folder / "01_task_data.csv").query("mode == 'main'")
    assert_array_equal(cohort[0].inputs.T, [raw.payoff_1.where(raw.choice == 0), raw.payoff_2.where(raw.choice == 1)])
    np.testing.assert_allclose(cohort[0].responses, raw[["choice", "reaction_time"]], rtol=1e-12)


def test_helicopter():
    roles = {"inputs": "x_t", "responses": "b_t", "reset": "new_block", "attributes": "age_group"}
    cohort = read_trials(DATA / "bruckner2020_helicopter" / "*.tsv", subject="subj_num", **roles)
    assert (len(cohort), cohort.lengths.sum(), cohort.notes) == (129, 51598, ())
    assert np.unique(cohort.attributes["age_group"], return_counts=True)[1].tolist() == [33, 29, 32, 35]
    assert_array_equal(cohort["100"].inputs[:3], [53, 97, 12])
    assert cohort["100"].reset.sum() == 2


def test_headerless_series():
    rates, series = DATA / "usdchf" / "example_usdchf.txt", DATA / "paper_series" / "suff_stat.csv"
    assert_array_equal(read_trials(rates).inputs, np.loadtxt(rates))
    assert_array_equal(read_trials(series, inputs=1).inputs, np.loadtxt(series, delimiter=",")[:, 0])


def test_sessions():
    path, roles = DATA / "mikus2025_jget" / "*.csv", {"subject": "ID", "inputs": "outcome", "responses": "response"}
    cohort = read_trials(path, session="session", **roles)
    assert np.bincount(np.unique(cohort.people, return_counts=True)[1]).tolist() == [0, 5, 3, 1, 46]
    assert set(cohort.lengths) == {240} and cohort.notes == ()
    assert f"starts again {len(cohort) - 55} time(s)" in read_trials(path, **roles).notes[0]
