"""The robust ("unbounded") Hierarchical Gaussian Filter on JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uhgf_jax import kernels
from uhgf_jax._data.cohort import Cohort
from uhgf_jax._data.examples import example_series
from uhgf_jax._data.trials import Trials
from uhgf_jax._files.reading import read_trials
from uhgf_jax._learners.beliefs import Beliefs, NodeBeliefs, Trajectory
from uhgf_jax._learners.hgf.network import Network
from uhgf_jax._learners.hgf.parts import BinaryInput, ContinuousInput, State, ValueCoupling, VolatilityCoupling
from uhgf_jax._learners.hgf.presets import bandit_hgf, binary_hgf, continuous_hgf, jget_hgf
from uhgf_jax._learners.rescorla_wagner import RescorlaWagner
from uhgf_jax._messages import FitWarning
from uhgf_jax._models.agent import Agent
from uhgf_jax._models.batch import batch_filter, batch_log_likelihood, batch_value_and_grad
from uhgf_jax._models.filter import filter_step, init_beliefs, run_filter
from uhgf_jax._models.likelihood import log_likelihood, pointwise_log_likelihood
from uhgf_jax._models.simulation import simulate
from uhgf_jax._responses.choices import BinarySoftmax, Softmax, UnitSquareSigmoid
from uhgf_jax._responses.continuous import GaussianResponse, LogReactionTime
from uhgf_jax._responses.joint import JointResponse
from uhgf_jax._responses.protocol import Response, TrialView
from uhgf_jax._version import __version__
from uhgf_jax.kernels import lambert_w0, lambert_w0_exp

if TYPE_CHECKING:
    from uhgf_jax import plots
    from uhgf_jax._files.record import load, save
    from uhgf_jax._inference.default_priors import default_priors
    from uhgf_jax._inference.map.fit import Fit
    from uhgf_jax._inference.map.fit_map import fit_map
    from uhgf_jax._inference.nuts.sampling import prior_predictive, sample_posterior
    from uhgf_jax._inference.posterior import HierarchicalPosterior, Posterior
    from uhgf_jax._inference.target import log_joint, numpyro_model
    from uhgf_jax._studies.comparison import Comparison, compare_models
    from uhgf_jax._studies.hierarchical import sample_hierarchical
    from uhgf_jax._studies.recovery import Recovery, recover_parameters

# Imported on first use, so that filtering does not wait for NumPyro, optax and SciPy.
_DEFERRED = {
    name: module
    for module, names in {
        "_studies.comparison": ("Comparison", "compare_models"),
        "_inference.default_priors": ("default_priors",),
        "_inference.map.fit": ("Fit",),
        "_studies.hierarchical": ("sample_hierarchical",),
        "_inference.map.fit_map": ("fit_map",),
        "_inference.posterior": ("HierarchicalPosterior", "Posterior"),
        "_studies.recovery": ("Recovery", "recover_parameters"),
        "_inference.nuts.sampling": ("prior_predictive", "sample_posterior"),
        "_inference.target": ("log_joint", "numpyro_model"),
        "_files.record": ("load", "save"),
    }.items()
    for name in names
}

__all__ = [
    "Agent",
    "Beliefs",
    "BinaryInput",
    "BinarySoftmax",
    "Cohort",
    "Comparison",
    "ContinuousInput",
    "Fit",
    "FitWarning",
    "GaussianResponse",
    "HierarchicalPosterior",
    "JointResponse",
    "LogReactionTime",
    "Network",
    "NodeBeliefs",
    "Posterior",
    "Recovery",
    "RescorlaWagner",
    "Response",
    "Softmax",
    "State",
    "Trajectory",
    "TrialView",
    "Trials",
    "UnitSquareSigmoid",
    "ValueCoupling",
    "VolatilityCoupling",
    "__version__",
    "bandit_hgf",
    "batch_filter",
    "batch_log_likelihood",
    "batch_value_and_grad",
    "binary_hgf",
    "compare_models",
    "continuous_hgf",
    "default_priors",
    "example_series",
    "filter_step",
    "fit_map",
    "init_beliefs",
    "jget_hgf",
    "kernels",
    "lambert_w0",
    "lambert_w0_exp",
    "load",
    "log_joint",
    "log_likelihood",
    "numpyro_model",
    "plots",
    "pointwise_log_likelihood",
    "prior_predictive",
    "read_trials",
    "recover_parameters",
    "run_filter",
    "sample_hierarchical",
    "sample_posterior",
    "save",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("uhgf_jax.plots")
    if name not in _DEFERRED:
        raise AttributeError(f"module 'uhgf_jax' has no attribute {name!r}")
    return getattr(import_module(f"uhgf_jax.{_DEFERRED[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
