"""The `compare` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output, Writer, figures, table
from uhgf_jax._cli.results import record_path
from uhgf_jax._cli.values import split
from uhgf_jax._messages import require_choice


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


def comparison_table(result: hgf.Comparison) -> pd.DataFrame:
    return result.summary().assign(omnibus_risk=result.omnibus_risk).reset_index()


def contrast_table(result: hgf.Contrast) -> pd.DataFrame:
    return result.summary().assign(probability_same=result.probability_same).reset_index()


def _between_conditions(flags: Namespace, fits: dict[str, Any]) -> dict[str, Writer]:
    lists = _lists("--condition", flags.condition, fits)
    models = next(iter(lists.values()))
    if flags.family or flags.group or flags.average:
        raise ValueError("--condition compares fits of different data. Use --family, --group and --average without it.")
    if sorted(name for own in lists.values() for name in own) != sorted(fits) or len(set(map(len, lists.values()))) > 1:
        raise ValueError("Each --condition lists the same number of fits, and each fit is in one. Mend the lists.")
    conditions = {name: dict(zip(models, map(fits.get, own), strict=True)) for name, own in lists.items()}
    print(result := hgf.compare_conditions(conditions, criterion=flags.criterion))
    return {"conditions.csv": table(contrast_table(result))}


def _between_models(flags: Namespace, fits: dict[str, Any]) -> dict[str, Writer]:
    result = hgf.compare_models(
        fits, criterion=flags.criterion, families=_lists("--family", flags.family, fits) or None
    )
    print(result)
    tables = {"comparison": comparison_table(result), "evidence": result.evidence.reset_index(allow_duplicates=True)}
    if result.families:
        tables["families"] = comparison_table(result.families)
    if flags.group:
        print(groups := hgf.compare_groups(fits, flags.group, criterion=flags.criterion))
        tables["groups"] = contrast_table(groups)
    if flags.average:
        tables["averaged"] = hgf.average_models(fits).reset_index()
        print(tables["averaged"].to_string(index=False, max_rows=60))
    writers = {f"{name}.csv": table(frame) for name, frame in tables.items()}
    return writers | {"comparison.png": figures(lambda: [hgf.plots.comparison(result)])}


def _file_names(flags: Namespace) -> list[str]:
    if flags.condition:
        return ["conditions.csv"]
    extras = {"families.csv": flags.family, "groups.csv": flags.group, "averaged.csv": flags.average}
    return ["comparison.csv", "evidence.csv", *(name for name, asked in extras.items() if asked), "comparison.png"]


def compare(flags: Namespace) -> None:
    output = Output(flags, *_file_names(flags)) if flags.out else None
    writers = (_between_conditions if flags.condition else _between_models)(flags, _loaded(flags.fits))
    if output:
        output.write(*(writers[name] for name in output.names))
