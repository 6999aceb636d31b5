"""The files that a study leaves."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from uhgf_jax._files.record import save
from uhgf_jax._files.tables import (
    Writer,
    check_tables,
    comparison_table,
    contrast_table,
    group_tables,
    indexed_table,
    table,
    trajectory_table,
)
from uhgf_jax._report.page import page
from uhgf_jax._report.results import Setting
from uhgf_jax._study.agenda import Agenda
from uhgf_jax._study.jobs import cause_of
from uhgf_jax._study.results import StudyResults
from uhgf_jax._study.store import REPORT, Store


def _files(results: StudyResults, agenda: Agenda) -> Iterator[tuple[str, Writer]]:
    for name, fit in results.fits.items():
        yield f"{agenda.models[name].folder}/fit.json", partial(save, fit)
        yield f"{agenda.models[name].folder}/parameters.csv", table(fit.to_dataframe())
    if comparison := results.comparison:
        yield "comparison.csv", comparison_table(comparison)
        yield "evidence.csv", indexed_table(comparison.evidence)
        if comparison.families:
            yield "families.csv", comparison_table(comparison.families)
    if results.published is not None:
        yield "published.csv", indexed_table(results.published)
    if results.groups:
        yield "groups.csv", contrast_table(results.groups)
    if results.trajectory is not None:
        yield "trajectories.csv", trajectory_table(results.trajectory, results.fits[str(results.best)].trials)
    for name, group in results.hierarchies.items():
        place = "" if group is results.hierarchy else f"{agenda.models[name].folder}/"
        yield f"{place}hierarchy.json", partial(save, group)
        yield from ((place + file, writer) for file, writer in group_tables(group).items())
    if results.parameter_recovery:
        yield "parameter_recovery.json", partial(save, results.parameter_recovery)
        yield "parameter_recovery.csv", indexed_table(results.parameter_recovery.summary())
    if results.model_recovery:
        yield "model_recovery.csv", indexed_table(results.model_recovery.summary())
    if results.checks:
        yield "checks/checks.json", partial(save, results.checks)
        yield from ((f"checks/{name}", writer) for name, writer in check_tables(results.checks).items())
    if made := results.regressors:
        options = agenda.steps["regressors"]
        yield "regressors", lambda path: made.write(path, options["formats"], task=options["task"])
        yield "regressors/correlations.csv", indexed_table(made.correlations())


def _with_failure(results: StudyResults, stage: str, error: Exception) -> StudyResults:
    failures = results.failures | {stage: cause_of(error)}
    said = f"{stage} failed: {failures[stage]}"
    return replace(results, failures=failures, warnings=(said, *results.warnings), _leading=(said, *results._leading))


def _write(draft: Path, results: StudyResults, agenda: Agenda) -> StudyResults:
    for name, write in _files(results, agenda):
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            write(draft / name)
        except ValueError as error:
            results = _with_failure(results, f"Writing {name}", error)
    return results


def publish(results: StudyResults, agenda: Agenda, store: Store) -> StudyResults:
    """The results, with the place of their report."""
    if store.root is None:
        return results
    results = _write(draft := store.draft(), results, agenda)
    problems = {name: one.problem for name, one in agenda.models.items()}
    setting = Setting(agenda.title, agenda.text, problems, agenda.steps)
    html, errors = page(results, setting)
    for part, error in errors.items():
        results = _with_failure(results, f"The report's part {part!r}", error)
    store.replace_files(draft, html)
    # What a failed or skipped stage would have used may be wanted again once it runs.
    if results.fits and not results.failures:
        store.forget_unused()
    return replace(results, report=store.root / REPORT)
