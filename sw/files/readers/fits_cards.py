"""The values of a FITS header's cards, also of those that break the standard."""

import math
import re
from typing import Any

from astropy.io import fits


def value(header: fits.Header, key: str) -> Any:
    """astropy makes text of a value that it cannot parse, such as ``0,5``."""
    if key not in header:
        return None
    header.cards[key].verify("silentfix+ignore")
    try:
        return header[key]
    except fits.VerifyError:
        return header.cards[key].image[9:]


def text(header: fits.Header, key: str) -> str:
    """The value, or nothing if it is absent or blank. A number has the digits that the card gives it."""
    found = value(header, key)
    # A slash starts the comment, but whoever wrote 1/30 did not mean 1.
    if type(found) in (int, float) and (digits := re.search(r"= *([^ /]+(/\d+)?)", header.cards[key].image)):
        return digits[1].upper().replace("D", "E")
    return "" if found is None else str(found).strip()


def number(header: fits.Header, key: str, default: float = 0.0) -> float:
    try:
        found = float(text(header, key))
    except ValueError:
        return default
    return found if math.isfinite(found) else default


def quote(header: fits.Header, key: str) -> str:
    """The card, for a message."""
    found = text(header, key)[:70]
    return f"{key} = {found!a}" if isinstance(value(header, key), str) else f"{key} = {found}"
