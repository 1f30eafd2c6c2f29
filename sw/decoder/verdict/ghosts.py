"""Tell a pose from its ghosts.

Moving every star by one modulus changes nothing in that lane, so a pose can be far off and still match it
perfectly. Each other lane then has the stars a whole number of pixels away, which can be a single pixel, as
for a shift of 155 at moduli 26 and 31. So the lanes are compared with each other, star by star: for the true
pose they show the same flux at the same place. Whatever they share, such as a fault of the lens or of the
spot's model, drops out of the comparison.

Optics may have one detector a pixel off, and then it is the ghost on which the lanes agree. But a ghost also
has a strip along one edge, as wide as its shift, where it expects stars that were out of view.
"""

import math
from typing import NamedTuple

from starfold.decoder.fit.drawing import under
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import inline, kernel, routine
from starfold.decoder.pose import Lens
from starfold.decoder.robust import misfit2
from starfold.decoder.room import local
from starfold.decoder.simd import filled, load, totals, where
from starfold.decoder.spot.stamps import BY_X, BY_Y, SHARE
from starfold.decoder.verdict.brightest import FLUX_SCATTER
from starfold.support.arrays import Array

#: So many of the brightest stars are compared.
_STARS = 30
#: No two lanes are expected to agree better than this, as a share of the flux and in pixels.
_FLUX_FLOOR, _PLACE_FLOOR = 0.1, 0.12
#: An edge is empty at these log odds for its stars.
_EMPTY = -2.0
#: A star that is this far out of view still shows.
_SPILL_PX = 3.0
SHIFTS = tuple((x, y) for x in (-1.0, 0.0, 1.0) for y in (-1.0, 0.0, 1.0) if x or y)


class _Difference(NamedTuple):
    """A star's flux in two lanes, how far the second has it from the first, and the variances of those."""

    one: float
    two: float
    of_flux: float
    dx: float
    dy: float
    xx: float
    xy: float
    yy: float


def apart_px(frame: Frame) -> int:
    """The least shift that is none in the first lane, and one pixel in the second."""
    p, q = frame.folds.moduli[:2].tolist()
    return int(((pow(p, -1, q) + q // 2) % q - q // 2) * p)


def has_empty_edge(frame: Frame, fitted: Fit) -> bool:
    """Whether the stars are absent along an edge, in lanes that are not known to be aligned."""
    if frame.gated:
        return False
    width_px = abs(apart_px(frame)) - _SPILL_PX
    return (
        edge_lead(fitted.stars, fitted.pose.zero_point, frame.lens, width_px) < _EMPTY and not frame.is_exact
    )


@kernel
def edge_lead(stars: Array, zero_point: float, lens: Lens, width_px: float) -> float:
    """The log odds that the stars are there, in whichever edge's strip has the lowest."""
    left = right = top = bottom = 0.0
    for k in range(len(stars)):
        star, flux = stars[k], zero_point * stars[k].brightness
        if star.stop > star.start and star.flux_variance > 0:
            there = min(star.measured - flux, 0.0) ** 2 / (star.flux_variance + (FLUX_SCATTER * flux) ** 2)
            odds = 3 * math.log(_rarity(star.measured**2 / star.flux_variance) / _rarity(there))
            left, right = left + odds * (star.x < width_px), right + odds * (star.x > lens.width - width_px)
            top, bottom = top + odds * (star.y < width_px), bottom + odds * (star.y > lens.height - width_px)
    return min(left, right, top, bottom)


@routine
def lead(fitted: Fit) -> float:
    """The log odds that the lanes agree, against the likeliest way in which one of them shows a ghost."""
    least, leads = math.inf, local(2 + len(SHIFTS))
    for lane in range(1, len(fitted.folds.moduli)):
        # Against the stars' absence from either lane, and then against each shift.
        for k in range(len(leads)):
            leads[k] = 1.0
        for k in range(min(len(fitted.stars), _STARS)):
            if fitted.stars[k].seen:
                one, two, of_flux, dx, dy, xx, xy, yy = _compare(fitted, k, lane)
                agree = _rarity((two - one) ** 2 / (2 * of_flux))
                leads[0] *= _rarity(max(one, 0.0) ** 2 / of_flux) / agree
                leads[1] *= _rarity(max(two, 0.0) ** 2 / of_flux) / agree
                agree = _rarity(misfit2(xx, xy, yy, dx, dy))
                for place, (x, y) in enumerate(SHIFTS):
                    leads[2 + place] *= _rarity(misfit2(xx, xy, yy, dx - x, dy - y)) / agree
        for each in leads:
            least = least if each >= least else each
    return 3 * math.log(least)


@inline
def _compare(fitted: Fit, which: int, lane: int) -> _Difference:
    star, values, left = fitted.stars[which], fitted.stamps.values, fitted.residuals
    of_share = in_first = in_gap = of_x = of_xy = of_y = in_x = in_y = squares = pixels = filled(0.0)
    for k in range(star.start, star.stop):
        share, by_x, by_y = load(values, (k, SHARE)), load(values, (k, BY_X)), load(values, (k, BY_Y))
        here = under(left, fitted.buckets, k, 0, 0)
        gap = where(share > 0, under(left, fitted.buckets, k, lane, 0) - here, 0.0)
        of_share, in_first, in_gap = of_share + share * share, in_first + share * here, in_gap + share * gap
        of_x, of_xy, of_y = of_x + by_x * by_x, of_xy + by_x * by_y, of_y + by_y * by_y
        in_x, in_y, squares = in_x + by_x * gap, in_y + by_y * gap, squares + gap * gap
        pixels += where(share > 0, 1.0, 0.0)
    energy, brighter, xx, xy, yy, along_x, along_y, unexplained, count, surplus = totals(
        of_share, in_gap, of_x, of_xy, of_y, in_x, in_y, squares, pixels, in_first
    )
    determinant = xx * yy - xy * xy
    dx, dy = (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant
    unexplained -= brighter**2 / energy + dx * along_x + dy * along_y
    variance, flux = max(unexplained, 0.0) / (count - 3), star.flux / fitted.folds.unit
    one = flux + surplus / energy
    two = one + brighter / energy
    of_flux = variance / energy / 2 + (_FLUX_FLOOR * max(one, two, flux)) ** 2
    scale, floor = variance / (determinant * flux**2), _PLACE_FLOOR**2
    return _Difference(
        one, two, of_flux, dx / flux, dy / flux, yy * scale + floor, -xy * scale, xx * scale + floor
    )


@inline
def _rarity(misfit: float) -> float:
    """The likelihood of a χ² to the power -1/3, with the heavy tail of Student's t, since clutter has one."""
    return 1 + misfit / 5
