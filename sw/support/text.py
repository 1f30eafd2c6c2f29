"""Values to and from text: dates as they are typed, file names made safe to show, and angles."""

import re
import unicodedata
import warnings
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

DAY_S = 86_400.0
#: The step of a ``datetime``.
FINEST_S = 1e-6
_NO_TIME = "is not a time such as 2025-03-31T22:15:00"
#: astropy reads no zone, and does not tell how many digits it read.
_TIME = re.compile(
    r"(?P<stamp>[-\d]{8,10}(?P<minutes>[T ]\d\d?:\d\d(?P<seconds>:(?:[0-5]\d|60)(?:\.(?P<decimals>\d+))?)?)?)"
    r" ?(?P<zone>Z|UTC?|GMT|(?(minutes)(?P<sign>[-+])(?P<east>[01]\d)(?::?(?P<east_minutes>[0-5]\d))?))?",
    re.ASCII,
)
#: What ``TIMESYS`` calls each time scale, with astropy's name for it and the seconds by which it lags that.
#: UT1 is within a second of UTC.
SCALES = {
    **dict.fromkeys(("UTC", "UT", "UT1", "GMT"), ("utc", 0)),
    **dict.fromkeys(("TT", "TDT", "ET"), ("tt", 0)),
    **dict.fromkeys(("TAI", "IAT"), ("tai", 0)),
    **{name: (name.lower(), 0) for name in ("TDB", "TCG", "TCB")},
    "GPS": ("tai", 19),
}


class StatedTime(NamedTuple):
    """A time in UTC, and the step of its last digit. A date alone is its midnight, with a step of a day."""

    date: datetime
    resolution_s: float


def parse_date(text: str) -> datetime:
    return parse_time(text).date


def parse_time(text: str, scale: str = "UTC") -> StatedTime:
    """An ISO 8601 date or time, in one of the ``SCALES`` unless it names a zone.

    The ``ValueError`` for any other text ends a sentence that starts with the text.
    """
    found = _TIME.fullmatch(text.strip().upper().replace(",", "."))
    if not found:
        raise ValueError(_NO_TIME)
    if not found["minutes"]:
        # No scale is a day from UTC, and a midnight must not slip into the day before.
        return StatedTime(to_utc(found["stamp"], "isot", "UTC"), DAY_S)
    if found["zone"] and SCALES[scale] != SCALES["UTC"]:
        raise ValueError(f"names a zone, but the time scale is {scale}")
    east = timedelta(hours=int(found["east"] or 0), minutes=int(found["east_minutes"] or 0))
    date = to_utc(found["stamp"].replace(" ", "T"), "isot", scale, -east if found["sign"] == "-" else east)
    step_s = max(10.0 ** -len(found["decimals"] or ""), FINEST_S) if found["seconds"] else 60.0
    return StatedTime(date, step_s)


def to_utc(value: str, form: str, scale: str, east: timedelta = timedelta()) -> datetime:
    """A time in one of astropy's formats, on a clock that is ``east`` ahead of one of the ``SCALES``."""
    # These take half a second to load, which a command with no date is spared.
    from astropy.time import Time, TimeDelta
    from astropy.utils import iers

    name, lag_s = SCALES[scale]
    # astropy 7 would fetch a newer list of leap seconds, and all warn of years beyond the list.
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):
        try:
            time = Time(value, format=form, scale=name)
            utc = (time + TimeDelta(lag_s, format="sec") if lag_s else time).utc
            date: datetime = utc.to_datetime(UTC, leap_second_strict="silent") - east
        except (ValueError, OverflowError) as error:
            raise ValueError(_NO_TIME) from error
        if utc.ymdhms.second >= 60:
            raise ValueError("is within a leap second, which the frames' clock does not count")
    return date


def describe_pointing(ra_deg: float, dec_deg: float, roll_deg: float) -> str:
    # Rounding comes first, so that no angle is shown as 360.
    return f"RA {round(ra_deg, 5) % 360:.5f}  Dec {dec_deg:+.5f}  roll {round(roll_deg, 4) % 360:.4f} deg"


def one_line(text: str) -> str:
    """Spell out line breaks, a terminal's control codes and bytes that are not text."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else c.encode("unicode_escape").decode()
        for c in text
    )


def as_cell(text: str) -> str:
    """Text for a CSV. A leading apostrophe keeps a spreadsheet from running a file's name as a formula."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
