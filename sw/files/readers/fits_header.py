"""What a FITS header says of the field of view, the planes and the order of the rows."""

import math
from dataclasses import replace
from string import ascii_uppercase

import numpy as np
from astropy.io import fits

from starfold.camera import fov_for_focal
from starfold.files.readers.fits_cards import number, text
from starfold.files.readers.fits_time import timing
from starfold.files.stored import Details, Planes, StatedField

#: What capture programs call the arcseconds per pixel.
_SCALE_KEYS = ("PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1")
#: Fields that differ by less than this share are one to the decoder.
_SAME_FIELD = 0.02
_LONGITUDES, _LATITUDES = ("RA", "GLON", "ELON"), ("DEC", "GLAT", "ELAT")
_STEP_KEYS = ("CDELT1", "CDELT2", *(f"{form}{i}_{j}" for form in ("CD", "PC") for i in "12" for j in "12"))
_TIME_AXES = ("TIME", "UTC", "TAI", "TT", "TDB", "GPS", "MJD", "JD", "FRAME")


def details(header: fits.Header, width: int, *, is_cube: bool) -> Details:
    scale_deg, is_mirrored = _plate(header)
    order = text(header, "ROWORDER").upper()
    return replace(
        timing(header, is_cube=is_cube),
        fields=_fields(header, width, scale_deg),
        is_bottom_up=order == "BOTTOM-UP",
        seems_mirrored=is_mirrored and order not in ("BOTTOM-UP", "TOP-DOWN"),
    )


def planes(header: fits.Header, axis: int) -> Planes | None:
    """What the header says lies along an axis, which FITS counts from 1."""
    kind = text(header, f"CTYPE{axis}").upper()
    if kind.startswith(_TIME_AXES) or text(header, f"CUNIT{axis}") in ("s", "ms"):
        return "frames"
    return "colour" if "RGB" in kind + text(header, "COLORSPC").upper() else None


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
        if axis.startswith(_LONGITUDES + _LATITUDES) and (plate := _steps(header, letter))[0]:
            # With row 0 at the top and north up, both east and north fall as x and y grow.
            return plate[0], plate[1] * (-1 if axis.startswith(_LATITUDES) else 1) < 0
    step_deg = 0.0 if text(header, "CTYPE1") else _steps(header, "")[0]
    # Programs with no plate solution write steps of 1, or of microns, on nameless axes.
    return step_deg if step_deg < 0.5 else 0.0, False


def _steps(header: fits.Header, letter: str) -> tuple[float, float]:
    """A WCS's step along a row in degrees, and its matrix's determinant; zeros if it has none.

    astropy gets only the linear terms, so that it cannot refuse a projection that we do not need.
    """
    cards = {key: number(header, key + letter) for key in _STEP_KEYS if key + letter in header}
    if not any(cards.values()):
        return 0.0, 0.0
    from astropy.wcs import WCS

    try:
        wcs = WCS(fits.Header({"WCSAXES": 2, "CUNIT1": text(header, f"CUNIT1{letter}") or "deg", **cards}))
        matrix = wcs.pixel_scale_matrix * wcs.wcs.cunit[0].to("deg")
    except ValueError:
        return 0.0, 0.0
    return math.hypot(*matrix[:, 0]), float(np.linalg.det(matrix))
