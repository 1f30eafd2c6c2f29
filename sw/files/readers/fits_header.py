"""What a FITS header says of the field of view, the time and the order of the rows."""

import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from string import ascii_uppercase
from typing import Any

import erfa
from astropy.io import fits

from starfold.camera import fov_for_focal
from starfold.files.stored import Details, StatedField
from starfold.support.text import parse_date

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_DAY = timedelta(days=1)
#: What capture programs call the arcseconds per pixel.
_SCALE_KEYS = ("PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1")
#: Fields that differ by less than this share are one to the decoder.
_SAME_FIELD = 0.02
_LONGITUDES, _LATITUDES = ("RA", "GLON", "ELON"), ("DEC", "GLAT", "ELAT")
_UNITS_DEG = {"arcsec": 1 / 3600, "arcmin": 1 / 60, "mas": 1 / 3_600_000, "rad": math.degrees(1)}
#: The seconds by which each uniform time scale is ahead of TAI. TDB strays from TT by under 2 ms.
_AHEAD_OF_TAI_S = {"TAI": 0.0, "IAT": 0.0, "GPS": -19.0, **dict.fromkeys(("TT", "TDT", "ET", "TDB"), 32.184)}
#: The scales that drift, with the step that takes each to one of those.
_DRIFTING = {"TCG": erfa.tcgtt, "TCB": erfa.tcbtdb}


def details(header: fits.Header, width: int) -> Details:
    scale_deg, is_mirrored = _plate(header)
    order = text(header, "ROWORDER").upper()
    date, is_start = _date(header)
    exposures = (number(header, key) for key in ("EXPTIME", "EXPOSURE", "XPOSURE"))
    return Details(
        fields=_fields(header, width, scale_deg),
        date=date,
        date_is_start=is_start,
        exposure_s=next((seconds for seconds in exposures if 0 < seconds < 1e6), None),
        is_bottom_up=order == "BOTTOM-UP",
        seems_mirrored=is_mirrored and order not in ("BOTTOM-UP", "TOP-DOWN"),
    )


def _fields(header: fits.Header, width: int, plate_scale_deg: float) -> tuple[StatedField, ...]:
    scales_deg = {"the WCS": plate_scale_deg}
    if 0 < (fov_deg := number(header, "FOV")) < 180:
        scales_deg["FOV"] = math.degrees(math.tan(math.radians(fov_deg) / 2)) * 2 / width
    scales_deg |= {key: number(header, key) / 3600 for key in _SCALE_KEYS}
    if (focal_mm := number(header, "FOCALLEN")) > 0:
        # XPIXSZ includes the binning, and PIXSIZE1 does not.
        binned_um = number(header, "PIXSIZE1") * number(header, "XBINNING", 1)
        for key, pixel_um in (("XPIXSZ", number(header, "XPIXSZ")), ("PIXSIZE1", binned_um)):
            scales_deg[f"FOCALLEN with {key}"] = math.degrees(pixel_um / 1000 / focal_mm)
    # Last, since programs disagree on whether it includes the binning.
    scales_deg["SCALE"] = number(header, "SCALE") / 3600
    fields: list[StatedField] = []
    for source, scale_deg in scales_deg.items():
        if 1e-9 < scale_deg < 180:
            fov_deg = fov_for_focal(width, 1 / math.radians(scale_deg))
            if all(abs(fov_deg / field.fov_deg - 1) > _SAME_FIELD for field in fields):
                fields.append(StatedField(fov_deg, source))
    return tuple(fields)


def _plate(header: fits.Header) -> tuple[float, bool]:
    """A step along a row in degrees, and whether the sky is mirrored, by the first celestial WCS."""
    for letter in ("", *ascii_uppercase):
        axis = text(header, f"CTYPE1{letter}").upper()
        if axis.startswith(_LONGITUDES + _LATITUDES):
            (a, b), (c, d) = _steps_deg(header, letter)
            if a or c:
                # With row 0 at the top and north up, both east and north fall as x and y grow.
                return math.hypot(a, c), (a * d - b * c) * (-1 if axis.startswith(_LATITUDES) else 1) < 0
    (a, _), (c, _) = _steps_deg(header, "")
    # Programs with no plate solution write steps of 1, or of microns, on nameless axes.
    return math.hypot(a, c) if not text(header, "CTYPE1") and math.hypot(a, c) < 0.5 else 0.0, False


def _steps_deg(header: fits.Header, letter: str) -> list[list[float]]:
    """The ``CD`` matrix, in whichever form it is given, with zeros where it is not."""
    axes = (1, 2)
    steps = [[number(header, f"CD{i}_{j}{letter}") for j in axes] for i in axes]
    if not any(map(any, steps)):
        unit = float(any(f"PC{i}_{j}{letter}" in header for i in axes for j in axes))
        steps = [
            [
                number(header, f"CDELT{i}{letter}", unit) * number(header, f"PC{i}_{j}{letter}", i == j)
                for j in axes
            ]
            for i in axes
        ]
    unit_deg = _UNITS_DEG.get(text(header, f"CUNIT1{letter}").lower(), 1)
    return [[step * unit_deg for step in row] for row in steps]


def _date(header: fits.Header) -> tuple[datetime | None, bool]:
    """The middle of the exposure in UTC, or failing that its start, and whether it is the start."""
    middle, start, end = (_moment(header, name) for name in ("AVG", "BEG", "END"))
    start = start or _moment(header, "OBS")
    if not middle and start and end and end >= start:
        middle = start + (end - start) / 2
    if date := middle or start:
        with suppress(OverflowError, ValueError):
            return _to_utc(date, text(header, "TIMESYS").upper()), not middle
    with suppress(ValueError):
        return parse_date(text(header, "DATE-OBS")), False
    return None, False


def _moment(header: fits.Header, name: str) -> datetime | None:
    """A date with its time of day, from ``DATE-name`` and any ``TIME-name``, or from ``MJD-name``."""
    date = text(header, f"DATE-{name}")
    with suppress(ValueError):
        return parse_date(date if ":" in date else f"{date}T{text(header, f'TIME-{name}')}")
    with suppress(OverflowError):
        if days := number(header, f"MJD-{name}"):
            return _MJD_ZERO + days * _DAY
    return None


def _to_utc(date: datetime, scale: str) -> datetime:
    """A scale that is not listed, such as UT1 or GMT, is within a second of UTC."""
    if scale in _DRIFTING:
        days = (date - _MJD_ZERO) / _DAY
        date, scale = date + (float(_DRIFTING[scale](erfa.DJM0, days)[1]) - days) * _DAY, "TT"
    if scale not in _AHEAD_OF_TAI_S:
        return date
    date = tai = date - timedelta(seconds=_AHEAD_OF_TAI_S[scale])
    # The leap seconds are listed by the date in UTC, which the first pass finds.
    for _ in range(2):
        date = tai - timedelta(seconds=float(erfa.dat(date.year, date.month, date.day, 0.0)))
    return date


def value(header: fits.Header, key: str) -> Any:
    try:
        return header.get(key)
    except fits.VerifyError:
        return None


def text(header: fits.Header, key: str) -> str:
    return str(value(header, key) or "").strip()


def number(header: fits.Header, key: str, default: float = 0.0) -> float:
    try:
        found = float(str(value(header, key)))
    except ValueError:
        return default
    return found if math.isfinite(found) else default
