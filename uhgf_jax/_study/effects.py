"""A study's group fits: of the winning model, and of the rivals that share its parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uhgf_jax._analyses.hierarchy.design import attributes_in
from uhgf_jax._analyses.hierarchy.exact.sampling import sample_hierarchical
from uhgf_jax._analyses.hierarchy.from_fits.fit_group import fit_group
from uhgf_jax._analyses.hierarchy.layout import Layout, as_one_series, rows_with_attributes
from uhgf_jax._inference.default_priors import stated_priors
from uhgf_jax._inference.nuts.chains import Schedule
from uhgf_jax._inference.priors import by_level, is_free
from uhgf_jax._learners.base.component import as_names, in_words
from uhgf_jax._messages import collected, require_choice, require_count
from uhgf_jax._study.candidate import Candidate
from uhgf_jax._study.jobs import Job, Jobs

_OF_LAYOUT = ("effects", "reference", "pooled", "correlated", "spread")


def _own_names(one: Candidate, name: str) -> list[str]:
    """The model's free parameters that a name stands for: itself, or each level that it is split into."""
    return [own for own in by_level(one.model, {name: None}) if own in one.free]


def _named(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that name parameters."""
    lists = {key: as_names(x) for key in ("pooled", "correlated") if not isinstance(x := options.get(key, True), bool)}
    return lists | ({"effects": options["effects"]} if isinstance(options.get("effects"), Mapping) else {})


def _options_for(one: Candidate, options: Mapping[str, Any]) -> dict[str, Any]:
    """With only the parameters that this model has."""
    own = {key: value for key, value in options.items() if key not in ("model", "rivals")}
    for key, names in _named(options).items():
        kept = {level: name for name in names for level in _own_names(one, name)}
        if names and not kept:
            require_choice("free parameter", next(iter(names)), one.free)
        own[key] = {level: names[name] for level, name in kept.items()} if key == "effects" else list(kept)
    if "effects" in _named(options) and isinstance(own.get("reference"), Mapping):
        unused = set(attributes_in(options["effects"], one.cohort.attributes))
        unused -= set(attributes_in(own["effects"], one.cohort.attributes))
        own["reference"] = {name: level for name, level in own["reference"].items() if name not in unused}
    return own


def refuse_unknown_parameters(models: Sequence[Candidate], options: Mapping[str, Any]) -> None:
    for name in (name for names in _named(options).values() for name in names):
        if not any(_own_names(one, name) for one in models):
            require_choice("free parameter", name, dict.fromkeys(own for one in models for own in one.free))


def try_hierarchy(one: Candidate, options: Mapping[str, Any]) -> None:
    require_choice("method", options.get("method", "gibbs"), ("gibbs", "nuts"))
    require_count("rivals", options.get("rivals", 0), least=0)
    usual = {"chains": 4, "warmup": 500, "draws": 1000, "target_accept": 0.9, "seed": 0}
    Schedule(**{name: options.get(name, value) for name, value in usual.items()})
    own = _options_for(one, options)
    with collected([]):  # the stage itself says who is left out
        cohort = one.cohort.select(rows_with_attributes(one.cohort, own.get("effects")))
    Layout(cohort, one.free, **{name: own[name] for name in _OF_LAYOUT if name in own})


def caveats(winner: Candidate, used: Candidate, options: Mapping[str, Any]) -> Iterator[str]:
    """Where the effects are not simply those that were asked for, in the model that won."""
    asked = list(_named(options).get("effects", ()))
    if used is not winner:
        lacking = in_words([name for name in asked if not _own_names(winner, name)])
        cause = f"has no free {lacking}" if lacking else "was not chosen for it, or does not suit its options"
        yield f"The group fit is of {used.name}, which did not win. The winning model, {winner.name}, {cause}."
    for name in asked:
        if not (levels := _own_names(used, name)) and used is winner:
            yield f"The winning model, {used.name}, has no free {name}, so its finding says nothing of that."
        elif levels and levels != [name]:
            yield f"The model {used.name} splits {name} by level, so the effects are on each of {in_words(levels)}."


def _from_fits(fit: Any, options: dict[str, Any]) -> Any:
    return fit_group(fit, progress=False, **{name: x for name, x in options.items() if name != "target_accept"})


def _exactly(model: Any, cohort: Any, priors: dict[str, Any], options: dict[str, Any]) -> Any:
    return sample_hierarchical(model, cohort, priors, progress=False, **options)


def hierarchy_job(jobs: Jobs, stage: str, one: Candidate, fit: Any, options: Mapping[str, Any]) -> Job:
    own = _options_for(one, options)
    cohort = one.bare(attributes=attributes_in(own.get("effects"), one.cohort.attributes))
    also = stated_priors(one.model, as_one_series(cohort)), one.problem.priors
    if "method" in own:
        return jobs.job(stage, _exactly, one.model, cohort, one.priors, own, also=also)
    return jobs.job(stage, _from_fits, replace(fit, trials=cohort), own, also=also)


def rivals_of(used: Candidate, suited: Sequence[Candidate], options: Mapping[str, Any]) -> list[Candidate]:
    """Those that can bear on the effects. An exact sampler is too slow to try them unasked."""
    effects = options.get("effects")
    rivals = [one for one in suited if one is not used and effects]
    rivals = [one for one in rivals if isinstance(effects, Mapping) or set(one.free) & set(used.free)]
    return rivals[: options.get("rivals", 0 if "method" in options else None)]


def with_whole_data(found: Any, one: Candidate) -> Any:
    """With what its stage had no use for, and with any prior that a record cannot hold."""
    lost = {name: one.problem.priors[0][name] for name in found.free if not is_free(found.priors.get(name))}
    whole = one.cohort.select(np.isin(one.cohort.subjects, found.subjects))
    return replace(found, model=one.model, trials=whole, priors=found.priors | lost)
