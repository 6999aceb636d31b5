import dataclasses
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close

SAVED = Path(__file__).parents[1] / "data/format_1"


class Guessing(hgf.Response):
    def distribution(self, params, trial):
        return dist.Bernoulli(0.5)


@pytest.fixture
def fit():
    return hgf.load(SAVED / "fit.json")


def again(result, tmp_path, **options):
    hgf.save(result, tmp_path / "record.json", overwrite=True)
    return hgf.load(tmp_path / "record.json", **options)


def holds(new, old):
    """Whether every value of `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize("name", ["fit", "posterior", "hierarchical"])
def test_records_of_format_1_open_whole(name, tmp_path):
    hgf.save(hgf.load(SAVED / f"{name}.json"), tmp_path / "copy.json")
    old, new = (
        json.loads(path.read_text()) | {"versions": None} for path in (SAVED / f"{name}.json", tmp_path / "copy.json")
    )
    assert (old.pop("format_version"), new.pop("format_version")) == (1, 3)
    assert holds(new, old)


@pytest.mark.parametrize("name", ["fit", "posterior", "hierarchical"])
def test_the_model_of_a_format_1_record_is_recognised(name):
    model = hgf.load(SAVED / f"{name}.json").model
    assert hgf.load(SAVED / f"{name}.json", model=model).model is model


def test_a_loaded_fit_reproduces_its_own_scores(fit):
    assert fit.subjects == ("007", "none", "b")
    assert list(fit.status) == ["converged", "no_observations", "converged"]
    one = fit["b"]
    assert_close(hgf.log_joint(one.model, one.params, one.trials, one.priors), one.log_joint)


@pytest.mark.parametrize(
    "model",
    [
        hgf.jget_hgf(3, update="ehgf", defaults={"omega_u": 2.0}),
        hgf.Agent(hgf.binary_hgf(), hgf.BinarySoftmax(magnitudes=["a", "b"], volatility="x3")),
        hgf.Agent(
            hgf.bandit_hgf(3, tie=["omega"]), hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime("c"))
        ),
        hgf.Agent(hgf.RescorlaWagner(rewards="continuous"), hgf.GaussianResponse()),
    ],
)
def test_built_in_models_come_back_equal(model, fit, tmp_path):
    assert again(dataclasses.replace(fit, model=model), tmp_path).model == model


@pytest.mark.parametrize(
    "prior",
    [dist.Uniform(-1, 2), dist.Beta(2, 3), dist.Gamma(2, 3), dist.HalfNormal(2), dist.TruncatedNormal(0, 2, low=0.1)],
    ids=lambda prior: type(prior).__name__,
)
def test_priors_come_back_equal(prior, fit, tmp_path):
    loaded = again(dataclasses.replace(fit["b"], priors={"zeta": prior}), tmp_path).priors["zeta"]
    assert_close(loaded.log_prob(0.4), prior.log_prob(0.4), 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        hgf.Agent(hgf.binary_hgf(), Guessing()),
        hgf.Network([hgf.ContinuousInput("u"), hgf.State("x")], [hgf.ValueCoupling("u", "x", jnp.tanh)]),
    ],
)
def test_the_users_own_code_is_named_but_not_stored(model, fit, tmp_path):
    own = dataclasses.replace(fit, model=model)
    loaded = again(own, tmp_path)
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(ValueError, match="model=your_model"):
        loaded.trajectory()
    assert again(own, tmp_path, model=model).model is model
    with pytest.raises(ValueError, match="not the one"):
        again(own, tmp_path, model=hgf.binary_hgf())


def test_saving_never_overwrites_unasked_and_keeps_infinities(fit, tmp_path):
    changed = dataclasses.replace(fit, log_joint=np.array([-np.inf, np.nan, 0.1]))
    np.testing.assert_array_equal(again(changed, tmp_path).log_joint, changed.log_joint)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        hgf.save(fit, tmp_path / "record.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not complete JSON"),
        (lambda text: "[1]", "not a record"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"log_evidence"', '"other"'), "damaged"),
        (lambda text: text.replace('"LogNormal"', '"enable_validation"'), "damaged"),
    ],
)
def test_bad_records_are_refused(damage, message, tmp_path):
    (tmp_path / "bad.json").write_text(damage((SAVED / "fit.json").read_text()))
    with pytest.raises(ValueError, match=message):
        hgf.load(tmp_path / "bad.json")


@pytest.mark.parametrize(
    "path", sorted(SAVED.parent.glob("format_[2-9]/*.json")), ids=lambda path: "/".join(path.parts[-2:])
)
def test_records_of_later_formats_open_whole(path, tmp_path):
    loaded = hgf.load(path)
    hgf.save(loaded, tmp_path / "copy.json")
    old, new = (
        json.loads(one.read_text()) | {"versions": None, "format_version": None}
        for one in (path, tmp_path / "copy.json")
    )
    assert holds(new, old) and type(loaded).__name__ == old["kind"] and len(loaded.summary())
