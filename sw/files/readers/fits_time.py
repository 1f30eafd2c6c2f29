"""When a FITS picture was taken, and for how long, or else which key cannot be read."""

import re
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

from astropy import units
from astropy.io import fits

from starfold.files.readers.fits_cards import quote, text
from starfold.files.stored import Details
from starfold.support.text import DAY_S, FINEST_S, SCALES, StatedTime, parse_time, to_utc

#: The keys that give each moment of the exposure, best first.
_KEYS = {
    "middle": ("DATE-AVG", "TIME-AVG", "MJD-AVG", "JD-AVG"),
    "start": (
        *("DATE-BEG", "TIME-BEG", "DATE-OBS", "DATE_OBS", "TIME-OBS", "TIME_OBS"),
        *("UT-START", "UTSTART", "UTC-OBS", "UT-OBS", "UT", "UTC"),
        *("MJD-BEG", "MJD-OBS", "JD-OBS", "MJD", "JD"),
    ),
    "end": ("DATE-END", "TIME-END", "MJD-END", "JD-END"),
}
#: Programs differ on the moment that a key such as ``JD`` or ``UT`` gives, and say so in its comment.
_MOMENT = re.compile(r"\b(?:(?P<start>start|begin)|(?P<middle>mid(?!night)|cent[er])|(?P<end>end\b))", re.I)
#: A date outside these is a program's placeholder, or a count of days from another origin.
_YEARS = range(1870, 2200)
_EXPOSURE_KEYS = ("EXPTIME", "EXPOSURE", "XPOSURE")
_LONGEST_EXPOSURE_S = 1e6
_UNIT = r"(?:milli|micro|nano|[mun])?[- ]?s(?:ec(?:ond)?s?)?|min(?:ute)?s?|hours?"


class _Reading(NamedTuple):
    key: str
    moment: str
    time: StatedTime


def timing(header: fits.Header, *, is_cube: bool) -> Details:
    """The date and the exposure. A cube's middle and end are not those of its first frame."""
    exposure_s, exposure_fault = _exposure(header)
    faults: list[str] = []
    readings = list(_readings(header, faults))
    days = [each for each in readings if each.time.resolution_s >= DAY_S]
    timed = {each.moment: each for each in reversed(readings) if each not in days}
    middle, start, end = (timed.get(moment) for moment in _KEYS)
    time, is_start = None, False
    if middle and not is_cube:
        time = middle.time
    elif start and end and end.time.date > start.time.date and not is_cube:
        step_s = max(start.time.resolution_s, end.time.resolution_s)
        time = StatedTime(start.time.date + (end.time.date - start.time.date) / 2, step_s)
    elif start:
        time, is_start = start.time, True
    elif end and exposure_s and not is_cube:
        time = end.time._replace(date=end.time.date - timedelta(seconds=exposure_s / 2))
    elif other := middle or end:
        faults.append(f"{other.key} gives only the {other.moment} of the {'cube' if is_cube else 'exposure'}")
    # The day may be a local one, or that of the evening.
    if time and days and abs(time.date - days[0].time.date) > timedelta(days=2):
        both = " and ".join(quote(header, each.key) for each in (days[0], *timed.values()))
        return Details(date_fault=f"{both} disagree", exposure_s=exposure_s, exposure_fault=exposure_fault)
    fault = faults[0] if faults and not time else None
    if not time and readings:
        day = (days or readings)[0].time.date
        time = StatedTime(day.replace(hour=0, minute=0, second=0, microsecond=0), DAY_S)
    return Details(
        date=time.date if time else None,
        date_is_start=is_start,
        date_resolution_s=time.resolution_s if time else 0.0,
        date_fault=fault,
        exposure_s=exposure_s,
        exposure_fault=exposure_fault,
    )


def _readings(header: fits.Header, faults: list[str]) -> Iterator[_Reading]:
    """The days, and the best time of each moment's keys. Those that cannot be read add to ``faults``."""
    for moment, keys in _KEYS.items():
        stated = [key for key in keys if text(header, key)]
        clocks = [key for key in stated if not key.startswith("DATE") and "JD" not in key]
        day = ""
        for key in stated:
            try:
                time = _time(header, key, day if key in clocks else None)
            except ValueError as error:
                faults.append(f"{quote(header, key)} {error}")
                continue
            if key.startswith("DATE"):
                day = re.split("[T ]", text(header, key).upper())[0]
                # Some programs fill out a date with zeros, and give the time beside it.
                if clocks and not text(header, key)[len(day) + 1 :].strip("0:.Z"):
                    time = time._replace(resolution_s=DAY_S)
            said = _MOMENT.search(header.comments[key]) if moment == "start" else None
            yield _Reading(key, (said and said.lastgroup) or moment, time)
            if time.resolution_s < DAY_S:
                break


