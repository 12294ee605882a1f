"""How much input is taken. Each limit is well above real use, and is checked before the work that it guards."""

from collections.abc import Sequence

from app.model.errors import Fault, InputError

MEGABYTE = 2**20
MAX_FILE_BYTES = 256 * MEGABYTE
MAX_JSON_BYTES = 64 * MEGABYTE
MAX_YAML_BYTES = 8 * MEGABYTE
MAX_UNPACKED_BYTES = 512 * MEGABYTE
MAX_STANDARD_BYTES = 64 * MEGABYTE
MAX_XML_PARTS = 1_400_000
MAX_RECORDS = 250_000
MAX_INTERVALS = 650_000
MAX_NESTING = 32
MAX_YAML_VALUES = 500_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
MAX_CELLS_ACROSS = 10_000_000
MAX_JSON_CELLS = 20_000_000
MAX_SHEET_CELLS = 12_000_000
MAX_STEPS = 2_000_000
MAX_SERIES_YEARS = 40
MAX_SERIES_VALUES = 50_000_000
MAX_FAULTS_SHOWN = 20
MAX_REJECTIONS_LISTED = 1_000


class LimitError(InputError):
    """An input is too large."""


def check_size(size_bytes: int, limit_bytes: int, name: str, what: str) -> None:
    if size_bytes > limit_bytes:
        raise LimitError.at(name, f"is larger than the limit of {limit_bytes // MEGABYTE} MB for {what}")


def check_count(count: float, limit: int, name: str, what: str) -> None:
    if count > limit:
        raise LimitError.at(name, f"has more than the limit of {limit:,} {what}")


def refuse(faults: Sequence[Fault]) -> None:
    """Raise the faults, if there are any, cut to as many as a person will read."""
    if len(faults) > MAX_FAULTS_SHOWN:
        faults = [*faults[:MAX_FAULTS_SHOWN], Fault("", f"and {len(faults) - MAX_FAULTS_SHOWN:,} more")]
    if faults:
        raise InputError(faults)
