"""Draw the stars into the folds, and measure each one in what the others leave.

Every lane gives a view of each of a star's pixels. The views are pooled by how much else lies in their
buckets, and the star's flux and place follow by least squares over those pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, part, routine, whole
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, inside, slopes, travel
from starfold.decoder.robust import clamp
from starfold.decoder.spot.model import (
    CUTTABLE_PX,
    LEAST_REACH,
    MOST_REACH,
    PIXEL,
    SCRATCH,
    Spot,
    is_streaked,
    most_pixels,
    peak_share,
    stamp,
)
from starfold.support.arrays import Array, Floats

#: A star's flux scatters about the catalogue's by this share: 0.2 magnitudes.
FLUX_PRIOR = 0.2
#: A view that exceeds the least by this many variances holds something that the model lacks.
_CLUTTER = 16.0
#: Behind a gate, a star's place is used if it shows this share of its flux, and if it has no candidate, at
#: most so many times the catalogue's.
_THERE, OUTSHONE = 0.4, 2.5
#: A stamp ends where the star falls to this share of the noise.
_FADED = 0.5

#: What the lanes together say of one pixel of a stamp.
VIEW = np.dtype([("residual", "f8"), ("weight", "f8")])


class Noise(NamedTuple):
    """A view's variance, which is partly its lane's own and partly shared by all lanes.

    A lane has the variance ``lanes`` about its ``levels``. A pixel has ``pixel``, and ``gain`` more for each
    count of light. The other stars are drawn wrong by the share ``doubt``, and the gate drops what is about
    as faint as ``gate``.
    """

    levels: Floats
    lanes: Floats
    pixel: float
    gain: float
    doubt: float
    gate: float


class Drawing(NamedTuple):
    """Every star's stamp, each pixel's bucket in the flattened folds by lane, and the folds of it all.

    No pixel is drawn brighter than its entry in ``caps``: where the sensor saturates, and behind a gate the
    least of its buckets. So what the gate dropped is not drawn.
    """

    pixels: Array
    buckets: Array
    caps: Floats
    model: Floats


@part
def draw(folds: Folds, lens: Lens, pose: Pose, spot: Spot, stars: Array, noise: float) -> Drawing:
    """Stamp each star at its ``x`` and ``y``, out to where it fades into the ``noise``."""
    rates, reaches, room = np.empty((2, STEP_SIZE)), np.empty(len(stars)), 0
    for k in range(len(stars)):
        star = stars[k]
        star.streak_x = star.streak_y = 0.0
        if is_streaked(spot):
            slopes(pose.optics, lens, star.x, star.y, rates)
            star.streak_x, star.streak_y = travel(rates, spot.turn)
        length = (
            math.sqrt(star.streak_x**2 + star.streak_y**2) if inside(lens, star.x, star.y, -MARGIN) else 0.0
        )
        height = star.flux * peak_share(spot, length) / (_FADED * noise)
        is_bright = height > math.exp(LEAST_REACH**2 / 2)
        reaches[k] = min(math.sqrt(2 * math.log(height)), MOST_REACH) if is_bright else LEAST_REACH
        room += most_pixels(spot, length, reaches[k])
    lanes, side, wrap = len(folds.moduli), folds.sums.shape[1], folds.wrap
    pixels, buckets, model = (
        np.empty(room, PIXEL),
        np.empty((room, lanes), np.uint32),
        np.zeros(folds.sums.size),
    )
    caps, sums = np.empty(room), folds.sums.ravel()
    scratch, size, stop = np.zeros(SCRATCH), (int(lens.width), int(lens.height)), whole(0)
    for k in range(len(stars)):
        star = stars[k]
        star.start = stop
        if inside(lens, star.x, star.y, -MARGIN):
            stop = stamp(
                pixels,
                stop,
                (star.x, star.y),
                spot,
                (star.streak_x, star.streak_y),
                reaches[k],
                size,
                scratch,
            )
        star.stop = stop
        for i in range(np.uint32(star.start), np.uint32(stop)):
            x, y, cap = np.uint32(MARGIN + pixels[i].x), np.uint32(MARGIN + pixels[i].y), spot.ceiling
            for lane in range(lanes):
                buckets[i, lane] = bucket = np.uint32((lane * side + wrap[lane, y]) * side + wrap[lane, x])
                cap = min(cap, sums[bucket]) if folds.sparse else cap
            caps[i] = cap
            for lane in range(lanes):
                model[buckets[i, lane]] += min(star.flux * pixels[i].share, cap)
    return Drawing(pixels, buckets, caps, model)


@inline
def _lane_view(
    sums: Floats, drawing: Drawing, noise: Noise, i: int, lane: int, own: float
) -> tuple[float, float]:
    """A pixel's value as one lane shows it, and the variance that the lane adds."""
    bucket = drawing.buckets[i, lane]
    others = drawing.model[bucket] - own
    variance = (
        noise.lanes[lane] + others * (noise.gain + noise.doubt**2 * others) + min(others, noise.gate) ** 2
    )
    return sums[bucket] - noise.levels[lane] - others, variance


