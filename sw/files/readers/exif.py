"""What a photo's EXIF tags say of the lens, the exposure and the time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from starfold.camera import fov_for_focal
from starfold.files.stored import Details
from starfold.support.text import DAY_S, parse_time

_FILM_DIAGONAL_MM = math.hypot(36, 24)
#: The millimetres in each ``FocalPlaneResolutionUnit``. Inches are the default.
_UNITS_MM = {3: 10.0, 4: 1.0, 5: 0.001}


def details(tags: Mapping[str, Any], width: int, height: int) -> Details:
    """``tags`` go by name. A focal length is rounded and survives cropping, so it gives only a guess."""
    focal_px = _number(tags, "FocalLengthIn35mmFilm") * math.hypot(width, height) / _FILM_DIAGONAL_MM
    if not focal_px:
        unit_mm = _UNITS_MM.get(int(_number(tags, "FocalPlaneResolutionUnit")), 25.4)
        focal_px = _number(tags, "FocalLength") * _number(tags, "FocalPlaneXResolution") / unit_mm
        # The resolution is that of the picture as it was taken, which may since have been shrunk or turned.
        names = ("PixelXDimension", "PixelYDimension", "ExifImageWidth", "ExifImageHeight")
        if taken := max(_number(tags, name) for name in names):
            focal_px *= max(width, height) / taken
    exposure_s, stated = _number(tags, "ExposureTime") or None, tags.get("ExposureTime")
    is_unread = stated is not None and not exposure_s
    return replace(
        _taken(tags),
        fov_guess_deg=fov_for_focal(width, focal_px) if focal_px >= 1 else None,
        exposure_s=exposure_s,
        exposure_fault=f"ExposureTime = {stated!a:.40} is not a length of time" if is_unread else None,
    )


def _taken(tags: Mapping[str, Any]) -> Details:
    """A camera's clock shows local time, so without its zone it gives only the day."""
    names = ("DateTimeOriginal", "SubsecTimeOriginal", "OffsetTimeOriginal")
    # The standard fills what is unknown with spaces, and cameras with zeros.
    stamp, decimals, zone = (str(tags.get(name, "")).strip(" :\0") for name in names)
    if not stamp.strip("0: "):
        return Details()
    try:
        time = parse_time(stamp.replace(":", "-", 2) + (decimals and f".{decimals}") + zone)
    except ValueError:
        stated = ", ".join(f"{name} = {tags[name]!a:.40}" for name in names if name in tags)
        return Details(date_fault=f"{stated} is not a time such as 2025:03:31 22:15:00")
    if zone:
        return Details(date=time.date, date_is_start=True, date_resolution_s=time.resolution_s)
    return Details(date=time.date.replace(hour=0, minute=0, second=0, microsecond=0), date_resolution_s=DAY_S)


def _number(tags: Mapping[str, Any], name: str) -> float:
    """A tag's value if it is a positive number or fraction, and otherwise 0."""
    value = tags.get(name, 0)
    try:
        number = float(value[0] / value[1] if isinstance(value, tuple) else value)
    except (ArithmeticError, IndexError, TypeError, ValueError):
        return 0.0
    return number if 0 < number < 1e9 else 0.0
