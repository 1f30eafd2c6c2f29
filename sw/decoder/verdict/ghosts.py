"""Tell a pose from its ghosts.

Moving every star by one modulus changes nothing in that lane, so a pose can be far off and still match it
perfectly. Each other lane then has the stars a whole number of pixels away, which can be a single pixel, as
for a shift of 155 at moduli 26 and 31. So the lanes are compared with each other, star by star: for the true
pose they show the same flux at the same place. Whatever they share, such as a fault of the lens or of the
spot's model, drops out of the comparison.
"""

import math

import numpy as np

from starfold.decoder.fit.rounds import Fit
from starfold.decoder.jit import inline, kernel

#: So many of the brightest stars are compared.
_STARS = 30
#: No two lanes are expected to agree better than this, as a share of the flux and in pixels.
_FLUX_FLOOR, _PLACE_FLOOR = 0.1, 0.12
#: Half of the shifts by one pixel. The others are their opposites.
_SHIFTS = ((1.0, 0.0), (0.0, 1.0), (1.0, 1.0), (1.0, -1.0))


@kernel
def lead(fitted: Fit) -> float:
    """The log odds that the lanes agree, against the likeliest way in which one of them shows a ghost."""
    pixels, buckets, left, stars = fitted.pixels, fitted.buckets, fitted.residuals.ravel(), fitted.stars
    least = math.inf
    for lane in range(1, buckets.shape[1]):
        # Against the stars' absence from either lane, and then against each shift.
        leads = np.zeros(2 + 2 * len(_SHIFTS))
        for k in range(min(len(stars), _STARS)):
            star = stars[k]
            if not star.seen:
                continue
            energy = first = brighter = xx = xy = yy = along_x = along_y = squares = 0.0
            for i in range(np.uint32(star.start), np.uint32(star.stop)):
                pixel, here = pixels[i], left[buckets[i, 0]]
                gap = left[buckets[i, lane]] - here
                energy, first, brighter = (
                    energy + pixel.share**2,
                    first + pixel.share * here,
                    brighter + pixel.share * gap,
                )
                xx, xy, yy = xx + pixel.by_x**2, xy + pixel.by_x * pixel.by_y, yy + pixel.by_y**2
                along_x, along_y, squares = (
                    along_x + pixel.by_x * gap,
                    along_y + pixel.by_y * gap,
                    squares + gap**2,
                )
            determinant = xx * yy - xy * xy
            dx, dy = (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant
            unexplained = squares - brighter**2 / energy - dx * along_x - dy * along_y
            variance = max(unexplained, 0.0) / (star.stop - star.start - 3)
            one, two = star.flux + first / energy, star.flux + (first + brighter) / energy
            of_flux = variance / energy / 2 + (_FLUX_FLOOR * max(one, two, star.flux)) ** 2
            agree = _surprise((two - one) ** 2 / (2 * of_flux))
            leads[0] += _surprise(max(one, 0.0) ** 2 / of_flux) - agree
            leads[1] += _surprise(max(two, 0.0) ** 2 / of_flux) - agree
            scale, floor = variance / (determinant * star.flux**2), _PLACE_FLOOR**2
            doubt, dx, dy = (
                (yy * scale + floor, -xy * scale, xx * scale + floor),
                dx / star.flux,
                dy / star.flux,
            )
            agree = _surprise(_misfit(doubt, dx, dy))
            for place, (x, y) in enumerate(_SHIFTS):
                leads[2 + 2 * place] += _surprise(_misfit(doubt, dx - x, dy - y)) - agree
                leads[3 + 2 * place] += _surprise(_misfit(doubt, dx + x, dy + y)) - agree
        for each in leads:
            least = least if each >= least else each
    return least


@inline
def _misfit(doubt: tuple[float, float, float], dx: float, dy: float) -> float:
    xx, xy, yy = doubt
    return (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)


@inline
def _surprise(misfit: float) -> float:
    """The negative log likelihood of a χ², with the heavy tail of Student's t, since clutter has one."""
    return 3 * math.log(1 + misfit / 5)