@inline
def _pooled_view(sums: Floats, drawing: Drawing, noise: Noise, i: int, light: float) -> tuple[float, float]:
    """A pixel's value and its weight. What the model lacks only adds light, so the brighter view yields."""
    own = min(light, drawing.caps[i])
    value, variance = _lane_view(sums, drawing, noise, i, 0, own)
    for lane in range(1, len(noise.lanes)):
        other, its_variance = _lane_view(sums, drawing, noise, i, lane, own)
        gap2 = (other - value) ** 2
        surplus = max(gap2 - _CLUTTER * (variance + its_variance), 0.0)
        variance, its_variance = (
            variance + surplus * (value > other),
            its_variance + surplus * (value < other),
        )
        share = variance / (variance + its_variance)
        # Where lanes differ, even the least of them may hold some clutter.
        value, variance = value + share * (other - value), share * its_variance + min(gap2, noise.gate**2) / 2
    shared = noise.pixel + noise.gain * light
    if drawing.caps[i] <= 0:
        # The gate dropped it, which is news only if it should have been well above the gate.
        return 0.0, (light / (light + noise.gate)) ** 2 / shared
    return value, 1 / (variance + shared)


@routine
def measure(
    sums: Floats,
    lens: Lens,
    drawing: Drawing,
    noise: Noise,
    spot: Spot,
    zero_point: float,
    stars: Array,
    views: Array,
) -> None:
    """Measure each star, brightest first, and redraw it with its new flux. Leaves each pixel's ``views``."""
    pixels, buckets, caps, model = drawing
    for k in range(len(stars)):
        star = stars[k]
        first, last, was = np.uint32(star.start), np.uint32(star.stop), star.flux
        of_flux, may_be_cut = 1e-300, star.streak_x**2 + star.streak_y**2 > CUTTABLE_PX**2
        with_x = with_y = xx = xy = yy = more = along_x = along_y = squares = kept = 0.0
        for i in range(first, last):
            pixel = pixels[i]
            light = was * pixel.share
            value, weight = _pooled_view(sums, drawing, noise, i, min(light, spot.ceiling))
            weight = 0.0 if min(value, light) >= spot.ceiling or (may_be_cut and caps[i] <= 0) else weight
            views[i].residual, views[i].weight = value - light, weight
            share, by_x, by_y, left = (
                weight * pixel.share,
                weight * pixel.by_x,
                weight * pixel.by_y,
                value - light,
            )
            of_flux, with_x, with_y = (
                of_flux + share * pixel.share,
                with_x + by_x * pixel.share,
                with_y + by_y * pixel.share,
            )
            xx, xy, yy = xx + by_x * pixel.by_x, xy + by_x * pixel.by_y, yy + by_y * pixel.by_y
            more, along_x, along_y = more + share * left, along_x + by_x * left, along_y + by_y * left
            squares, kept = squares + weight * left * left, kept + ((weight > 0) & (caps[i] > 0))
        star.measured, star.flux_variance = was + more / of_flux, 1 / of_flux
        flux, prior = _blend(zero_point * star.brightness, star.measured, star.flux_variance)
        # The flux is solved for first, and the place in what that leaves.
        star.flux, brighter, of_flux = flux, flux - was, of_flux + 1 / prior
        xx, xy, yy = xx - with_x**2 / of_flux, xy - with_x * with_y / of_flux, yy - with_y**2 / of_flux
        along_x, along_y = along_x - with_x * brighter, along_y - with_y * brighter
        determinant = xx * yy - xy * xy
        dx, dy = (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant
        is_sound = kept > 3 and determinant > 1e-6 * xx * yy > 0
        squares -= more**2 * star.flux_variance + dx * along_x + dy * along_y
        star.misfit, star.freedom = (squares / (kept - 3), kept - 3) if is_sound else (1.0, 1.0)
        for i in range(first, last):
            change = min(flux * pixels[i].share, caps[i]) - min(was * pixels[i].share, caps[i])
            for lane in range(buckets.shape[1]):
                model[buckets[i, lane]] += change
        # Only a gate can leave a star out altogether, and let clutter through in its place.
        is_clutter = star.measured > OUTSHONE * zero_point * star.brightness and not star.listed_variance
        is_there = not noise.gate or (star.measured > _THERE * flux and not is_clutter)
        star.seen = is_sound and is_there and inside(lens, star.x, star.y, spot.sigma)
        if star.seen:
            scale = 1 / (determinant * flux**2)
            star.xx, star.xy, star.yy = yy * scale, -xy * scale, xx * scale
            # Offsets are linear only within the spot. A faint star's may exceed that by noise alone.
            star.seen_x = star.x + clamp(dx / flux, 1.5 * spot.sigma + 4 * math.sqrt(star.xx))
            star.seen_y = star.y + clamp(dy / flux, 1.5 * spot.sigma + 4 * math.sqrt(star.yy))


@inline
def _blend(expected: float, measured: float, variance: float) -> tuple[float, float]:
    """Weigh a measured flux against the catalogue's, whose variance gives way when both cannot be right."""
    prior = max((FLUX_PRIOR * expected) ** 2, (measured - expected) ** 2 - 9 * variance)
    return max(expected + (measured - expected) * prior / (prior + variance), 0.01 * expected), prior
