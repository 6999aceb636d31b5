"""Sizes beyond which reading is refused before it can exhaust memory. docs/data.md lists them."""

MAX_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 20_000
MAX_FILES = 100_000
MAX_LABELS = 64
MAX_ARMS = 100


def require_within(origin: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"{origin}: more than {limit:,} {unit}, which is the limit. "
            "Read the data in parts, or save only the columns that are needed."
        )


def require_shape(origin: str, rows: int, columns: int) -> None:
    require_within(origin, rows, MAX_ROWS, "rows")
    require_within(origin, columns, MAX_COLUMNS, "columns")
    require_within(origin, rows * columns, MAX_CELLS, "cells")
