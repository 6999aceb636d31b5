"""Models as a user would write them. The command line loads this file too."""

import jax.numpy as jnp
import numpyro.distributions as dist

import uhgf_jax as hgf


class Forgetting(hgf.Learner):
    default_params = {"rate": 0.3, "decay": 0.1}
    unit_interval = ("rate", "decay")

    def init(self, params):
        return {"value": 0.5}

    def predict(self, params, state, trial):
        return dist.Bernoulli(probs=state["value"])

    def update(self, params, state, trial):
        value = state["value"] + params["rate"] * (trial.inputs - state["value"])
        return {"value": value + params["decay"] * (0.5 - value)}


class Arms(hgf.Learner):
    """Its update computes with the NaN of an unchosen arm, and discards the result."""

    default_params = {"rate": 0.3, "start": 0.0, "noise": 1.0, "bonus": 0.0}
    unit_interval, positive = ("rate",), ("noise",)

    def __init__(self, arms):
        self.arms = arms

    def init(self, params):
        return {"value": jnp.full(self.arms, params["start"]), "count": 0}

    def predict(self, params, state, trial):
        return tuple(dist.Normal(value + params["bonus"], params["noise"]) for value in state["value"])

    def update(self, params, state, trial):
        moved = state["value"] + params["rate"] * (trial.inputs - state["value"])
        return {"value": jnp.where(jnp.isnan(trial.inputs), state["value"], moved), "count": state["count"] + 1}


class Lapsing(hgf.Response):
    default_params = {"lapse": 0.1}
    unit_interval = ("lapse",)

    def distribution(self, params, trial):
        p = trial.inputs[0].predicted_mean
        return dist.Bernoulli(probs=(1 - params["lapse"]) * p + params["lapse"] / 2)


class Habit(hgf.Learner):
    """Learns how often it has responded 1, beside the chance of a 1."""

    default_params = {"rate": 0.3}
    unit_interval = ("rate",)

    def init(self, params):
        return {"value": 0.5, "habit": 0.5}

    def predict(self, params, state, trial):
        return dist.Bernoulli(probs=0.5 * (state["value"] + state["habit"]))

    def update(self, params, state, trial):
        done = jnp.where(jnp.isnan(trial.responses), state["habit"], trial.responses)
        return {
            name: x + params["rate"] * (new - x)
            for (name, x), new in zip(sorted(state.items()), (done, trial.inputs), strict=True)
        }
