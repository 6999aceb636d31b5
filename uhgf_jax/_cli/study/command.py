"""The `study` command."""

from argparse import Namespace
from pathlib import Path

import uhgf_jax as hgf
from uhgf_jax._cli.study.starting import starting_file
from uhgf_jax._files.writing import atomically, refuse_existing


def _start(flags: Namespace) -> None:
    path = Path(flags.out or "study.toml")
    path = path if path.suffix == ".toml" else path / "study.toml"
    if not flags.overwrite:
        refuse_existing(path, "--overwrite")
    text = starting_file(flags.files, path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"Wrote {path}. Check its guesses, then run: uhgf study {path} --out results")


def study(flags: Namespace) -> None:
    if flags.init:
        _start(flags)
        return
    if len(flags.files) > 1 or not flags.out:
        raise ValueError("Give one study file and --out DIR; or data files and --init, to write a study file.")
    if not flags.plots:
        raise ValueError("--no-plots does not apply to a study, whose report holds its figures. Leave it out.")
    results = hgf.run_study(flags.files[0], flags.out, overwrite=flags.overwrite, progress=flags.progress)
    print(results)
