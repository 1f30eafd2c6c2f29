"""The one limit on what a compressed file may expand to."""

from pathlib import Path

from starfold.errors import InputError

#: This holds the largest picture in double precision, or as a PNG of four 16-bit channels.
MOST_BYTES = 1 << 30
#: A longer video must be a larger file. A sensor's noise compresses far less than this.
MOST_RATIO = 100


def check_expansion(path: Path, size: int) -> None:
    """Refuse a file that unpacks to ``size`` bytes, if that is beyond the limit."""
    if size > max(MOST_BYTES, MOST_RATIO * path.stat().st_size):
        raise InputError(
            f"it would unpack to over {MOST_BYTES / 2**30:g} GiB and over {MOST_RATIO} times its size, "
            "which is beyond the limit; save it uncompressed"
        )
