"""A study's stages in their order. One that fails is named, and takes with it only those that need it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from uhgf_jax._analyses.checks.behaviour import check_behaviour
from uhgf_jax._analyses.comparison.contrasts import compare_groups
from uhgf_jax._analyses.comparison.models import compare_models
from uhgf_jax._files.imaging.regressors import regressors
from uhgf_jax._files.record import from_text
from uhgf_jax._inference.advice import warn_about, warn_of_second_modes
from uhgf_jax._inference.posterior import Posterior
from uhgf_jax._messages import collected
from uhgf_jax._models.agent import Agent, learner_of
from uhgf_jax._models.cautions import warn_of_runaway_in
from uhgf_jax._progress import Progress
from uhgf_jax._report.concerns import concerns
from uhgf_jax._study.agenda import Agenda, regressor_columns
from uhgf_jax._study.candidate import Candidate
from uhgf_jax._study.effects import caveats, hierarchy_job, rivals_of, with_whole_data
from uhgf_jax._study.fits import Fitting
from uhgf_jax._study.jobs import Job, Jobs, cause_of
from uhgf_jax._study.published import Published, agreement
from uhgf_jax._study.recoveries import model_recovery_jobs, model_recovery_of, parameter_recovery_job
from uhgf_jax._study.results import StudyResults
from uhgf_jax._study.store import Outcome

_BAND_DRAWS = 128


def _checked(fit: Any, options: dict[str, Any]) -> Any:
    return check_behaviour(fit, **options)


class _Run:
    def __init__(self, agenda: Agenda, jobs: Jobs, said: list[str]) -> None:
        self.agenda, self.steps, self.jobs, self.said = agenda, agenda.steps, jobs, said
        self.failures, self.used, self.fits = dict[str, str](), dict[str, str](), dict[str, Any]()
        self.ranking: list[str] = []
        self.found: dict[str, Any] = {"hierarchies": {}}
        self.leading: list[str] = []

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        try:
            with collected(self.said, f"{name}: "):
                yield
        except Exception as error:
            self.failures[name] = cause_of(error)

    def fit(self) -> None:
        fittings, options = {}, self.steps["fit"]
        for name, one in self.agenda.models.items():
            with self.stage(f"Fit of {name}"):
                self.jobs.keys.learn(one.model, one.cohort)
                fittings[name] = Fitting(one, options, self.jobs)
        outcomes = self.jobs.run([job for fitting in fittings.values() for job in fitting.jobs])
        for name, fitting in fittings.items():
            with self.stage(f"Fit of {name}"):
                fit = fitting.result(outcomes)
                warn_about(fit.model, fit.trials, fit.status, getattr(fit, "runaway", False), options["method"])
                warn_of_second_modes(fit, fit.trials)
                if not np.isfinite(fit.params[fit.free[0]]).any():
                    raise ValueError("No subject could be fitted. Mend its priors, or remove it.")
                self.fits[name] = fit
        self.ranking = list(self.fits)

    def compare(self) -> None:
        if len(self.fits) < 2 or self.steps["compare"] is None:
            return
        families = {name: [x for x in members if x in self.fits] for name, members in self.agenda.families.items()}
        families = {name: members for name, members in families.items() if members}
        with self.stage("Comparison"):
            found = self.found["comparison"] = compare_models(
                self.fits, families=families if len(families) > 1 else None
            )
            self.ranking = list(found.evidence.columns[np.argsort(-found.frequency, kind="stable")])
        if "group" in self.steps["compare"]:
            with self.stage("Comparison between groups"), collected([]):
                self.found["groups"] = compare_groups(self.fits, self.steps["compare"]["group"])

    def set_beside(self, published: Published) -> None:
        """Published estimates are modes, so they are set beside modes, whatever the study's method."""
        one, options = self.agenda.models[published.model], self.steps["fit"]
        with self.stage("The published estimates"):
            fit = self.fits[one.name]
            if options["method"] != "map":
                fitting = Fitting(one, options := {"method": "map", "seed": options["seed"]}, self.jobs)
                fit = fitting.result(self.jobs.run(list(fitting.jobs)))
            self.found["_agreement"] = agreement(published, one, fit, options)

    def model_for(self, step: str) -> Candidate | None:
        """The best of those that suit it."""
        suited = [name for name in self.ranking if name in self.agenda.suited.get(step, ())]
        if suited:
            self.used[step] = suited[0]
        elif step in self.agenda.suited:
            self.said.append(f"The step {step} was left out, as no model that suits it could be fitted.")
        return self.agenda.models[suited[0]] if suited else None

    def beliefs(self) -> None:
        name, progress = f"Beliefs of {self.ranking[0]}", self.jobs.progress
        with self.stage(name), Progress(name, 1, "", progress) as bar, bar.part(1):
            if isinstance(fit := self.fits[self.ranking[0]], Posterior):
                self.found["trajectory"] = fit.trajectory(_BAND_DRAWS)
                warn_of_runaway_in(learner_of(fit.model), self.found["trajectory"], fit.trials)
            else:
                self.found["trajectory"] = fit.trajectory()

    def result_of(self, job: Job, outcome: Outcome, model: Any = None) -> Any:
        self.said += [f"{job.stage}: {message}" for message in outcome.warnings]
        if outcome.failed:
            self.failures[job.stage] = outcome.cause
        elif outcome.record is None:
            self.said.append(f"{job.part_of} left out {job.stage.partition(' to ')[2] or 'its model'}: {outcome.cause}")
        return outcome.record and from_text(outcome.record, model)

    def group_jobs(self, used: Candidate) -> dict[str, Job]:
        options, jobs = self.steps["hierarchy"], {}
        self.leading += caveats(self.agenda.models[self.ranking[0]], used, options)
        suited = [self.agenda.models[name] for name in self.ranking if name in self.agenda.suited["hierarchy"]]
        for one in (used, *rivals_of(used, suited, options)):
            with self.stage(stage := f"{'Hierarchy of' if one is used else 'Effects under the rival'} {one.name}"):
                jobs[one.name] = hierarchy_job(self.jobs, stage, one, self.fits[one.name], options)
        return jobs

    def analyse(self) -> None:
        """The stages that need the fits and the winner, but not each other."""
        groups, single, cells, fit_options = dict[str, Job](), dict[str, tuple[Job, Any]](), {}, self.steps["fit"]
        if one := self.model_for("hierarchy"):
            groups = self.group_jobs(one)
        if (one := self.model_for("checks")) and isinstance(one.model, Agent):
            options = {name: value for name, value in self.steps["checks"].items() if name != "model"}
            with self.stage(stage := f"Checks of {one.name}"):
                fit = replace(self.fits[one.name], trials=one.bare())
                single["checks"] = self.jobs.job(stage, _checked, fit, options), None
        agents = self.steps["recovery"] or {}
        if agents.get("parameter_agents") and (one := self.model_for("recovery")):
            with self.stage(f"Parameter recovery of {one.name}"):
                job = parameter_recovery_job(
                    self.jobs, one, self.fits[one.name], agents["parameter_agents"], fit_options
                )
                single["parameter_recovery"] = job, one.model
        if agents.get("model_agents") and len(self.fits) > 1 and self.steps["compare"] is not None:
            with self.stage("Model recovery"):
                cells = model_recovery_jobs(
                    self.jobs, self.agenda.models, self.fits, agents["model_agents"], fit_options
                )

        outcomes = self.jobs.outcomes([*groups.values(), *(job for job, _ in single.values()), *cells.values()])
        self.found["hierarchies"] = {
            name: with_whole_data(found, self.agenda.models[name])
            for name, job in groups.items()
            if (found := self.result_of(job, outcomes[job], self.agenda.models[name].model))
        }
        self.found["hierarchy"] = self.found["hierarchies"].get(self.used.get("hierarchy"))
        if (group := self.found["hierarchy"]) and not group.converged:
            self.leading.append(
                "The group fit did not converge, so its numbers cannot be trusted. The warnings say why."
            )
        self.found |= {name: self.result_of(job, outcomes[job], model) for name, (job, model) in single.items()}
        tables = {pair: self.result_of(job, outcomes[job]) for pair, job in cells.items()}
        self.found["model_recovery"] = model_recovery_of(tables, self.said)

    def export(self) -> None:
        if not (one := self.model_for("regressors")):
            return
        options, best = self.steps["regressors"], self.found.get("trajectory")
        beliefs = best if best is not None and one.name == self.ranking[0] else self.fits[one.name]
        timing = {name: options.get(name) for name in ("onset", "duration", "run", "unit", "zscore")}
        with self.stage(f"Regressors of {one.name}"):
            self.found["regressors"] = regressors(beliefs, regressor_columns(one, options), trials=one.cohort, **timing)


