"""`run_study`: the stages in their order, and the files that they leave."""

import sys
import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import uhgf_jax as hgf
from uhgf_jax._cli.commands import hierarchy_options, trajectory_table, warn_of_runaway_in
from uhgf_jax._cli.comparing import comparison_table, contrast_table
from uhgf_jax._cli.output import table
from uhgf_jax._cli.results import check_writers, event_options
from uhgf_jax._cli.study.candidates import Candidate
from uhgf_jax._cli.study.plan import Plan, read_plan, sampling_options
from uhgf_jax._cli.study.recoveries import model_recovery, parameter_recovery
from uhgf_jax._cli.study.stages import Folder, collected, digest
from uhgf_jax._cli.values import given
from uhgf_jax._cli.wording import in_flags
from uhgf_jax._inference.advice import warn_about
from uhgf_jax._inference.methods import fitter
from uhgf_jax._report.concerns import concerns
from uhgf_jax._report.page import page
from uhgf_jax._report.results import StudyResults
from uhgf_jax._runtime.versions import enable_x64


class _Run:
    def __init__(self, plan: Plan, folder: Folder, said: list[str], progress: bool) -> None:
        self.plan, self.folder, self.said, self.progress = plan, folder, said, progress
        self.keys, self.used = dict[str, str](), dict[str, str]()
        self.fits = {name: self._fit(one) for name, one in plan.models.items()}
        self.ranking = list(self.fits)

    def _fit(self, one: Candidate) -> Any:
        """Only the subjects who are new, or whose data have changed."""
        method, options, name = self.plan.flags["fit"].method, self.plan.fit_options, f"{one.folder}/fit.json"
        key = digest([one.key, method, options])
        saved, note = self.folder.saved(name, key, one.model)
        parts = [] if saved is None else [saved]
        if pending := [who for who, data in one.data_keys.items() if note.get("subjects", {}).get(who) != data]:
            self.folder.begin(f"Fit of {one.name}, {len(pending)} subject(s)")
            with collected([]):  # the whole cohort's are given below
                parts.append(
                    fitter(method)(
                        one.model, one.cohort.select(pending), one.priors, **options | {"progress": self.progress}
                    )
                )
        fit = parts[0]._with_subjects_of(one.cohort, *parts[1:])
        described = digest([*one.cohort.subjects, *(x.astype(str).tolist() for x in one.cohort.attributes.values())])
        if pending or note["described"] != described:
            self.folder.save(name, key, fit, subjects=one.data_keys, described=described)
        with collected(self.said, f"Fit of {one.name}: "):
            warn_about(one.model, one.cohort, fit.status, getattr(fit, "runaway", False), method)
        if not np.isfinite(fit.params[fit.free[0]]).any():
            raise ValueError(f"No subject could be fitted by the model {one.name!r}. Mend its priors, or remove it.")
        self.folder.write(f"{one.folder}/parameters.csv", table(fit.to_dataframe()))
        self.keys[one.name] = digest([key, list(one.data_keys.items())])
        return fit

    def _model_for(self, analysis: str) -> Candidate:
        """The best of those that suit it."""
        self.used[analysis] = next(name for name in self.ranking if name in self.plan.suited[analysis])
        return self.plan.models[self.used[analysis]]

    def compare(self) -> tuple[Any, Any]:
        if len(self.fits) < 2:
            return None, None
        group = self.plan.flags["compare"].group
        with collected(self.said, "Comparison: "):
            comparison = hgf.compare_models(self.fits, families=self.plan.families or None)
        with collected([]):
            groups = hgf.compare_groups(self.fits, group) if group else None
        self.ranking = list(comparison.evidence.columns[np.argsort(-comparison.frequency, kind="stable")])
        self.folder.write("comparison.csv", table(comparison_table(comparison)))
        self.folder.write("evidence.csv", table(comparison.evidence.reset_index(allow_duplicates=True)))
        if comparison.families:
            self.folder.write("families.csv", table(comparison_table(comparison.families)))
        if groups:
            self.folder.write("groups.csv", table(contrast_table(groups)))
        return comparison, groups

    def beliefs(self) -> hgf.Trajectory:
        fit = self.fits[self.ranking[0]]
        trajectory = fit.trajectory(128) if isinstance(fit, hgf.Posterior) else fit.trajectory()
        if isinstance(fit, hgf.Posterior):
            with collected(self.said, f"Fit of {self.ranking[0]}: "):
                warn_of_runaway_in(fit.model, trajectory, fit.trials)
        self.folder.write("trajectories.csv", table(trajectory_table(trajectory, fit.trials)))
        return trajectory

    def hierarchy(self) -> Any:
        if not (flags := self.plan.flags["hierarchy"]):
            return None
        one = self._model_for("hierarchy")
        options = (
            {"method": "gibbs", "seed": self.plan.fit_options["seed"]}
            | hierarchy_options(flags)
            | sampling_options(flags)
        )
        values = [one.cohort.attributes[x].tolist() for columns in options.get("effects", {}).values() for x in columns]
        posterior = self.folder.record(
            f"Hierarchy of {one.name}",
            "hierarchy.json",
            digest([one.key, list(one.data_keys.items()), options, values]),
            lambda: hgf.sample_hierarchical(one.model, one.cohort, one.priors, progress=self.progress, **options),
            self.said,
            one.model,
        )
        self.folder.write("hierarchy.csv", table(posterior.summary().reset_index()))
        return posterior

    def recover_parameters(self) -> Any:
        if not (count := self.plan.flags["recovery"].parameter_agents):
            return None
        one = self._model_for("recovery")
        recovery = self.folder.record(
            f"Parameter recovery of {one.name}, on simulated agents",
            "parameter_recovery.json",
            digest([self.keys[one.name], count]),
            lambda: parameter_recovery(self.plan, one, self.fits[one.name]),
            self.said,
            one.model,
        )
        self.folder.write("parameter_recovery.csv", table(recovery.summary().reset_index()))
        return recovery

    def recover_models(self) -> Any:
        if len(self.fits) < 2 or not self.plan.flags["recovery"].model_agents:
            return None
        recovery = model_recovery(self.plan, self.fits, self.keys, self.folder, self.said)
        self.folder.write("model_recovery.csv", table(recovery.summary().reset_index(allow_duplicates=True)))
        return recovery

    def check(self) -> Any:
        one, flags = self._model_for("checks"), self.plan.flags["checks"]
        if not isinstance(one.model, hgf.Agent):
            return None
        options = {"seed": self.plan.fit_options["seed"]} | given(flags, "schedule", "draws", "seed")
        checks = self.folder.record(
            f"Checks of {one.name}",
            "checks/checks.json",
            digest([self.keys[one.name], options, one.cohort.padded.covariates.get(flags.schedule)]),
            lambda: hgf.check_behaviour(self.fits[one.name], **options),
            self.said,
        )
        for name, writer in check_writers(checks).items():
            self.folder.write(f"checks/{name}", writer)
        return checks

    def export(self, best: hgf.Trajectory) -> Any:
        if not (flags := self.plan.flags["regressors"]):
            return None
        one = self._model_for("regressors")
        beliefs = best if one.name == self.ranking[0] else self.fits[one.name]
        try:
            with collected(self.said):
                made = hgf.regressors(
                    beliefs, flags.regressor, zscore=flags.zscore, trials=one.cohort, **event_options(flags)
                )
            paths = made.write(self.folder.root / "regressors", flags.format or "bids", task=flags.task, overwrite=True)
        except ValueError as error:
            self.said.append(f"No regressors were written: {error}")
            return None
        self.folder.claim(*(path.relative_to(self.folder.root).as_posix() for path in paths))
        self.folder.write("regressors/correlations.csv", table(made.correlations().reset_index()))
        return made


