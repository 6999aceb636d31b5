"""What each command does, in terms of the public library."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any
from warnings import warn

import jax
import numpy as np
import pandas as pd

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output, figures, show
from uhgf_jax._data.cohort import as_cohort
from uhgf_jax._data.schedules import trials_table
from uhgf_jax._files.tables import Writer, table, trajectory_table
from uhgf_jax._inference.methods import checked_options, fitter
from uhgf_jax._messages import listing, require_count
from uhgf_jax._models.agent import learner_of
from uhgf_jax._models.cautions import values_from_data, warn_of_distant_defaults, warn_of_runaway_in
from uhgf_jax._options.analysis_flags import hierarchy_options
from uhgf_jax._options.building import priors_for, read, values_and_priors
from uhgf_jax._options.models import model_for
from uhgf_jax._options.values import given


def _beliefs_file(data: Any) -> str:
    return "beliefs.pdf" if isinstance(data, hgf.Cohort) else "beliefs.png"


def _belief_writers(trajectory: hgf.Trajectory, data: Any) -> tuple[Writer, Writer]:
    """The table and the plot."""

    def pages() -> Iterator[Any]:
        if not isinstance(data, hgf.Cohort):
            yield hgf.plots.beliefs(trajectory, data)
            return
        arrays = jax.device_get(trajectory)
        for row, (subject, trials) in enumerate(zip(data.subjects, data, strict=True)):
            figure = hgf.plots.beliefs(arrays._series(row), trials)
            figure.suptitle(f"subject {subject}", parse_math=False)
            yield figure

    return trajectory_table(trajectory, data), figures(pages)


def run_filter(flags: Namespace) -> None:
    data, params = read(flags), values_and_priors(flags)
    model, cohort = model_for(flags, data), as_cohort(data)
    output = Output(flags, "trajectories.csv", _beliefs_file(data))
    trajectory = (hgf.batch_filter if data is cohort else hgf.run_filter)(model, params, data)
    scores: Any
    if isinstance(model, hgf.Agent):
        scores = hgf.batch_log_likelihood(model, params, cohort)
    else:
        scores = -np.nansum(np.atleast_2d(trajectory.surprise), axis=1)
    for subject, valid in zip(cohort.subjects, np.atleast_2d(trajectory.valid), strict=True):
        if not valid.all():
            warn(
                f"The filter broke down at trial {np.argmin(valid) + 1} of subject {subject}, and later beliefs "
                "are empty. Use less extreme parameters and, for an HGF, --update uhgf.",
                hgf.FitWarning,
                stacklevel=1,
            )
    scores = np.where(np.atleast_2d(trajectory.valid).all(axis=1), scores, -np.inf)
    learner = learner_of(model)
    warn_of_runaway_in(learner_of(model), trajectory, data)
    warn_of_distant_defaults(learner, params, data)
    if isinstance(model, hgf.Agent) or learner._scores_inputs:
        print(pd.DataFrame({"subject": cohort.subjects, "log_likelihood": scores}).to_string(index=False))
    output.write(*_belief_writers(trajectory, data))


def fit(flags: Namespace) -> None:
    options = checked_options(flags.method, given(flags, "starts", "max_steps", "draws", "seed"))
    data = read(flags)
    model, by_map = model_for(flags, data), flags.method == "map"
    output = Output(flags, "parameters.csv", "fit.json", "trajectories.csv", _beliefs_file(data), "parameters.png")
    result = fitter(flags.method)(model, data, priors_for(flags, model, data), progress=flags.progress, **options)
    scores = ["log_joint", "log_evidence"] if by_map else ["log_evidence", "log_evidence_se"]
    if result.subjects is None:
        show(result.summary())
        print(*(f"{name.replace('_', ' ')} {getattr(result, name):.4f}," for name in scores), result.status)
    else:
        show(result.to_dataframe().set_index("subject")[[*result.free, *scores[by_map:], "status"]])
    trajectory = result.trajectory()
    if by_map:
        print("Intervals and evidence are Laplace approximations, which can be far off: see --method posterior.")
    else:
        warn_of_runaway_in(learner_of(model), trajectory, data)
    output.write(
        table(result.to_dataframe()),
        lambda path: hgf.save(result, path),
        *_belief_writers(trajectory, data),
        figures(lambda: [hgf.plots.fit(result)]),
    )


def _draws_table(posterior: Any) -> pd.DataFrame:
    *subject, chain, draw = np.indices(posterior.diverging.shape)
    columns = {"subject": np.array(posterior.subjects, dtype=object)[subject[0]]} if subject else {}
    columns |= {"chain": chain + 1, "draw": draw + 1, **posterior.draws, "diverging": posterior.diverging}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def sample(flags: Namespace) -> None:
    if not flags.hierarchical and (stray := hierarchy_options(flags)):
        raise ValueError(
            f"--{next(iter(stray)).removesuffix('s')} belongs to a hierarchical model. Add --hierarchical."
        )
    data = read(flags, hierarchy_options(flags).get("effects"))
    model = model_for(flags, data)
    output = Output(flags, "summary.csv", "draws.csv", "posterior.json", "posterior.png")
    priors = priors_for(flags, model, data)
    options = given(flags, "chains", "warmup", "draws", "seed", "target_accept") | {"progress": flags.progress}
    result: hgf.Posterior
    if flags.hierarchical:
        result = hgf.sample_hierarchical(model, as_cohort(data), priors, **hierarchy_options(flags), **options)
    else:
        result = hgf.sample_posterior(model, data, priors, **options)
    summary = result.summary()
    show(summary)
    if flags.hierarchical:
        rows = {"": summary} | {subject: result[subject].summary() for subject in result.subjects or ()}
        summary = pd.concat(rows, names=["subject"])
    statuses = np.repeat(result.status, len(summary) // np.size(result.status))
    output.write(
        table(summary.reset_index().assign(status=statuses)),
        table(_draws_table(result)),
        lambda path: hgf.save(result, path),
        figures(lambda: [hgf.plots.posterior(result)]),
    )


def _as_a_fit_would_fix(learner: hgf.Learner, params: dict[str, Any], data: Any) -> dict[str, Any]:
    each = [values_from_data(learner, params, trials) for trials in as_cohort(data)]
    if each[0]:
        shown = each[0] if isinstance(data, hgf.Cohort) else [f"{name}={value:.6g}" for name, value in each[0].items()]
        print(f"Taken from the inputs, as uhgf fit takes them: {listing(shown)}.")
    return (
        {name: np.array([own[name] for own in each]) for name in each[0]} if isinstance(data, hgf.Cohort) else each[0]
    )


def simulate(flags: Namespace) -> None:
    if bool(flags.files) == (flags.trials is not None):
        raise ValueError("Give either a FILE of inputs to respond to, or --trials N to draw new ones.")
    data, params = read(flags) if flags.files else None, values_and_priors(flags)
    model = model_for(flags, data, needs_response=bool(flags.files) or flags.closed_loop)
    output = Output(flags, "trials.csv")
    if data is not None:
        params |= _as_a_fit_would_fix(learner_of(model), params, data)
    if flags.subjects is not None:
        require_count("--subjects", flags.subjects)
        if isinstance(data, hgf.Cohort):
            raise ValueError("--subjects repeats one series, and these files already hold several. Leave it out.")
        params = {name: np.full(flags.subjects, value) for name, value in {**model.default_params, **params}.items()}
    trials = flags.trials if data is None else data
    cohort = as_cohort(hgf.simulate(model, params, trials, closed_loop=flags.closed_loop, **given(flags, "seed")))
    names = [column.name for column in learner_of(model)._columns]
    tables = [trials_table(one, names) for one in cohort]
    output.write(table(pd.concat(tables, keys=cohort.subjects, names=["subject"]).reset_index(level="subject")))
