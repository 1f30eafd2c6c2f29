"""What a photo's EXIF tags say of the lens and the exposure."""

import math
from collections.abc import Mapping
from typing import Any

from starfold.camera import fov_for_focal
from starfold.files.stored import Details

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
    return Details(
        fov_guess_deg=fov_for_focal(width, focal_px) if focal_px >= 1 else None,
        exposure_s=_number(tags, "ExposureTime") or None,
    )


def _number(tags: Mapping[str, Any], name: str) -> float:
    """A tag's value if it is a positive number or fraction, and otherwise 0."""
    value = tags.get(name, 0)
    try:
        number = float(value[0] / value[1] if isinstance(value, tuple) else value)
    except (ArithmeticError, IndexError, TypeError, ValueError):
        return 0.0
    return number if 0 < number < 1e9 else 0.0