def _time(header: fits.Header, key: str, day: str | None) -> StatedTime:
    """``day`` is given for a key that holds a time of day, and is empty if the header has none."""
    stated, comment = text(header, key), header.comments[key]
    scale = "UTC" if key.startswith("UT") else text(header, "TIMESYS").upper().partition("(")[0] or "UTC"
    if scale not in SCALES:
        raise ValueError(f"is in a time scale that starfold does not know, {quote(header, 'TIMESYS')}")
    has_zone = re.search(r":.*[-+A-Z]", stated) or re.search(r"\bUTC?\b", comment)
    if re.search(r"\blocal\b", comment, re.I) and not has_zone:
        raise ValueError("is a local time, by its comment, and names no zone")
    if re.search(r"\b(helio|bary)", comment, re.I):
        raise ValueError("is not the time at the camera, by its comment")
    if "JD" in key:
        time = _julian(stated, key, scale)
    elif day is None or re.match(r"\d{4}-", stated):
        time = parse_time(stated, scale)
    elif not day:
        raise ValueError("has no date beside it")
    else:
        try:
            time = parse_time(f"{day}T{stated}", scale)
        except ValueError as error:
            raise ValueError(str(error).replace("2025-03-31T", "")) from error
    if time.date.year not in _YEARS:
        raise ValueError(f"is in the year {time.date.year}")
    return time


def _julian(stated: str, key: str, scale: str) -> StatedTime:
    is_modified = key.startswith("MJD")
    try:
        days = Decimal(stated)
        step_s = DAY_S * 10.0 ** int(days.as_tuple().exponent)
        # WCSLIB, among others, makes a midnight of a date with no time.
        if step_s >= DAY_S or days % 1 == (0 if is_modified else 0.5):
            scale, step_s = "UTC", DAY_S
        return StatedTime(to_utc(stated, "mjd" if is_modified else "jd", scale), max(step_s, FINEST_S))
    except (ArithmeticError, ValueError) as error:
        example = "60765.92708" if is_modified else "2460766.42708"
        raise ValueError(f"is not a count of days such as {example}") from error


def _exposure(header: fits.Header) -> tuple[float | None, str | None]:
    """The first exposure that can be read, or else what is wrong with the first that is there."""
    fault = None
    for key in filter(lambda key: text(header, key), _EXPOSURE_KEYS):
        try:
            return _seconds(header, key), None
        except ValueError as error:
            fault = fault or f"{quote(header, key)} {error}"
    return None, fault


def _seconds(header: fits.Header, key: str) -> float:
    found = re.fullmatch(rf"(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *({_UNIT})?", text(header, key).lower())
    if not found:
        raise ValueError("is not a length of time such as 0.5")
    comment = header.comments[key].lower()
    # The standard puts a unit in brackets at the start of the comment. Many programs say it in words.
    patterns = (r"^\[(.*?)\]", rf"(?:^|[(\[])({_UNIT})(?:$|[)\]])", rf"\bin ({_UNIT})\b")
    named = next((said[1] for pattern in patterns if (said := re.search(pattern, comment))), "")
    unit = found[2] or named or (key == "XPOSURE" and text(header, "TIMEUNIT").lower())
    mentioned = {_unit_s(word) for word in re.findall(rf"\b(?:{_UNIT})\b", comment)}
    unit_s = _unit_s(unit) if unit else None if mentioned - {1} else 1
    if unit_s is None:
        raise ValueError(f"has a unit that is not clear, by its comment {header.comments[key]!a}")
    if not 0 < (seconds := float(found[1]) * unit_s) < _LONGEST_EXPOSURE_S:
        raise ValueError("is no exposure that a picture can have")
    return seconds


def _unit_s(name: str) -> float | None:
    name = re.sub(r"sec(ond)?s?$", "second", re.sub(r"(?<=[a-z])[- ]", "", name.strip()))
    name = re.sub(r"^([mun])second$", r"\1s", name)
    name = re.sub(r"(min|minute|hour)s$", r"\1", name)
    try:
        return float(units.Unit(name).to(units.s))
    except (TypeError, ValueError):
        return None
