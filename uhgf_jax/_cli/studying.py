"""The commands `study` and `plan`."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import uhgf_jax as hgf
from uhgf_jax._cli.inspecting import escape_what_the_console_lacks, print_reading
from uhgf_jax._files.writing import atomically, refuse_existing
from uhgf_jax._messages import under
from uhgf_jax._spelling import spelled_for
from uhgf_jax._study.planning.file import read_plan_file
from uhgf_jax._study.starting.draft import UNNAMED, toml
from uhgf_jax._study.starting.start import draft_for, reading_of
from uhgf_jax._study.store import REPORT


def _start(flags: Namespace) -> None:
    path = Path(flags.out or "study.toml")
    path = path if path.suffix == ".toml" else path / "study.toml"
    if not flags.overwrite:
        refuse_existing(path, "--overwrite")
    draft = draft_for(flags.files, path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as temporary:
        temporary.write_text(draft.text(), encoding="utf-8")
    escape_what_the_console_lacks()
    print("\n".join(f"{key} = {toml(value)}" for key, value in draft.data.items()), end="\n\n")
    try:
        if UNNAMED not in draft.data.values():
            print_reading(reading_of(draft, path.parent))
    except ValueError as error:
        print(f"Mend first: the trials cannot be read as guessed. {error}")
    for doubt in draft.doubts:
        print(f"Check: {doubt}")
    print(f"Wrote {path}. Check its guesses, then run: uhgf study {path} --out results")


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask. Install it with: pip install 'uhgf-jax[cluster]'") from None
    try:
        client = Client(address, set_as_default=False)
    except OSError as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that it runs."
        ) from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        yield client.get_executor()


def _refuse_no_plots(flags: Namespace) -> None:
    if not flags.plots:
        raise ValueError(
            f"--no-plots does not apply to a {flags.command}, whose report holds its figures. Leave it out."
        )


def study(flags: Namespace) -> int:
    if flags.init:
        _start(flags)
        return 0
    if len(flags.files) > 1 or not flags.out:
        raise ValueError("Give one study file and --out DIR; or data files and --init, to write a study file.")
    _refuse_no_plots(flags)
    built = hgf.Study.from_file(flags.files[0])
    with _cluster(flags.scheduler) as executor:
        print(results := built.run(flags.out, executor=executor, overwrite=flags.overwrite, progress=flags.progress))
    return 1 if results.failures else 0


def plan(flags: Namespace) -> int:
    _refuse_no_plots(flags)
    path = Path(flags.file)
    folder = Path(flags.out or path.with_name(f"{path.stem}-results"))
    with spelled_for("file"), under(flags.file):
        arguments = read_plan_file(path)
        with _cluster(flags.scheduler) as executor:
            found = hgf.plan_study(
                **arguments, folder=folder, executor=executor, overwrite=flags.overwrite, progress=flags.progress
            )
    print(f"{found}\n\nThe report is {folder / REPORT}")
    return 1 if found.failures else 0
