import re

import jax.numpy as jnp
import numpyro.distributions as dist
import pytest

import uhgf_jax as hgf
from tests.own_models import Arms, Forgetting, Habit, Lapsing
from uhgf_jax._models.catalogue import built_in

TIMED = hgf.JointResponse(hgf.Softmax(stickiness=True), hgf.LogReactionTime(["surprise", "load"]))
RATINGS = hgf.BetaResponse(2, 5), hgf.OrdinalResponse(1, 3)
PERCEPTUAL = hgf.CueChoice(lapse=True), hgf.ThresholdChoice()
MODELS = [
    hgf.Agent(hgf.vary(hgf.binary_hgf(2), "mean0_x2", "cue", {"a": 3, "b": 5}), hgf.UnitSquareSigmoid()),
    hgf.Agent(hgf.RescorlaWagner(2, asymmetric=True, counterfactual=True, forgetting=True), TIMED),
    hgf.vary(hgf.Agent(hgf.PearceHall(), hgf.BinarySoftmax(magnitudes=["a", "b"])), "beta", "dose"),
    hgf.Agent(hgf.SuttonK1(rewards="continuous"), hgf.GaussianResponse()),
    hgf.Agent(hgf.RescorlaWagner(), hgf.JointResponse(*RATINGS, *PERCEPTUAL, hgf.ResponseSpeed([]))),
    hgf.Agent(hgf.transition_hgf(2, update="ehgf"), hgf.Softmax()),
    hgf.Agent(hgf.RescorlaWagner(3), hgf.Diffusion(on_boundary="uncertainty", lapse=True)),
    hgf.Agent(hgf.RescorlaWagner(3), hgf.Race()),
    hgf.Agent(Habit(), hgf.UnitSquareSigmoid()),
    hgf.KalmanFilter(2),
    hgf.VolatileKalmanFilter(2),
    hgf.ChangePoint(),
    hgf.HiddenMarkov(),
    hgf.WinStayLoseShift(3),
    hgf.Agent(Forgetting(), Lapsing()),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(getattr(model, "learner", model)).__name__)
def test_models_conform(model):
    assert hgf.check_model(model) is None


def test_every_built_in_model_is_among_them():
    kinds = [name for name, kind in built_in().items() if isinstance(kind, type) and name in hgf.__all__]
    assert {name for name in kinds if not re.search(rf"\b{name}\(", repr(MODELS))} == {"Learner", "Response"}


class Clairvoyant(Lapsing):
    def distribution(self, params, trial):
        return dist.Bernoulli(probs=trial.beliefs["value"].mean)


class Peeking(Forgetting):
    def predict(self, params, state, trial):
        return dist.Bernoulli(probs=0.5 * state["value"] + 0.4 * jnp.nan_to_num(trial.inputs))


class Overconfident(Lapsing):
    def distribution(self, params, trial):
        scored = super().distribution(params, trial)
        scored.sample = lambda key: scored.probs > 0.5
        return scored


class Sensitive(Forgetting):
    """Treats the trial after a reset differently from a first trial."""

    def update(self, params, state, trial):
        return {"value": super().update(params, state, trial)["value"] * jnp.where(trial.reset, 0.5, 1.0)}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Arms(2), "gradient of rate.* is not finite"),
        (hgf.Agent(Forgetting(), Clairvoyant()), "depends on its own trial's outcome"),
        (Peeking(), "predict reads trial.inputs"),
        (hgf.Agent(Forgetting(), Overconfident()), "do not follow the likelihood"),
        (Sensitive(), "not scored as a fresh series"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_found(model, message):
    with pytest.raises(ValueError, match=message):
        hgf.check_model(model)