def run_stages(agenda: Agenda, jobs: Jobs, said: list[str], published: Published | None = None) -> StudyResults:
    """`said` has the warnings so far."""
    run = _Run(agenda, jobs, said)
    if not any(isinstance(one.model, Agent) for one in agenda.models.values()):
        run.leading.append(
            "This study scores no response. Its models are fitted to the inputs alone, so nothing in it says how "
            "anyone behaved. If the data hold choices or other responses, name their column.",
        )
    if agenda.steps["fit"]:
        run.fit()
    if published and published.model in run.fits:
        run.set_beside(published)
    if run.fits:
        run.compare()
        run.analyse()
        run.beliefs()
        run.export()
    analyses = ("comparison", "groups", "trajectory", "checks", "hierarchy", "parameter_recovery", "model_recovery")
    found: dict[str, Any] = dict.fromkeys((*analyses, "regressors")) | run.found
    results = StudyResults(
        **found,
        fits=run.fits,
        best=next(iter(run.ranking), None),
        used=run.used,
        failures=run.failures,
        warnings=(),
        ran=tuple(jobs.ran),
        report=None,
        _leading=(*(f"{stage} failed: {cause}" for stage, cause in run.failures.items()), *run.leading),
    )
    return replace(results, warnings=tuple(dict.fromkeys([*results._leading, *said, *concerns(results)])))
