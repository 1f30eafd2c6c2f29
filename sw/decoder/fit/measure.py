"""Measure each star of a drawing in what the others leave. Light is in the folds' own unit here.

Every lane gives a view of each of a star's pixels. The views are pooled by how much else lies in their
buckets, and the star's flux and place follow by least squares over those pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import Folds
from starfold.decoder.fit.drawing import LEAD, Drawing, add_light, under
from starfold.decoder.jit import inline, routine
from starfold.decoder.pose import Lens, inside
from starfold.decoder.robust import clamp
from starfold.decoder.room import local
from starfold.decoder.simd import Pack, filled, load, store, totals, where
from starfold.decoder.spot.model import Spot, cuttable_px
from starfold.decoder.spot.stamps import BY_X, BY_Y, CAP, RESIDUAL, SHARE, WEIGHT
from starfold.support.arrays import Array, Floats

#: A star's flux scatters about the catalogue's by this share: 0.2 magnitudes.
FLUX_PRIOR = 0.2
#: A view that exceeds the least by this many variances holds something that the model lacks.
_CLUTTER = 16.0
#: Behind a gate, a star's place is used if it shows this share of its flux, and if it has no candidate, at
#: most so many times the catalogue's.
_THERE, OUTSHONE = 0.4, 2.5

#: Weighted sums over a star's pixels: of its share and slopes with each other, and with its residuals. Then
#: come the pixels that count, the variance of its flux beforehand, and by how much that flux has changed.
_PRODUCTS = ("of_flux", "with_x", "with_y", "xx", "xy", "yy", "more", "along_x", "along_y", "squares")
_SUMS = np.dtype([(name, "f8") for name in (*_PRODUCTS, "kept", "prior", "brighter")])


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
def _lane_view(
    sums: Array, drawing: Drawing, noise: Noise, k: int, lane: int, own: Pack
) -> tuple[Pack, Pack]:
    """A block's values as one lane shows them, and the variances that the lane adds."""
    others = under(drawing.model, drawing.buckets, k, lane, LEAD) - own
    dropped = min(others, noise.gate)
    variance = noise.lanes[lane] + others * (noise.gain + noise.doubt**2 * others) + dropped * dropped
    return under(sums, drawing.buckets, k, lane, 0) - noise.levels[lane] - others, variance


@inline
def _pooled_view(
    sums: Array, drawing: Drawing, noise: Noise, k: int, light: Pack, cap: Pack
) -> tuple[Pack, Pack]:
    """A block's values and weights. What the model lacks only adds light, so the brighter view yields."""
    own = min(light, cap)
    value, variance = _lane_view(sums, drawing, noise, k, 0, own)
    for lane in range(1, len(noise.lanes)):
        other, its_variance = _lane_view(sums, drawing, noise, k, lane, own)
        gap = other - value
        surplus = max(gap * gap - _CLUTTER * (variance + its_variance), 0.0)
        variance += where(gap < 0, surplus, 0.0)
        its_variance += where(gap > 0, surplus, 0.0)
        share = variance / (variance + its_variance)
        # Where lanes differ, even the least of them may hold some clutter.
        value, variance = value + share * gap, share * its_variance + min(gap * gap, noise.gate**2) * 0.5
    shared = noise.pixel + noise.gain * light
    if not noise.gate:
        return value, 1 / (variance + shared)
    # That the gate dropped a pixel is news only if it should have been well above the gate.
    news = where(cap > 0, 1.0, light / (light + noise.gate))
    return where(cap > 0, value, 0.0), news * news / (where(cap > 0, variance, 0.0) + shared)


