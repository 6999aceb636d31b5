"""What a study found, and how that shows itself in a terminal and in a notebook."""

from dataclasses import dataclass

from uhgf_jax._report.finding import finding
from uhgf_jax._report.page import overview
from uhgf_jax._report.results import Results


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StudyResults(Results):
    """The result of `Study.run`. An analysis that was not asked for, does not apply or failed is None.

    Attributes:
        fits: Each model's name to its `Posterior` or `Fit`.
        best: The name of the most frequent model.
        comparison, groups, checks, hierarchy, parameter_recovery, model_recovery, regressors: The analyses.
        hierarchies: Each model's name to its group fit: `hierarchy` first, then those of its rivals.
        published: A row a subject: the published estimates and our modes, both log joints, and which is `higher`.
        trajectory: The best model's beliefs.
        used: "checks", "hierarchy", "recovery" and "regressors" to the model that each is of.
        failures: Each stage that failed, to the cause.
        warnings: All of them, also from stages that ran earlier.
        ran: The stages that this call had to run.
        report: The path of `report.html`, if there was a folder.
    """

    def _repr_html_(self) -> str:
        return overview(self)

    def __repr__(self) -> str:
        lines = [f"{self.comparison!r}"] * bool(self.comparison)
        lines += [statement.text for statements in finding(self).values() for statement in statements]
        failed = f", of which {len(self.failures)} tell of a failure" * bool(self.failures)
        place = f" The report is {self.report}" * bool(self.report)
        return "\n".join(
            [*lines, f"Ran {len(self.ran)} stage(s), with {len(self.warnings)} warning(s){failed}.{place}"]
        )
