"""The robust ("unbounded") Hierarchical Gaussian Filter on JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uhgf_jax._exports import exports

# The public names. Each is imported on first use, so that nothing waits for a library that it does not need.
if TYPE_CHECKING:
    from uhgf_jax import kernels, plots, toolbox
    from uhgf_jax._analyses.checks.behaviour import Checks, check_behaviour
    from uhgf_jax._analyses.comparison.averaging import average_models
    from uhgf_jax._analyses.comparison.contrasts import Contrast, compare_conditions, compare_groups
    from uhgf_jax._analyses.comparison.models import Comparison, compare_models
    from uhgf_jax._analyses.empirical import average_parameters, bayes_optimal_priors, empirical_priors
    from uhgf_jax._analyses.hierarchy.exact.sampling import sample_hierarchical
    from uhgf_jax._analyses.hierarchy.from_fits.fit_group import fit_group
    from uhgf_jax._analyses.hierarchy.result import HierarchicalPosterior
    from uhgf_jax._analyses.model_recovery import ModelRecovery, recover_models
    from uhgf_jax._analyses.planning.result import StudyPlan
    from uhgf_jax._analyses.recovery import Recovery, recover_parameters
    from uhgf_jax._conformance import check_model
    from uhgf_jax._data.cohort import Cohort
    from uhgf_jax._data.examples import example_series
    from uhgf_jax._data.trials import Trials
    from uhgf_jax._files.imaging.regressors import Regressors, regressors
    from uhgf_jax._files.reading import read_trials
    from uhgf_jax._files.record import load, save
    from uhgf_jax._inference.default_priors import default_priors
    from uhgf_jax._inference.importance.fit_posterior import fit_posterior
    from uhgf_jax._inference.logit_normal import LogitNormal
    from uhgf_jax._inference.map.fit import Fit
    from uhgf_jax._inference.map.fit_map import fit_map
    from uhgf_jax._inference.nuts.sampling import prior_predictive, sample_posterior
    from uhgf_jax._inference.posterior import Posterior
    from uhgf_jax._inference.target import log_joint, numpyro_model
    from uhgf_jax._learners.base.beliefs import Beliefs, NodeBeliefs, Trajectory
    from uhgf_jax._learners.base.protocol import Learner
    from uhgf_jax._learners.hgf.network import Network
    from uhgf_jax._learners.hgf.parts import (
        BinaryInput,
        CategoricalInput,
        ContinuousInput,
        NoisyBinaryInput,
        SoftBinaryInput,
        State,
        ValueCoupling,
        VolatilityCoupling,
    )
    from uhgf_jax._learners.hgf.presets import (
        bandit_hgf,
        binary_hgf,
        categorical_hgf,
        continuous_hgf,
        jget_hgf,
        transition_hgf,
    )
    from uhgf_jax._learners.rivals.change_point import ChangePoint
    from uhgf_jax._learners.rivals.hidden_markov import HiddenMarkov
    from uhgf_jax._learners.rivals.kalman import KalmanFilter, VolatileKalmanFilter
    from uhgf_jax._learners.rivals.pearce_hall import PearceHall
    from uhgf_jax._learners.rivals.rescorla_wagner import RescorlaWagner
    from uhgf_jax._learners.rivals.sutton_k1 import SuttonK1
    from uhgf_jax._learners.rivals.win_stay import WinStayLoseShift
    from uhgf_jax._messages import FitWarning
    from uhgf_jax._models.agent import Agent
    from uhgf_jax._models.batch import batch_filter, batch_log_likelihood, batch_value_and_grad
    from uhgf_jax._models.filter import filter_step, init_beliefs, run_filter
    from uhgf_jax._models.likelihood import log_likelihood, pointwise_log_likelihood
    from uhgf_jax._models.simulation import simulate
    from uhgf_jax._models.varying import vary
    from uhgf_jax._responses.accumulators import Diffusion, Race
    from uhgf_jax._responses.choices import BinarySoftmax, Softmax, UnitSquareSigmoid
    from uhgf_jax._responses.continuous import GaussianResponse, LogReactionTime
    from uhgf_jax._responses.joint import JointResponse
    from uhgf_jax._responses.perceptual import CueChoice, ThresholdChoice
    from uhgf_jax._responses.protocol import Response, TrialView
    from uhgf_jax._responses.ratings import BetaResponse, OrdinalResponse
    from uhgf_jax._responses.times import ResponseSpeed
    from uhgf_jax._runtime.programs import enable_cache
    from uhgf_jax._study.planning.plan_study import plan_study
    from uhgf_jax._study.results import StudyResults
    from uhgf_jax._study.study import Study, run_study
    from uhgf_jax._version import __version__
    from uhgf_jax.kernels import lambert_w0, lambert_w0_exp
else:
    __all__ = sorted(exports())


def __getattr__(name: str) -> Any:
    if name not in exports():
        raise AttributeError(f"module 'uhgf_jax' has no attribute {name!r}")
    home = exports()[name]
    globals()[name] = import_module(f"{home}.{name}") if home == __name__ else getattr(import_module(home), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(exports())
