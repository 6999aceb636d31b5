"""The `compare` command."""

from argparse import Namespace
from pathlib import Path

import uhgf_jax as hgf
from uhgf_jax._cli.output import Output, figures, table


def compare(flags: Namespace) -> None:
    fits = {}
    for text in flags.fits:
        name, _, place = ("", "", text) if Path(text).exists() or "=" not in text else text.partition("=")
        path = Path(place) / "fit.json" if Path(place).is_dir() else Path(place)
        name = name or (path.resolve().parent.name if path.name == "fit.json" else path.stem)
        if name in fits:
            raise ValueError(f"Two fits are called {name!r}. Name them, as in first={place}.")
        fits[name] = hgf.load(path)
        if not isinstance(fits[name], hgf.Fit):
            raise ValueError(f"{path} holds posterior draws, which have no evidence. Give what uhgf fit wrote.")
    if len(fits) < 2:
        raise ValueError("There is nothing to compare one fit with. Give two or more.")
    output = Output(flags, "comparison.csv", "evidence.csv", "comparison.png") if flags.out else None
    result = hgf.compare_models(fits, criterion=flags.criterion)
    print(result)
    if output:
        output.write(
            table(result.summary().assign(omnibus_risk=result.omnibus_risk).reset_index()),
            table(result.evidence.reset_index(allow_duplicates=True)),
            figures(lambda: [hgf.plots.comparison(result)]),
        )
