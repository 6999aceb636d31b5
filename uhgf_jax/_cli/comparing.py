"""The `compare` command."""

from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output, figures
from uhgf_jax._files.record import record_path
from uhgf_jax._files.tables import Writer, comparison_table, contrast_table, indexed_table
from uhgf_jax._messages import require_choice
from uhgf_jax._options.values import split


def _loaded(texts: list[str]) -> dict[str, Any]:
    fits = {}
    for text in texts:
        name, _, place = ("", "", text) if Path(text).exists() or "=" not in text else text.partition("=")
        path = record_path(place)
        name = name or (path.resolve().parent.name if path.name == "fit.json" else path.stem)
        if name in fits:
            raise ValueError(f"Two fits are called {name!r}. Name them, as in first={place}.")
        fits[name] = hgf.load(path)
        if getattr(fits[name], "log_evidence", None) is None:
            raise ValueError(f"{path} holds a result that has no evidence. Give what uhgf fit wrote.")
    if len(fits) < 2:
        raise ValueError("There is nothing to compare one fit with. Give two or more.")
    return fits


def _lists(flag: str, texts: list[str], fits: dict[str, Any]) -> dict[str, list[str]]:
    lists: dict[str, list[str]] = {}
    for name, members in (split(flag, text, "NAME=FIT,FIT") for text in texts):
        for member in map(str.strip, members.split(",")):
            require_choice("fit", member, fits)
            lists.setdefault(name, []).append(member)
    return lists


def _shown(result: Any) -> Any:
    print(result.to_string(max_rows=60) if isinstance(result, pd.DataFrame) else result)
    return result


def _between_conditions(flags: Namespace, fits: dict[str, Any]) -> hgf.Contrast:
    lists = _lists("condition", flags.condition, fits)
    models = next(iter(lists.values()))
    if flags.family or flags.group or flags.average:
        raise ValueError("--condition compares fits of different data. Use --family, --group and --average without it.")
    if sorted(name for own in lists.values() for name in own) != sorted(fits) or len(set(map(len, lists.values()))) > 1:
        raise ValueError("Each --condition lists the same number of fits, and each fit is in one. Mend the lists.")
    conditions = {name: dict(zip(models, map(fits.get, own), strict=True)) for name, own in lists.items()}
    return hgf.compare_conditions(conditions, criterion=flags.criterion)


def _makers(flags: Namespace) -> dict[str, Callable[[], Writer]]:
    """Each file's name, to what works out its content."""
    fits = cache(partial(_loaded, flags.fits))
    if flags.condition:
        return {"conditions.csv": lambda: contrast_table(_shown(_between_conditions(flags, fits())))}

    @cache
    def result() -> Any:
        families = _lists("family", flags.family, fits()) or None
        return _shown(hgf.compare_models(fits(), criterion=flags.criterion, families=families))

    makers = {
        "comparison.csv": lambda: comparison_table(result()),
        "evidence.csv": lambda: indexed_table(result().evidence),
    }
    if flags.family:
        makers["families.csv"] = lambda: comparison_table(result().families)
    if flags.group:
        groups = partial(hgf.compare_groups, groups=flags.group, criterion=flags.criterion)
        makers["groups.csv"] = lambda: contrast_table(_shown(groups(fits())))
    if flags.average:
        makers["averaged.csv"] = lambda: indexed_table(_shown(hgf.average_models(fits())))
    return makers | {"comparison.png": lambda: figures(lambda: [hgf.plots.comparison(result())])}


def compare(flags: Namespace) -> None:
    makers = _makers(flags)
    output = Output(flags, *makers) if flags.out else None
    writers = [make() for make in makers.values()]
    if output:
        output.write(*writers)