@inline
def _view(
    folds: Array, drawing: Drawing, noise: Noise, spot: Spot, stars: Array, which: int, sums: Array
) -> None:
    """Note the ``RESIDUAL`` and the ``WEIGHT`` of each pixel of a star, and add them up in its ``sums``."""
    star, own, values = stars[which], sums[which], drawing.stamps.values
    is_whole, ceiling = star.streak_x**2 + star.streak_y**2 <= cuttable_px(spot) ** 2, spot.ceiling
    of_flux = with_x = with_y = xx = xy = yy = more = along_x = along_y = squares = kept = filled(0.0)
    for k in range(star.start, star.stop):
        share, cap = load(values, (k, SHARE)), load(values, (k, CAP))
        by_x, by_y, light = load(values, (k, BY_X)), load(values, (k, BY_Y)), star.flux * share
        value, weight = _pooled_view(folds, drawing, noise, k, min(light, ceiling), cap)
        is_used = (share > 0) & (min(value, light) < ceiling) & ((cap > 0) | is_whole)
        left, weight = value - light, where(is_used, weight, 0.0)
        store(values, (k, RESIDUAL), left)
        store(values, (k, WEIGHT), weight)
        on_flux, on_x, on_y = weight * share, weight * by_x, weight * by_y
        of_flux, with_x, with_y = of_flux + on_flux * share, with_x + on_x * share, with_y + on_y * share
        xx, xy, yy = xx + on_x * by_x, xy + on_x * by_y, yy + on_y * by_y
        more, along_x, along_y = more + on_flux * left, along_x + on_x * left, along_y + on_y * left
        squares, kept = squares + weight * left * left, kept + where(is_used & (cap > 0), 1.0, 0.0)
    own.of_flux, own.more, own.squares, own.kept = totals(of_flux, more, squares, kept)
    own.with_x, own.with_y, own.along_x, own.along_y = totals(with_x, with_y, along_x, along_y)
    own.xx, own.xy, own.yy = totals(xx, xy, yy)
    own.of_flux += 1e-300


@routine
def measure(
    folds: Folds, lens: Lens, drawing: Drawing, noise: Noise, spot: Spot, zero_point: float, stars: Array
) -> None:
    """Measure each star's flux, brightest first, and redraw it with that. Then place it in what is left."""
    sums = local(len(stars), _SUMS)
    for k in range(len(stars)):
        star, own, was = stars[k], sums[k], stars[k].flux
        _view(folds.sums, drawing, noise, spot, stars, k, sums)
        star.flux_variance = 1 / own.of_flux
        star.measured = was + own.more * star.flux_variance
        star.flux, own.prior = _blend(zero_point * star.brightness, star.measured, star.flux_variance)
        flux, own.brighter, values = star.flux, star.flux - was, drawing.stamps.values
        for block in range(star.start, star.stop):
            share, cap = load(values, (block, SHARE)), load(values, (block, CAP))
            add_light(drawing, folds.moduli, block, min(flux * share, cap) - min(was * share, cap))
    for k in range(len(stars)):
        star = stars[k]
        # Only a gate can leave a star out altogether, and let clutter through in its place.
        is_clutter = star.measured > OUTSHONE * zero_point * star.brightness and not star.listed_variance
        is_there = not noise.gate or (star.measured > _THERE * star.flux and not is_clutter)
        _locate(stars, k, sums, spot.sigma, is_there and inside(lens, star.x, star.y, spot.sigma))


@inline
def _locate(stars: Array, k: int, sums: Array, sigma: float, is_there: bool) -> None:
    """Note a star's misfit and, if it is there and its pixels fix its place, where it was seen."""
    star, own, flux = stars[k], sums[k], stars[k].flux
    share, freedom = own.prior / (1 + own.of_flux * own.prior), own.kept - 3
    xx, yy = own.xx - own.with_x**2 * share, own.yy - own.with_y**2 * share
    xy = own.xy - own.with_x * own.with_y * share
    along_x, along_y = own.along_x - own.with_x * own.brighter, own.along_y - own.with_y * own.brighter
    determinant = xx * yy - xy * xy
    dx, dy = (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant
    is_sound = freedom > 0 and determinant > 1e-6 * xx * yy > 0
    squares = own.squares - own.more**2 * star.flux_variance - dx * along_x - dy * along_y
    star.misfit, star.freedom = (squares / freedom, freedom) if is_sound else (1.0, 1.0)
    star.seen = is_sound and is_there
    if star.seen:
        scale = 1 / (determinant * flux**2)
        star.xx, star.xy, star.yy = yy * scale, -xy * scale, xx * scale
        # Offsets are linear only within the spot. A faint star's may exceed that by noise alone.
        star.seen_x = star.x + clamp(dx / flux, 1.5 * sigma + 4 * math.sqrt(star.xx))
        star.seen_y = star.y + clamp(dy / flux, 1.5 * sigma + 4 * math.sqrt(star.yy))


@inline
def _blend(expected: float, measured: float, variance: float) -> tuple[float, float]:
    """Weigh a measured flux against the catalogue's, whose variance gives way when both cannot be right."""
    prior = max((FLUX_PRIOR * expected) ** 2, (measured - expected) ** 2 - 9 * variance)
    return max(expected + (measured - expected) * prior / (prior + variance), 0.01 * expected), prior
