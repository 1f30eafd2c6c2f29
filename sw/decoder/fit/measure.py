"""Measure each star of a drawing in what the others leave.

Every lane gives a view of each of a star's pixels. The views are pooled by how much else lies in their
buckets, and the star's flux and place follow by least squares over those pixels. A pixel that saturated, or
that the gate dropped, is censored: it says only that the light was high, or low.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import Folds, add_light, bucket
from starfold.decoder.jit import inline, part
from starfold.decoder.pose import Lens, Point, inside
from starfold.decoder.robust import ALIKE, CLIP, GATE, NEGLIGIBLE, SCATTER, Covariance, clamp, solved
from starfold.decoder.spot.model import Spot, cuttable_px
from starfold.geometry import MAX_LANES
from starfold.support.arrays import Array, Floats

#: An offset is measured rightly only within so many widths of the spot.
REACH = 1.5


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


@inline
def _view(folds: Folds, model: Floats, noise: Noise, pixel: np.record, light: float) -> tuple[float, float]:
    """A pixel's value and weight. What the model lacks only adds light, so the brighter view yields."""
    own, value, variance = min(light, pixel.cap), 0.0, 0.0
    # A dim lane was scaled up, and so was each of its photons.
    gain = noise.gain / folds.mounts[pixel.first, 2].real if len(folds.mounts) else noise.gain
    shared = noise.pixel + gain * light
    if noise.gate and pixel.cap <= 0:
        # That the gate dropped a pixel is news only if it should have been well above the gate.
        return 0.0, light**2 / ((light + noise.gate) ** 2 * shared)
    for lane in range(pixel.first, min(pixel.last, MAX_LANES)):
        k = bucket(folds.places, lane, int(pixel.x), int(pixel.y))
        others = model[k] - own
        its_variance = noise.lanes[lane] + others * (gain + noise.doubt**2 * others)
        gap = folds.sums[k] - noise.levels[lane] - others - value
        its_variance = its_variance + min(others, noise.gate) ** 2
        if lane > pixel.first:
            surplus = max(gap * gap - GATE * (variance + its_variance), 0.0)
            variance, its_variance = variance + surplus * (gap < 0), its_variance + surplus * (gap > 0)
            share = variance / (variance + its_variance)
            # Where lanes differ, even the least of them may hold some clutter.
            gap, its_variance = share * gap, share * its_variance + min(gap * gap, noise.gate**2) / 2
        value, variance = value + gap, its_variance
    return value, 1 / (variance + shared)


@part
def measure(
    folds: Folds,
    lens: Lens,
    pixels: Array,
    model: Floats,
    noise: Noise,
    spot: Spot,
    zero_point: float,
    stars: Array,
) -> None:
    """Measure each star's flux and place, brightest first, and redraw it with that flux."""
    for star in stars:
        was, expected = star.flux, zero_point * star.brightness
        is_whole = star.streak_x**2 + star.streak_y**2 <= cuttable_px(spot) ** 2
        with_x = with_y = xx = xy = yy = more = along_x = along_y = squares = 0.0
        of_flux, freedom = 1e-300, -3
        for k in range(star.start, star.stop):
            pixel = pixels[k]
            share, by_x, by_y, light = pixel.share, pixel.by_x, pixel.by_y, was * pixel.share
            value, weight = _view(folds, model, noise, pixel, min(light, spot.ceiling))
            is_used = (min(value, light) < spot.ceiling) & ((pixel.cap > 0) | is_whole)
            pixel.residual, pixel.weight = left, weight = value - light, weight if is_used else 0.0
            on_flux, on_x, on_y = weight * share, weight * by_x, weight * by_y
            of_flux, with_x, with_y = of_flux + on_flux * share, with_x + on_x * share, with_y + on_y * share
            xx, xy, yy = xx + on_x * by_x, xy + on_x * by_y, yy + on_y * by_y
            more, along_x, along_y = more + on_flux * left, along_x + on_x * left, along_y + on_y * left
            squares, freedom = squares + weight * left * left, freedom + (is_used & (pixel.cap > 0))
        star.measured, star.flux_variance = was + more / of_flux, 1 / of_flux
        star.flux, prior = _blend(expected, star.measured, star.flux_variance)
        for k in range(star.start, star.stop):
            share, cap = pixels[k].share, pixels[k].cap
            add_light(model, folds.places, pixels[k], min(star.flux * share, cap) - min(was * share, cap))
        # The flux is free within its prior, which takes its share of what the pixels say of the place.
        share, brighter = prior / (1 + of_flux * prior), star.flux - was
        sharpness = xx - with_x**2 * share, xy - with_x * with_y * share, yy - with_y**2 * share
        pull = along_x - with_x * brighter, along_y - with_y * brighter
        _locate(star, sharpness, pull, (squares - more**2 / of_flux, float(freedom)), spot.sigma)
        # Only a gate can leave a star out altogether, and let clutter through in its place.
        is_clutter = star.measured > ALIKE * expected and not star.listed_variance
        is_there = not noise.gate or (ALIKE * star.measured > star.flux and not is_clutter)
        star.seen = star.seen and is_there and inside(lens, star.x, star.y, spot.sigma)


@part
def _locate(star: np.record, sharpness: Covariance, pull: Point, left: Point, sigma: float) -> None:
    """Note a star's misfit from the squares and the freedom that are ``left``, and where it was seen."""
    (xx, xy, yy), (dx, dy), flux = sharpness, solved(sharpness, pull[0], pull[1]), star.flux
    (squares, freedom), star.misfit, star.freedom = left, 1.0, 1.0
    star.seen = freedom > 0 and xx * yy - xy * xy > 1e-6 * xx * yy > 0
    if star.seen:
        star.misfit, star.freedom = (squares - dx * pull[0] - dy * pull[1]) / freedom, freedom
        scale = 1 / ((xx * yy - xy * xy) * flux**2)
        star.xx, star.xy, star.yy = yy * scale, -xy * scale, xx * scale
        # A faint star's offset may exceed the reach by noise alone.
        star.seen_x = star.x + clamp(dx / flux, REACH * sigma + math.sqrt(GATE * star.xx))
        star.seen_y = star.y + clamp(dy / flux, REACH * sigma + math.sqrt(GATE * star.yy))


@part
def _blend(expected: float, measured: float, variance: float) -> tuple[float, float]:
    """Weigh a measured flux against the catalogue's, whose variance gives way when both cannot be right."""
    prior = max((SCATTER * expected) ** 2, (measured - expected) ** 2 - CLIP**2 * variance)
    return max(expected + (measured - expected) * prior / (prior + variance), NEGLIGIBLE * expected), prior
