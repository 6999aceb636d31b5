"""A command's output folder: checked before the work starts, and written when it is done."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from uhgf_jax._files.tables import Writer
from uhgf_jax._files.writing import atomically, refuse_existing, undisturbed

_RESULTS = (
    *("parameters.csv", "trajectories.csv", "fit.json", "beliefs.png", "beliefs.pdf", "parameters.png"),
    *("summary.csv", "draws.csv", "posterior.json", "posterior.png"),
    *("comparison.csv", "evidence.csv", "comparison.png", "demo.png"),
    *("families.csv", "groups.csv", "conditions.csv", "averaged.csv"),
    *("hierarchy.csv", "hierarchy.json", "effects.csv", "cells.csv", "shrunken.csv", "groups.png"),
)


def show(frame: Any) -> None:
    print(frame.to_string(float_format="{:.5g}".format, max_rows=60))


def figures(draw: Callable[[], Iterable[Any]]) -> Writer:
    """One figure for an image, or any number as the pages of a PDF."""

    def write(path: Path) -> None:
        import matplotlib

        matplotlib.use("agg")
        import matplotlib.pyplot as plt
        from matplotlib.backends.backend_pdf import PdfPages

        with ExitStack() as stack:
            target: Any = stack.enter_context(PdfPages(path)) if path.suffix == ".pdf" else path
            for figure in draw():
                figure.savefig(target, format=path.suffix[1:], dpi=130)
                plt.close(figure)

    return write


class Output:
    """Refuses a folder or file that cannot be written before any time is spent."""

    def __init__(self, flags: Namespace, *names: str) -> None:
        self.folder, self.overwrite = Path(flags.out), flags.overwrite
        self.names = [name for name in names if flags.plots or not name.endswith((".png", ".pdf"))]
        self._check()

    def _check(self) -> None:
        nearest = next(path for path in (self.folder.absolute(), *self.folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise NotADirectoryError(f"{nearest} is not a folder that can be written to. Choose another --out.")
        for path in (self.folder / name for name in self.names):
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder, where a file must go. Choose another --out.")
            if not self.overwrite:
                refuse_existing(path, "--overwrite")

    def write(self, *writers: Writer) -> None:
        """A writer for each name, plots last. No file appears until all are complete."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            for name, writer in zip(self.names, writers, strict=False):
                writer(stack.enter_context(atomically(self.folder / name)))
            self._check()
            with undisturbed:
                stack.close()
        print(f"Wrote {', '.join(self.names)} to {self.folder}")
        earlier = [name for name in _RESULTS if name not in self.names and (self.folder / name).exists()]
        if earlier and self.overwrite:
            print(f"Left from an earlier run, and not updated: {', '.join(earlier)}")
