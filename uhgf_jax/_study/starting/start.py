"""From what the user gives to a draft, and from that to the trials as the study would read them."""

import os
from contextlib import chdir
from pathlib import Path

from uhgf_jax._files.reading.assembly import Reading, read_arrays
from uhgf_jax._files.reading.formats.sources import Source
from uhgf_jax._files.reading.tables.request import file_options
from uhgf_jax._options.data_flags import add_data, data_arguments, data_source
from uhgf_jax._spelling import spelled_for
from uhgf_jax._study.file_tables import Flags
from uhgf_jax._study.published import saved_fits
from uhgf_jax._study.starting.design import draft_of_trials, pattern_for
from uhgf_jax._study.starting.draft import Draft
from uhgf_jax._study.starting.saved import draft_of_fits


def draft_for(given: list[str], folder: Path) -> Draft:
    """Its paths start from `folder`, where it is to lie."""

    def place(path: str) -> str:
        return Path(path if os.path.isabs(path) or path.startswith("~") else os.path.relpath(path, folder)).as_posix()

    files = list(map(pattern_for, given))
    source = files if len(files) > 1 else files[0]
    if fits := saved_fits(source):
        return draft_of_fits(fits, Source(source, file_options({}, ())).ids, list(map(place, files)))
    return draft_of_trials(files, place)


def reading_of(draft: Draft, folder: Path) -> Reading:
    with chdir(folder), spelled_for("file"):
        flags = Flags(add_data).read({"data": draft.data | ({"attribute": draft.group} if draft.group else {})})
        return read_arrays(data_source(flags), **data_arguments(flags))
