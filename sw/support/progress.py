"""Standard error: one-line notes, and progress bars that show on a terminal and are silent in a pipe."""

import sys
from typing import Any

from starfold.support.text import one_line


def progress(description: str, total: int | None = None, unit: str = "it") -> Any:
    """A tqdm bar on standard error; use it in a ``with`` block and call its ``update``."""
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=unit, disable=None, leave=False)


def announce(message: str) -> None:
    """Say on a terminal that slow work, of unknown length, begins."""
    if sys.stderr.isatty():
        note(message)


def note(message: str) -> None:
    """Print one line, over any bar that is showing."""
    erase = "\r\x1b[K" if sys.stderr.isatty() and "tqdm" in sys.modules else ""
    print(f"{erase}starfold: {one_line(message)}", file=sys.stderr)
