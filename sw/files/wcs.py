"""A solution as a FITS world coordinate system: a tangent plane, with SIP polynomials for all that is not."""

import math
from pathlib import Path

import numpy as np
from astropy.io import fits

from starfold.sky import aberration, attitude
from starfold.solution import Solution
from starfold.support.arrays import Floats
from starfold.support.seals import Kind, sealed

#: A polynomial's order rises until it misses by less than this many pixels, or is the most that SIP allows.
_CLOSE_PX, _HIGHEST_ORDER = 0.002, 9
#: The polynomials are fitted at so many points along each side, which crowd at its ends as Chebyshev's do.
_POINTS = 31
#: A slide of the rows is fitted to no fewer stars than this, with so many rounds of new weights.
_FEWEST_STARS, _REWEIGHTINGS = 5, 10


def write_wcs(path: Path, solution: Solution, *, flipped: bool = False) -> float:
    """Write a header with no data, and return the most by which it misses the solution, in pixels.

    It describes the file's own rows, which ``flipped`` says ran backwards.
    """
    camera = solution.camera
    assert camera is not None
    side = np.cos(np.linspace(0, math.pi, _POINTS)) / 2
    offsets = np.stack(np.meshgrid(side * camera.width, side * camera.height), axis=-1).reshape(-1, 2)
    steps = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    sky = _sky(solution, np.r_[steps, offsets] * (1, -1 if flipped else 1) + camera.centre)
    x, y, z = sky[0]
    ra_deg, dec_deg = (
        math.degrees(math.atan2(y, x)) % 360 % 360,
        math.degrees(math.atan2(z, math.hypot(x, y))),
    )
    plane_deg = np.degrees(
        sky @ np.transpose(attitude.east_and_north(ra_deg, dec_deg)) / (sky @ sky[0])[:, None]
    )
    steps_deg = (plane_deg[1:3] - plane_deg[3:5]).T / 2
    ideal = plane_deg[len(steps) :] @ np.linalg.inv(steps_deg).T
    cards, miss_px = {}, float(abs(ideal - offsets).max())
    if miss_px > _CLOSE_PX:
        forwards, miss_px = _sip_cards("A", "B", offsets, ideal)
        cards = forwards | _sip_cards("AP", "BP", ideal, offsets)[0]
    # Two empty axes, since astropy warns of a header that has fewer axes than its WCS.
    unit = fits.PrimaryHDU(np.empty((0, 0), np.uint8))
    header = unit.header
    # LONPOLE's default changes at the north pole itself.
    header.update(WCSAXES=2, RADESYS="ICRS", LONPOLE=180.0, IMAGEW=camera.width, IMAGEH=camera.height)
    for axis, (name, value) in enumerate((("RA--", ra_deg), ("DEC-", dec_deg))):
        n = axis + 1
        header[f"CTYPE{n}"] = f"{name}-TAN-SIP" if cards else f"{name}-TAN"
        header[f"CUNIT{n}"] = "deg"
        header[f"CRVAL{n}"] = value
        header[f"CRPIX{n}"] = camera.centre[axis] + 1
        header[f"CD{n}_1"], header[f"CD{n}_2"] = steps_deg[axis]
    header.update(cards)
    header["CREATOR"] = Kind.WCS.blank
    with sealed(path, Kind.WCS) as scratch, scratch.open("wb") as file:
        unit.writeto(file)
    return miss_px


def _sky(solution: Solution, pixels: Floats) -> Floats:
    """The catalogue's direction of a star that is seen at each pixel."""
    assert solution.matrix is not None and solution.camera is not None
    vectors: Floats = solution.camera.unproject(_unslid(solution, pixels)) @ solution.matrix
    return aberration.catalogued(vectors, solution.observer_km_s) if solution.observer_km_s else vectors


def _unslid(solution: Solution, pixels: Floats) -> Floats:
    """Undo what slid this one frame's rows, a shear or a rolling shutter, as its stars' pixels show."""
    camera, stars = solution.camera, solution.stars
    if camera is None or solution.matrix is None or len(stars) < _FEWEST_STARS:
        return pixels

    def basis(points: Floats) -> Floats:
        x, y = ((points - camera.centre) / camera.half_diagonal_px).T
        return np.column_stack([y, y * x, y * y])

    places, angles = np.hsplit(np.array([(star.x, star.y, star.ra_deg, star.dec_deg) for star in stars]), 2)
    vectors = aberration.apparent(attitude.unit_vectors(*angles.T), solution.observer_km_s or (0, 0, 0))
    slides = camera.project(vectors @ solution.matrix.T) - places
    # A star that is merged with a neighbour lies off its own place, and must not count.
    weights = np.ones((len(stars), 1))
    for _ in range(_REWEIGHTINGS):
        terms = np.linalg.lstsq(weights * basis(places), weights * slides)[0]
        misses = np.linalg.norm(basis(places) @ terms - slides, axis=1, keepdims=True)
        weights = 1 / np.sqrt(misses + _CLOSE_PX)
    is_slid = np.median(misses) + _CLOSE_PX < np.median(np.hypot(*slides.T)) / 4
    return np.asarray(pixels + basis(pixels) @ terms) if is_slid else pixels


def _sip_cards(x_name: str, y_name: str, source: Floats, target: Floats) -> tuple[dict[str, float], float]:
    """Polynomials that add to each source point what takes it to its target, and their worst miss."""
    unit = abs(source).max(axis=0)
    for order in range(2, _HIGHEST_ORDER + 1):
        powers = np.array([(p, q) for p in range(order + 1) for q in range(order + 1 - p) if p + q > 1])
        basis = ((source / unit)[:, None] ** powers).prod(axis=2)
        weights = np.linalg.lstsq(basis, target - source)[0]
        if (miss_px := float(abs(source + basis @ weights - target).max())) < _CLOSE_PX:
            break
    cards: dict[str, float] = {}
    for name, column in zip((x_name, y_name), weights.T / (unit**powers).prod(axis=1), strict=True):
        cards[f"{name}_ORDER"] = order
        cards |= {f"{name}_{p}_{q}": float(value) for (p, q), value in zip(powers, column, strict=True)}
    return cards, miss_px
