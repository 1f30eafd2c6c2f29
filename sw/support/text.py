"""Values to and from text: dates as they are typed, file names made safe to show, and angles."""

import unicodedata
from datetime import UTC, datetime
from typing import NamedTuple


class StatedTime(NamedTuple):
    """A time in UTC, and the step of its last digit. A date alone is its midnight, with a step of a day."""

    date: datetime
    resolution_s: float


def parse_time(text: str) -> StatedTime:
    return StatedTime(parse_date(text), {0: 86_400.0, 1: 60.0}.get(text.count(":"), 1.0))


def parse_date(text: str) -> datetime:
    """An ISO 8601 date or time as UTC, which it is taken to be unless it names a zone."""
    found = datetime.fromisoformat(text.strip().upper())
    try:
        return found.astimezone(UTC) if found.tzinfo else found.replace(tzinfo=UTC)
    except OverflowError as error:
        raise ValueError(error) from error


def describe_pointing(ra_deg: float, dec_deg: float, roll_deg: float) -> str:
    # Rounding comes first, so that no angle is shown as 360.
    return f"RA {round(ra_deg, 5) % 360:.5f}  Dec {dec_deg:+.5f}  roll {round(roll_deg, 4) % 360:.4f} deg"


def one_line(text: str) -> str:
    """Spell out line breaks, a terminal's control codes and bytes that are not text."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else c.encode("unicode_escape").decode()
        for c in text
    )
