"""A solution as a FITS world coordinate system: a tangent plane, with SIP terms for any distortion."""

import math
from pathlib import Path

import numpy as np
from astropy.io import fits

from starfold.camera import Camera
from starfold.sky import attitude
from starfold.solution import Solution
from starfold.support.storage import atomic

#: Powers of r² in the series that undoes the distortion. Four make SIP's order 9, the most that it allows.
_TERMS = 4


def write_wcs(path: Path, solution: Solution, *, flipped: bool = False) -> None:
    """Write a header with no data. It describes the file's own rows, which ``flipped`` says ran backwards."""
    matrix, camera = solution.matrix, solution.camera
    assert matrix is not None and camera is not None
    ra_deg, dec_deg, _ = attitude.to_pointing(matrix)
    steps_deg = np.degrees(
        np.array(attitude.east_and_north(ra_deg, dec_deg)) @ matrix[:2].T / camera.focal_px
    )
    steps_deg[:, 1] *= -1 if flipped else 1
    # Two empty axes, since astropy warns of a header that has fewer axes than its WCS.
    unit = fits.PrimaryHDU(np.empty((0, 0), np.uint8))
    header = unit.header
    # LONPOLE's default changes at the north pole itself.
    header.update(WCSAXES=2, RADESYS="ICRS", LONPOLE=180.0, IMAGEW=camera.width, IMAGEH=camera.height)
    for axis, (name, value) in enumerate((("RA--", ra_deg), ("DEC-", dec_deg))):
        n = axis + 1
        header[f"CTYPE{n}"] = f"{name}-TAN-SIP" if camera.distortion else f"{name}-TAN"
        header[f"CUNIT{n}"] = "deg"
        header[f"CRVAL{n}"] = value
        header[f"CRPIX{n}"] = camera.centre[axis] + 1
        header[f"CD{n}_1"], header[f"CD{n}_2"] = steps_deg[axis]
    if camera.distortion:
        header.update(_sip_cards("A", "B", _undistortion(camera), camera))
        header.update(_sip_cards("AP", "BP", [camera.distortion], camera))
    with atomic(path) as scratch, scratch.open("wb") as file:
        unit.writeto(file)


def _undistortion(camera: Camera) -> list[float]:
    """The series ``c`` for which ``ideal = seen * (1 + c[0] * r**2 + c[1] * r**4 + ...)``."""
    seen = np.linspace(0, 1, 100)
    along_x = np.outer(seen * camera.half_diagonal_px, (1, 0))
    vectors = camera.unproject(along_x + camera.centre)
    ideal = vectors[:, 0] / vectors[:, 2] * camera.focal_px / camera.half_diagonal_px
    powers = seen[:, None] ** (2 * np.arange(1, _TERMS + 1) + 1)
    return list(np.linalg.lstsq(powers, ideal - seen)[0])


def _sip_cards(x_name: str, y_name: str, series: list[float], camera: Camera) -> dict[str, float]:
    """Expand a radial series into powers of x and y."""
    cards: dict[str, float] = {f"{name}_ORDER": 2 * len(series) + 1 for name in (x_name, y_name)}
    for n, coefficient in enumerate(series, 1):
        for k in range(n + 1):
            term = coefficient * math.comb(n, k) / camera.half_diagonal_px ** (2 * n)
            cards[f"{x_name}_{2 * k + 1}_{2 * (n - k)}"] = term
            cards[f"{y_name}_{2 * k}_{2 * (n - k) + 1}"] = term
    return cards