def run_study(
    path: str | PathLike[str], out: str | PathLike[str], *, overwrite: bool = False, progress: bool = True
) -> StudyResults:
    """Fit, compare, recover and check the models of a study file, and write their tables and `report.html`.

    The whole file is checked before any fitting. Each stage is saved as it ends, and a later call with the same
    `out` runs only what is missing or outdated.

    Args:
        path: The TOML file. docs/studies.md lists its keys.
        out: The folder to write to.
        overwrite: Use a folder that holds other files than an earlier study's.
        progress: Name each stage as it begins, and show progress bars.
    """
    said: list[str] = []
    with enable_x64(True):
        with collected(said):
            plan = read_plan(Path(path))
        folder = Folder(Path(out), overwrite=overwrite, say=lambda stage: progress and print(stage, file=sys.stderr))
        run = _Run(plan, folder, said, progress)
        (comparison, groups), trajectory = run.compare(), run.beliefs()
        results = StudyResults(
            fits=run.fits,
            best=run.ranking[0],
            comparison=comparison,
            groups=groups,
            trajectory=trajectory,
            checks=run.check(),
            hierarchy=run.hierarchy(),
            parameter_recovery=run.recover_parameters(),
            model_recovery=run.recover_models(),
            regressors=run.export(trajectory),
            used=run.used,
            warnings=(),
            ran=tuple(folder.ran),
            report=folder.root / "report.html",
        )
        results = replace(results, warnings=tuple(dict.fromkeys([*said, *concerns(results)])))
        shown = replace(results, warnings=tuple(map(in_flags, results.warnings)))
        notes = [in_flags(note) for one in plan.models.values() for note in one.cohort.notes]
        html = page(shown, plan.title, plan.text, list(dict.fromkeys(notes)), plan.flags["checks"].schedule)
    folder.write("report.html", lambda path: path.write_text(html, encoding="utf-8"))
    folder.remove_outdated()
    for message in results.warnings:
        warnings.warn(message, hgf.FitWarning, stacklevel=2)
    return results
