"""A study that repeats the toolbox's saved fits, with their data, models and priors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import jax
import numpy as np

from uhgf_jax._files.prior_text import kind_and_numbers
from uhgf_jax._inference.default_priors import stated_priors
from uhgf_jax._inference.priors import is_free
from uhgf_jax._messages import listing
from uhgf_jax._study.starting.draft import Draft
from uhgf_jax.toolbox._estimates import as_saved
from uhgf_jax.toolbox._loading import SavedFit, _Struct
from uhgf_jax.toolbox._naming import OPTIMAL, learner_named, learner_options
from uhgf_jax.toolbox._worlds import ToolboxCategorical

_OWN = "YOUR_FILE.py:YourClass"


def _typed(prior: Any) -> Any:
    if not is_free(prior):
        return float(f"{prior:.12g}")
    kind, numbers = kind_and_numbers(prior) or ("", [])
    return f"{kind}({', '.join(f'{x:.12g}' for x in numbers)})"


def _priors(draft: Draft, each: Sequence[Mapping[str, Any]], defaults: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """As `free` and `set`, from each fit's priors. A fixed value that is the model's own goes without saying."""
    found: dict[str, Any] = {"free": {}, "set": {}}
    for name in dict.fromkeys(name for own in each for name in own):
        saved, stock = ([_typed(own[name]) if name in own else None for own in x] for x in (each, defaults))
        usual = max((x for x in saved if x is not None), key=saved.count)
        if saved == stock and (len(set(saved)) > 1 or not isinstance(usual, str)):
            continue
        found["free" if isinstance(usual, str) else "set"][name] = usual
        if len(set(saved)) > 1:
            draft.doubts.append(
                f"The fits differ in the prior of {name}, and the commonest is written. For each subject's own, join a "
                'table of them and name its column, as in "Normal(their_mean, 2)".'
            )
    return {key: table for key, table in found.items() if table}


def _data(draft: Draft, fits: Sequence[SavedFit], ids: Sequence[str], struct: _Struct) -> dict[str, str]:
    """Gives the column of each covariate that the models read."""
    fit, inputs = fits[0], fits[0].trials.inputs
    # With a fit a file, a field needs no struct's name. Within a file, structs of different names are a subject each.
    (name, *others) = dict.fromkeys(re.sub(r"\(\d+\)", "", one.name) for one in fits)
    prefix = (
        ""
        if len(ids) == len(fits) and (others or name == ids[0].rpartition("/")[2])
        else "{id}."
        if others
        else f"{name}."
    )

    def column(field: str, number: int = 1) -> str:
        return prefix + field + f"_{number}" * (np.ndim(fit.stored[field]) == 2)

    u, has_y = column("u"), np.size(fit.stored.get("y", ())) > 0
    y = column("y") if has_y else u if struct.y is not None else None
    codes, arms = [], inputs.shape[1] if inputs.ndim > 1 else 0
    if arms:
        choice = y if has_y else column("u", 2)
        draft.data |= {"choice": choice, "reward": u, "derive": "per_arm"}
        codes += [f"{choice}:{arm + 1}={arm}" for arm in range(arms)]
    else:
        draft.data |= {"input": u} | ({"response": y} if y and struct.named("obs") not in OPTIMAL else {})
    if isinstance(fit.learner, ToolboxCategorical):
        counted = [u, *[y] * (has_y and fit.response is not None and fit.response._kind.answer == "option")]
        codes += [f"{ref}:{code + 1}={code}" for ref in counted for code in range(fit.learner.outcomes)]
    if fit.trials.dt is not None:
        draft.data["dt"] = column("u", struct.u.shape[1])
    draft.data |= {"recode": False} | ({"code": codes} if codes else {})
    first = 2 + bool(arms and not has_y)
    parts = [part._example_covariates() for part in (fit.learner, fit.response) if part is not None]
    return {name: column("u", number) for names in parts for number, name in enumerate(names, first)}


def _learner(fit: SavedFit, covariates: Mapping[str, str]) -> dict[str, Any]:
    name = getattr(fit.learner, "name", fit.learner._NAMES[0])
    stock, accepted = learner_named(name), learner_options(name)
    options = {x.name: getattr(fit.learner, x.name) for x in fields(stock) if x.name in accepted}
    options = {key: x for key, x in options.items() if x != getattr(stock, key) or key == "outcomes"}
    options |= {"noise": covariates["variance_u"]} if "variance_u" in covariates else {}
    return {"model": f"toolbox:{name}"} | ({"option": options} if options else {})


def _response(fit: SavedFit, covariates: Mapping[str, str]) -> dict[str, Any]:
    table: dict[str, Any] = {"response-model": f"toolbox:{fit.response.name}"}
    table |= {"response-option": "posterior"} if fit.response.posterior else {}
    table |= {"magnitudes": [covariates[x] for x in fit.response.magnitudes]} if fit.response.magnitudes else {}
    return table | ({"covariate": f"hit_rate={covariates['hit_rate']}"} if "hit_rate" in covariates else {})


def _refuse_several_models(fits: Mapping[str, SavedFit]) -> None:
    kinds: dict[Any, str] = {}
    for name, fit in fits.items():
        kinds.setdefault((fit.learner, fit.response), name)
    if len(kinds) > 1:
        shown = [f"{name} has {learner} and {response}" for (learner, response), name in kinds.items()]
        raise ValueError(f"The saved fits are of several models: {listing(shown, 3)}. Give the files of one.")


def _has_set_aside(fit: SavedFit) -> bool:
    """Whether ign or irr lists a trial that u and y do not show as missing."""
    whole, listed = _Struct(fit.stored | {"ign": [], "irr": []}).trials(), _Struct(fit.stored).trials()
    pairs = zip(jax.tree.leaves(whole), jax.tree.leaves(listed), strict=False)
    return not all(np.array_equal(x, y, equal_nan=True) for x, y in pairs)


def draft_of_fits(fits: Mapping[str, SavedFit], ids: Sequence[str], files: list[str]) -> Draft:
    """`ids` are those of the files."""
    _refuse_several_models(fits)
    every, draft = list(fits.values()), Draft({"files": files}, method="map")
    fit, struct = every[0], _Struct(every[0].stored)
    covariates = _data(draft, every, ids, struct)
    draft.doubts += dict.fromkeys(note for one in every for note in one.notes if " is None" not in note)
    if aside := [name for name, one in fits.items() if _has_set_aside(one)]:
        draft.doubts.append(
            f"In {listing(aside, 5)}, ign or irr lists trials that have values. The toolbox left them out, and this "
            "study does not. To repeat it, save them as NaN in u or y."
        )
    stock = [x.model.default_params | stated_priors(x.model, x.trials) if x.model else dict[str, Any]() for x in every]
    of_response = fit.response.default_params if fit.response else {}

    def priors(response: bool) -> dict[str, Any]:
        each = [{name: x for name, x in one.priors.items() if (name in of_response) == response} for one in every]
        return _priors(draft, each, stock)

    def own(side: str, what: str) -> dict[str, Any]:
        draft.doubts.append(
            f"Supply the {what}: it is saved as {struct.named(side)!r}, but no model known here gives its numbers. "
            f"Write it as a class and name that in place of {_OWN}, or name a built-in one. Its saved priors are kept; "
            "rename them if its parameters have other names."
        )
        theirs = as_saved(struct[f"p_{side}"], struct[f"c_{side}"]).params
        each = [{name: x for name, x in one.unknown_priors.items() if name in theirs} for one in every]
        return _priors(draft, each, [{}] * len(every))

    learner = _learner(fit, covariates) if fit.learner else {"model": _OWN} | own("prc", "learner")
    draft.tables["learners.saved"] = learner | priors(False)
    if fit.response is not None:
        draft.tables["responses.saved"] = _response(fit, covariates) | priors(True)
    elif struct.y is not None and struct.named("obs") not in OPTIMAL:
        draft.tables["responses.saved"] = {"response-model": _OWN} | own("obs", "response model")
    elif "choice" in draft.data:  # The choices only say which arm was seen.
        draft.tables["responses.saved"] = {"response-model": "toolbox:bayes_optimal"}
    draft.tables["published"] = {"files": files}
    return draft
