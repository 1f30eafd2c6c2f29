"""Peel stars out of gated folds: each is found and taken out of every lane, which uncovers others."""

import math

import numpy as np

from starfold.decoder.candidates.record import CANDIDATE, SKIRT, absorb, by_flux
from starfold.decoder.candidates.tiles import locate
from starfold.decoder.clean.folds import AROUND, Folds, add_light, bounds, bucket, summits
from starfold.decoder.deadline import LONG, is_late
from starfold.decoder.jit import kernel, part, record
from starfold.decoder.pose import Lens
from starfold.decoder.robust import BRIGHT, NEGLIGIBLE, ascending, misfit2
from starfold.support.arrays import Array, Floats

#: The most pixels in a spot: a streak of 100 by 9.
_MOST_PIXELS = 900
#: A spot's body is where the lanes agree, so that nothing else lies there, or where it stays within this
#: share of its peak, as along a streak. Its rim reaches so many pixels further.
_RIDGE, _RIM_PX = 0.25, 2
#: The chance at which a tile is believed in the last sweep over the lanes. Peeling one star clears the view
#: of another, and a wrong tile damages the stars under it, so the doubtful ones wait.
_DOUBTFUL = 0.4
_SWEEPS = (1 - NEGLIGIBLE, 1 - NEGLIGIBLE, _DOUBTFUL)
#: A sweep tries at most so many summits for each candidate that is wanted.
_TRIES = 8
#: A centroid's deviation in pixels, for a point. A spot that is a pixel or two wide adds as much again.
_POINT_ERROR = 0.12

#: A pixel of a spot, in all the lanes. ``depth`` is its distance from the body, and -1 for the first pixel.
LIFTED = record("value", "x y first last depth")


@kernel
def peel(folds: Folds, lens: Lens, count: int) -> tuple[Array, Array, Array, int]:
    """Up to ``count`` candidates, brightest first, and the pixels of each spot whose tile is sure.

    Then the first that were found, which are all that a clean frame needs, and the number of their pixels.
    """
    left, places, lanes = folds.sums.copy(), folds.places, len(folds.moduli)
    # Each pixel that is lifted empties a bucket.
    found, lifted = np.zeros(count, CANDIDATE), np.empty(len(left) + 1, LIFTED)
    total = taken = early = work = 0
    for sweep in range(len(_SWEEPS) * lanes):
        if total == count:
            break
        lane, tried = sweep % lanes, np.zeros(len(left), np.bool_)
        tops = summits(left, places, lane, folds.moduli[lane], 0.0)
        # The light beside a summit ranks a soft star above a hot pixel, and a sharp one alike wherever it
        # falls in its pixel.
        depths = np.zeros(len(tops))
        for k in range(len(tops)):
            for dx, dy in AROUND[:4]:
                depths[k] -= left[bucket(places, lane, tops[k, 0] + dx, tops[k, 1] + dy)]
        for k in ascending(depths)[: _TRIES * count]:
            summit = bucket(places, lane, tops[k, 0], tops[k, 1])
            # Part of a spot that has been lifted since is under half of its neighbours' mean.
            if total == count or tried[summit] or 2 * left[summit] < -depths[k] / 4:
                continue
            work = work % LONG + int(lens.width * lens.height) // folds.moduli[lane] ** 2 * lanes
            if is_late(work, folds.deadline):
                return found[:0], lifted[:0], found[:0], 0
            x, y, chance = locate(left, folds, lens, lane, tops[k, 0], tops[k, 1], tried)
            if chance > _SWEEPS[sweep // lanes] and bounds(left, places, x, y)[0] > 0:
                spot = _lift(left, places, lens, x, y, lifted[taken : taken + _MOST_PIXELS])
                _describe(spot, chance, found[total])
                spot[0].depth = -1
                taken += len(spot) if chance > _SWEEPS[0] else 0
                early = taken if total < BRIGHT // 2 else early
                total += not _is_piece(found[:total], found[total])
    for star in found[:total]:
        star.error = _POINT_ERROR * math.sqrt(1 + (star.xx + star.yy) / 2)
    return by_flux(found[:total]), lifted[:taken], by_flux(found[: min(total, BRIGHT // 2)]), early


@part
def _lift(left: Floats, places: Array, lens: Lens, x: int, y: int, spot: Array) -> Array:
    """Take the spot at a pixel out of every lane. Returns its pixels, which are the first of ``spot``."""
    peak, done, count = bounds(left, places, x, y)[0], 0, 1
    spot[0].x, spot[0].y, spot[0].depth, spot[0].value = x, y, 0, peak
    spot[0].first, spot[0].last = 0, len(places)
    add_light(left, places, spot[0], -peak)
    while done < count:
        here, done = spot[done], done + 1
        for dx, dy in AROUND:
            x, y = here.x + dx, here.y + dy
            value, most = bounds(left, places, x, y)
            if value <= 0 or count == len(spot) or not (0 <= x < lens.width and 0 <= y < lens.height):
                continue
            # From the rim the way leads only down, or it would lead on into the next star.
            is_downhill = value <= (1 + SKIRT) * (here.value + 2 * NEGLIGIBLE * peak) and here.depth < _RIM_PX
            is_ridge, is_clear = here.depth == 0 and abs(value - peak) < _RIDGE * peak, value == most
            if is_ridge or is_downhill or (is_clear and here.value > SKIRT * peak):
                new, count = spot[count], count + 1
                new.x, new.y, new.value, new.first, new.last = x, y, value, 0, len(places)
                new.depth = 0 if is_ridge or is_clear else here.depth + 1
                add_light(left, places, new, -value)
    return spot[:count]


@part
def _describe(spot: Array, chance: float, star: np.record) -> None:
    flux = peak = weight = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for pixel in spot:
        flux, peak = flux + pixel.value, max(peak, pixel.value)
    for pixel in spot:
        dx, dy, share = pixel.x - spot[0].x, pixel.y - spot[0].y, max(pixel.value - SKIRT * peak, 0.0)
        weight, sum_x, sum_y = weight + share, sum_x + share * dx, sum_y + share * dy
        sum_xx, sum_xy, sum_yy = sum_xx + share * dx * dx, sum_xy + share * dx * dy, sum_yy + share * dy * dy
    x, y = sum_x / weight, sum_y / weight
    star.x, star.y, star.flux, star.peak, star.chance = spot[0].x + x, spot[0].y + y, flux, peak, chance
    star.xx, star.xy, star.yy = sum_xx / weight - x * x, sum_xy / weight - x * y, sum_yy / weight - y * y


@part
def _is_piece(earlier: Array, new: np.record) -> bool:
    """Whether a candidate is only a piece of an earlier one, to which it is then added."""
    for old in earlier:
        # They touch if they lie within three of their joint deviations, with a rim on each.
        rim = (_RIM_PX / 3) ** 2
        joint = old.xx + new.xx + rim, old.xy + new.xy, old.yy + new.yy + rim
        if misfit2(joint, new.x - old.x, new.y - old.y) < 3**2:
            absorb(old, new)
            return True
    return False
