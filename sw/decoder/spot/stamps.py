"""Lay the spot on a star's pixels, with the slopes that a fit needs."""

import math
from statistics import NormalDist

import numpy as np

from starfold.decoder.jit import inline, part, record
from starfold.decoder.pose import Point, Vector
from starfold.decoder.robust import CLIP, GATE
from starfold.decoder.spot.model import EVEN, LONGEST, Spot
from starfold.support.arrays import Array

#: A pixel's ``share`` of a star's light, and that share's slopes by the star's place, the spot's width, the
#: ring's radius and the streak's length and angle. The fit adds its view of the pixel, and the lanes in it.
PIXEL = record("share by_x by_y by_width by_ring by_length by_angle cap residual weight", "x y first last")
#: A stamp reaches at least so many widths, which holds 96% of the light, and for a bright star so many.
LEAST_REACH, MOST_REACH = CLIP, math.sqrt(GATE)
#: The bounds to give for a stamp that no edge of the picture cuts.
BOUNDLESS = (-math.inf, math.inf, math.inf)
#: A ring is drawn as at most so many pairs of opposite points.
_MOST_PAIRS = 12

#: The unit Gaussian's integral and its height, at so many steps to a deviation, out to where they are level.
_STEPS, _TAIL = 32, 6
_TIMES = np.arange(-_TAIL * _STEPS, _TAIL * _STEPS + 2) / _STEPS
_EDGES = np.array([(NormalDist().cdf(t), NormalDist().pdf(t)) for t in _TIMES])


@inline
def _edge(t: float) -> tuple[float, float]:
    place = (min(max(t, -float(_TAIL)), float(_TAIL)) + _TAIL) * _STEPS
    low, high = np.uint64(place), np.uint64(place + 1)
    beyond = place - low
    area, height = _EDGES[low, 0], _EDGES[low, 1]
    return area + beyond * (_EDGES[high, 0] - area), height + beyond * (_EDGES[high, 1] - height)


@inline
def profile(t: float, half: float, sigma: float) -> tuple[float, float, float, float]:
    """A Gaussian spread over ``±half``, at ``t`` from its centre, and its slopes by centre and sizes."""
    upper, lower, scale = (t + half) / sigma, (t - half) / sigma, 0.5 / half
    (area_up, height_up), (area_low, height_low) = _edge(upper), _edge(lower)
    share, steep = (area_up - area_low) * scale, scale / sigma
    by_centre, by_width = (height_low - height_up) * steep, (lower * height_low - upper * height_up) * steep
    return share, by_centre, by_width, (height_up + height_low) * steep - 2 * scale * share


@part
def radius_of(spot: Spot, reach: float) -> float:
    """Light on a pixel's corner counts at its centre, so a stamp reaches that much further than its spot."""
    return reach * spot.sigma + math.sqrt(0.5) + spot.ring


@part
def most_pixels(spot: Spot, streak: Point, reach: float) -> int:
    """A bound on the size of a stamp."""
    radius, length = radius_of(spot, reach) + 1, math.hypot(streak[0], streak[1])
    return int(math.pi * radius**2 + 2 * radius * (length if length < LONGEST else LONGEST)) + 1


@part
def stamp(pixels: Array, at: Point, spot: Spot, streak: Point, reach: float, bounds: Vector) -> int:
    """Lay a spot out to ``reach`` widths on the first of ``pixels``. Returns how many it covers.

    ``bounds`` are the least coordinate, and the width and the height of the picture.
    """
    (x, y), (least, width, height) = at, bounds
    length, radius, count = math.hypot(streak[0], streak[1]), radius_of(spot, reach), 0
    if not math.isfinite(x + y + length + radius):
        return 0
    cos, sin = (streak[0] / length, streak[1] / length) if length > 0 else (1.0, 0.0)
    length = min(length, LONGEST)
    wide, tall = radius + abs(cos) * length / 2, radius + abs(sin) * length / 2
    # Only the columns within reach of the streak's line are tried.
    lean, spread = (cos / sin, radius / abs(sin)) if abs(sin) * wide > radius else (0.0, wide)
    for row in range(math.ceil(max(y - tall, least)), math.floor(min(y + tall, height - 1)) + 1):
        middle = x + (row - y) * lean
        left, right = max(middle - spread, x - wide, least), min(middle + spread, x + wide, width - 1)
        for column in range(math.ceil(left), math.floor(right) + 1):
            along, across = (column - x) * cos + (row - y) * sin, (row - y) * cos - (column - x) * sin
            if max(abs(along) - length / 2, 0.0) ** 2 + across**2 <= radius**2:
                pixel, count = pixels[count], count + 1
                pixel.x, pixel.y = column, row
                pixel.share = pixel.by_x = pixel.by_y = pixel.by_width = 0.0
                pixel.by_ring = pixel.by_length = pixel.by_angle = 0.0
    # Points two widths apart make a ring that is even to a part in a hundred.
    points = 2 * min(math.ceil(math.pi * spot.ring / (2 * spot.sigma)) + 1, _MOST_PAIRS) if spot.ring else 1
    for point in range(points):
        out = math.cos(2 * math.pi * point / points), math.sin(2 * math.pi * point / points)
        _add_streak(pixels[:count], at, out, spot, (length, cos, sin), 1 / points)
    return count


@inline
def _add_streak(pixels: Array, at: Point, out: Point, spot: Spot, streak: Vector, weight: float) -> None:
    """Add what the point of the ring in the direction ``out`` draws. Pixels are taken as turned with it."""
    (length, cos, sin), x, y = streak, at[0] + spot.ring * out[0], at[1] + spot.ring * out[1]
    # Along the streak, the pixel's width counts as length while that is short, and as blur once it is long.
    short = 1 / (1 + length**2)
    half, blur = math.sqrt(length**2 + short) / 2, math.sqrt(spot.sigma**2 + (1 - short) * EVEN)
    half_by_length, blur_by_length = length * (1 - short**2) / (4 * half), length * short**2 * EVEN / blur
    for k in range(len(pixels)):
        pixel = pixels[k]
        u, v = (pixel.x - x) * cos + (pixel.y - y) * sin, (pixel.y - y) * cos - (pixel.x - x) * sin
        of_u, slope_u, spread_u, longer = profile(u, half, blur)
        of_v, slope_v, spread_v, _ = profile(v, 0.5, spot.sigma)
        of_u, of_v, share = weight * of_u, weight * of_v, weight * of_u * of_v
        slope_u, slope_v = slope_u * of_v, of_u * slope_v
        by_x, by_y = slope_u * cos - slope_v * sin, slope_u * sin + slope_v * cos
        pixel.share, pixel.by_x, pixel.by_y = pixel.share + share, pixel.by_x + by_x, pixel.by_y + by_y
        pixel.by_width += spread_u * (spot.sigma / blur) * of_v + of_u * spread_v
        pixel.by_ring += (by_x * out[0] + by_y * out[1]) * (spot.ring > 0)
        pixel.by_length += (longer * half_by_length + spread_u * blur_by_length) * of_v
        pixel.by_angle += slope_v * u - slope_u * v
