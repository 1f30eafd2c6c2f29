"""Hold a pose against the eight ghosts around it.

Moving every star by a multiple of one modulus changes nothing in that lane, and may move it by a single pixel
in another, as a shift of 155 does at moduli 26 and 31. Two things tell these nine poses apart. At the true
one the lanes show each star with the same flux at the same place, whatever faults the lens or the spot's
model have. And the field's edges are where the stars end.

In optics a detector may be off, by as much as a pixel, so there the lanes say less and the edges must decide.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.maps import Maps, odds_at
from starfold.decoder.clean.folds import bucket, layout
from starfold.decoder.fit.field import gather
from starfold.decoder.fit.rounds import Drawn, Fit
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel, part, record
from starfold.decoder.pose import Lens, Pose, inside
from starfold.decoder.robust import BRIGHT, NEGLIGIBLE, likelihood, misfit2, solved
from starfold.support.arrays import Array, Floats

#: No two lanes are expected to agree better than this on one star, as a share of its flux or in pixels.
_FLOOR = 0.11
#: The chance that a detector of some optics is off, and then by about a pixel.
_MISALIGNED = NEGLIGIBLE
_SHIFTS = np.array([(x, y) for x in (0.0, -1.0, 1.0) for y in (0.0, -1.0, 1.0)])
#: A star's place, its flux in two lanes, how far the second has it from the first, and their variances.
_DIFFERENCE = record("x y one two of_flux dx dy xx xy yy")


class Standing(NamedTuple):
    """The ``lead`` in log odds over the likeliest rival, a ``shift`` of pixels away, and that if aligned."""

    lead: float
    aligned_lead: float
    shift: tuple[float, float]


def compare(index: Index, frame: Frame, fitted: Fit) -> Standing:
    p, q = frame.measurement.moduli[:2]
    apart_px, lens = float(((pow(p, -1, q) + q // 2) % q - q // 2) * p), frame.lens
    edges, prior = np.zeros(len(_SHIFTS)), 0.0 if frame.measurement.is_aligned else _MISALIGNED
    if prior and abs(apart_px) < max(lens.width, lens.height):
        edges = by_edges(index, frame, fitted.pose, apart_px * _SHIFTS, abs(apart_px))
    return Standing(*weigh_lanes(fitted.drawn, apart_px, edges, prior))


def by_edges(index: Index, frame: Frame, pose: Pose, shifts: Floats, beyond: float) -> Floats:
    """For each shift of the stars, of up to ``beyond`` whole pixels, the log odds of those then in view."""
    halves, side = tuple(2 * p for p in frame.measurement.moduli), max(frame.lens.width, frame.lens.height)
    places = layout(halves, 2 * int(side + 2 * beyond), -2 * int(beyond))[1]
    return weigh_edges(index, frame.maps._replace(places=places, beyond=beyond), frame.lens, pose, shifts)


@kernel
def weigh_edges(index: Index, maps: Maps, lens: Lens, pose: Pose, shifts: Floats) -> Floats:
    most = int(BRIGHT * (1 + 2 * maps.beyond / lens.width) * (1 + 2 * maps.beyond / lens.height))
    odds = np.zeros(len(shifts))
    for star in gather(index, lens, pose, maps.spot.sigma, most, maps.noise[0], maps.beyond):
        there = math.log(odds_at(maps, lens, star.x, star.y, pose.zero_point * star.brightness))
        for k in range(len(shifts)):
            odds[k] += there * inside(lens, star.x + shifts[k, 0], star.y + shifts[k, 1], 0.0)
    return odds


@kernel
def weigh_lanes(
    drawn: Drawn, apart_px: float, edges: Floats, prior: float
) -> tuple[float, float, tuple[float, float]]:
    """The fields of ``Standing``, for the lane that agrees least with the first."""
    (_, _, _, places), lead, aligned_lead, rival = drawn, math.inf, math.inf, 1
    for lane in range(1, len(places)):
        differences, of_first, of_second = lane_differences(drawn, lane), 0.0, 0.0
        for new in differences:
            agree = likelihood((new.two - new.one) ** 2 / (2 * new.of_flux))
            of_first += np.log(agree / likelihood(max(new.one, 0.0) ** 2 / new.of_flux))
            of_second += np.log(agree / likelihood(max(new.two, 0.0) ** 2 / new.of_flux))
        x = y = weight = 0.0
        for _ in range(3):
            at_best, x, y, weight = _agreement(differences, x, y)
        own = own_aligned = 0.0
        for k in range(len(_SHIFTS)):
            aligned = _agreement(differences, _SHIFTS[k, 0], _SHIFTS[k, 1])[0]
            off = np.log(prior / weight) + at_best - ((x - _SHIFTS[k, 0]) ** 2 + (y - _SHIFTS[k, 1]) ** 2) / 2
            odds = max(aligned, off) + edges[k]
            if k == 0:
                own, own_aligned = odds, aligned
            elif not own - odds >= lead:
                lead, rival = own - odds, k
            aligned_lead = min(aligned_lead, own_aligned - aligned if k else math.inf)
        # A pose that is further off leaves its stars out of one lane altogether.
        lead, aligned_lead = min(lead, min(of_first, of_second)), min(aligned_lead, min(of_first, of_second))
    # A ghost's fit lies half way between the two lanes' places.
    shift = _SHIFTS[rival, 0] * (apart_px + 0.5), _SHIFTS[rival, 1] * (apart_px + 0.5)
    return lead, aligned_lead, shift


@part
def lane_differences(drawn: Drawn, lane: int) -> Array:
    """Of the bright stars, between the first lane and another."""
    (stars, pixels, residuals, places), differences, count = drawn, np.empty(BRIGHT, _DIFFERENCE), 0
    for star in stars[:BRIGHT]:
        if star.seen:
            _compare(star, pixels[star.start : star.stop], residuals, places, lane, differences[count])
            count += 1
    return differences[:count]


@part
def _agreement(differences: Array, x: float, y: float) -> tuple[float, float, float, float]:
    """The log likelihood that a lane is ``(x, y)`` off, a better estimate of that, and its weight."""
    total, sum_x, sum_y, weight = 1.0, 0.0, 0.0, 1.0
    for new in differences:
        xx, yy = new.xx + _FLOOR**2, new.yy + _FLOOR**2
        misfit = misfit2((xx, new.xy, yy), new.dx - x, new.dy - y)
        total, share = total * likelihood(misfit), 2 / (xx + yy) / (1 + misfit / 4)
        sum_x, sum_y, weight = sum_x + share * new.dx, sum_y + share * new.dy, weight + share
    return np.log(total), sum_x / weight, sum_y / weight, weight


@part
def _compare(star: np.record, pixels: Array, left: Floats, places: Array, lane: int, new: np.record) -> None:
    flux, count = star.flux, 0
    energy = surplus = brighter = xx = xy = yy = along_x = along_y = squares = 0.0
    for pixel in pixels:
        # A lane that is not aligned has a stamp of its own, of the same size.
        is_first, is_other, x, y = pixel.first == 0, pixel.first <= lane < pixel.last, pixel.by_x, pixel.by_y
        here = left[bucket(places, 0, int(pixel.x), int(pixel.y))] * is_first
        gap, share = left[bucket(places, lane, int(pixel.x), int(pixel.y))] * is_other - here, pixel.share
        surplus, brighter, squares = surplus + share * here, brighter + share * gap, squares + gap * gap
        along_x, along_y = along_x + x * gap, along_y + y * gap
        if is_first:
            energy, xx, xy, yy, count = energy + share * share, xx + x * x, xy + x * y, yy + y * y, count + 1
    dx, dy = solved((xx, xy, yy), along_x, along_y)
    variance = max(squares - brighter**2 / energy - dx * along_x - dy * along_y, 0.0) / (count - 3)
    new.one, new.two = flux + surplus / energy, flux + (surplus + brighter) / energy
    new.x, new.y, new.dx, new.dy = star.x, star.y, dx / flux, dy / flux
    new.of_flux = variance / energy / 2 + (_FLOOR * max(max(new.one, new.two), flux)) ** 2
    scale = variance / ((xx * yy - xy * xy) * flux**2)
    new.xx, new.xy, new.yy = yy * scale, -xy * scale, xx * scale
