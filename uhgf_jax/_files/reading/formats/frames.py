"""Tables whose columns have types: DataFrames, Parquet and SPSS."""

import io
from functools import partial
from typing import Any

import numpy as np

from uhgf_jax._files.reading.formats.extras import damage_named, library
from uhgf_jax._files.reading.tables import limits
from uhgf_jax._files.reading.tables.cells import as_text
from uhgf_jax._files.reading.tables.table import Column, FileOptions, Table


def is_frame(source: Any) -> bool:
    return hasattr(source, "columns") and hasattr(source, "iloc")


def cells_of(values: Any, decimal: str | None = None) -> np.ndarray:
    """A pandas Series or Index as numbers or text."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values.to_numpy()
    objects = np.where(values.isna(), None, values.astype(object))
    return np.fromiter((as_text(one, decimal or ".") for one in objects), object, len(values))


def _table(origin: str, kind: str, readers: list[tuple[Any, Any]], length: int, options: FileOptions) -> Table:
    if not (length and readers):
        raise ValueError(f"{'The ' * (origin == kind)}{origin} is empty. Give at least one trial.")
    rows = np.arange(1, length + 1)
    columns = [
        Column(origin, position, as_text(name), read, rows, options.decimal)
        for position, (name, read) in enumerate(readers, 1)
    ]
    return Table(origin, columns, format=kind)


def read_frame(frame: Any, options: FileOptions, origin: str = "DataFrame", kind: str = "DataFrame") -> Table:
    series = list(frame.items())
    # After the columns, so that positions are those of frame.columns.
    series += [
        (name, frame.index.get_level_values(name))
        for name in frame.index.names
        if name not in frame.columns and name is not None and options.names_in((str(name),))
    ]
    readers = [(name, partial(cells_of, values, options.decimal)) for name, values in series]
    return _table(origin, kind, readers, len(frame), options)


def read_parquet(origin: str, content: bytes, options: FileOptions) -> Table:
    parquet = library("pyarrow.parquet", "parquet", origin)
    checked = partial(damage_named, origin, "Parquet file", "Write it again, or as CSV.")
    with checked():
        about = parquet.read_metadata(io.BytesIO(content))
        names = about.schema.to_arrow_schema().names
        limits.require_shape(origin, about.num_rows, len(names))
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        limits.require_within(origin, sum(x.total_byte_size for x in groups), limits.MAX_BYTES, "bytes once unpacked")
        # As dictionaries, so that one long text is not copied to every row that has it.
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=names)

    def read(name: str) -> np.ndarray:
        with checked():
            values = file.read([name], use_threads=False).column(name).to_pandas(integer_object_nulls=True)
            if values.dtype == "category":
                return np.array([*map(as_text, values.cat.categories), ""], object)[values.cat.codes]
            return cells_of(values, options.decimal)

    return _table(origin, "Parquet", [(name, partial(read, name)) for name in names], about.num_rows, options)


def read_spss(origin: str, options: FileOptions) -> Table:
    """Values as they are stored, not their labels. Those that the file declares missing are missing."""
    read = partial(library("pyreadstat", "spss", origin).read_sav, origin, encoding=options.encoding)
    with damage_named(origin, "SPSS file", "Save it again, or as CSV."):
        about = read(metadataonly=True)[1]
        limits.require_shape(origin, about.number_rows or 0, about.number_columns)
        # A file need not state its length.
        frame = read(row_limit=min(limits.MAX_ROWS, limits.MAX_CELLS // about.number_columns) + 1)[0]
        limits.require_shape(origin, *frame.shape)
    return read_frame(frame, options, origin, "SPSS")
