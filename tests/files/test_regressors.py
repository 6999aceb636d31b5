import json

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from scipy.io import loadmat
from scipy.stats import zscore

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals

NAMES = ["prediction_error_u", "predicted_mean_value"]
TABLE = pd.DataFrame(
    {
        "id": np.repeat(["0_7", "b"], 40),
        "u": reversals(80),
        "y": np.where(np.arange(80) == 23, np.nan, reversals(80, 1)),
        "start": np.arange(80) % 20 * 6000.0 + 500,
        "run": np.tile(np.repeat(["pre", "post"], 20), 2),
        "valid": "=yes",
    }
)


def made(table=TABLE, names=NAMES, **options):
    cohort = hgf.read_trials(table, inputs="u", responses="y", subject="id", keep=True)
    beliefs = hgf.batch_filter(hgf.RescorlaWagner(), {}, cohort)
    defaults = {"onset": "start", "duration": 1000, "run": "run", "unit": "ms", "zscore": True}
    return hgf.regressors(beliefs, names, trials=cohort, **defaults | options), beliefs.to_dataframe(cohort)


@pytest.mark.filterwarnings("ignore:.*(unexpected columns|modulation)")
def test_all_three_formats_give_the_regressor_of_the_right_rows(tmp_path):
    events, beliefs = made()
    events.write(tmp_path, ["bids", "nilearn", "spm"], task="my task")
    stem, rows = tmp_path / "sub-07/func/sub-07_task-mytask_run-2", [row for row in range(20, 40) if row != 23]
    onsets, values, frames = (
        TABLE["start"][rows].to_numpy() / 1000,
        zscore(beliefs[NAMES[0]][rows], ddof=1),
        np.arange(70) * 2.0,
    )
    expected = compute_regressor(np.array([onsets, np.ones(19), values]), "glover", frames)[0][:, 0]
    bids = pd.read_csv(f"{stem}_events.tsv", sep="\t")
    assert set(json.loads(stem.with_name(f"{stem.name}_events.json").read_text())) == set(bids.columns)
    from_bids = bids.query("trial_type == 'trial'").rename(columns={NAMES[0]: "modulation"}).assign(trial_type=NAMES[0])
    for table in (from_bids, events.to_nilearn("0_7", "post"), pd.read_csv(f"{stem}_nilearn.tsv", sep="\t")):
        design = make_first_level_design_matrix(frames, table, drift_model=None)
        assert_close(design[NAMES[0]].to_numpy(), expected)
    assert "missed" in design
    spm = loadmat(f"{stem}_conditions.mat", simplify_cells=True)
    assert list(spm["names"]) == ["trial", "missed"] and list(spm["pmod"][0]["name"]) == NAMES
    assert_close([spm["onsets"][0], spm["onsets"][1], spm["pmod"][0]["param"][0]], [onsets, 18.5, np.asarray(values)])
    assert_close(
        events.correlations().loc["0_7", "post", NAMES[0]][NAMES[1]], beliefs.loc[rows, NAMES].corr().iloc[0, 1]
    )
    with pytest.raises(FileExistsError, match="overwrite=True"):
        events.write(tmp_path, task="mytask")


def test_a_trajectory_table_carries_the_source_rows():
    table = made()[1]
    assert table["start"].equals(TABLE["start"]) and table["valid"].all() and set(table["source_valid"]) == {"=yes"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"run": None}, "before the last trial's.*run="),
        ({"unit": "s"}, "milliseconds"),
        ({"onset": "strat"}, "Did you mean 'start'"),
        ({"onset": "run"}, "holds text"),
        ({"duration": -1}, "0 or more"),
        ({"names": ["prediction_error"]}, "Did you mean 'prediction_error_u'"),
        ({"table": TABLE.assign(start=TABLE["start"].mask(TABLE.index == 45))}, "Subject 'b'.*trial 6"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        made(**options)


def test_collinear_regressors_and_clashing_ids_are_called_out(tmp_path):
    with pytest.warns(hgf.FitWarning, match="correlate by up to 1.00"):
        made(names=["prediction_error_u", "prediction_error_value"])
    with pytest.raises(ValueError, match="clash"):
        made(TABLE.replace({"id": {"b": "07"}}))[0].write(tmp_path)
