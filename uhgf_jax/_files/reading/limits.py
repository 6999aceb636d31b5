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
            f"{origin}: more than {limit:,} {unit}, the limit of read_trials. "
            "Read the data in parts, or build Trials from arrays."
        )
