"""A star's spot: a Gaussian, spread round a ring, drawn out along a streak and integrated over each pixel."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, routine, shared
from starfold.decoder.pose import Lens, Vector, typical_radius
from starfold.support.arrays import Array, Floats

#: The bounds of a spot's width, its ring's radius and its streak's length, in pixels.
NARROWEST, WIDEST, WIDEST_RING, LONGEST = 0.25, 8.0, 14.0, 120.0
#: A gate may cut short a streak that is longer than this, however bright it is.
CUTTABLE_PX = 4.0
#: A stamp reaches at least this many widths, which holds 97% of the light, and for a bright star this many.
LEAST_REACH, MOST_REACH = 2.4, 4.2
#: Pixels further, since light that falls on a pixel's corner counts at its centre.
_RIM = 0.75
#: Room for one side of any stamp.
SIDE = 2 * math.ceil(MOST_REACH * WIDEST + _RIM) + 2

#: One pixel of a stamp: its share of the light, and that share's slopes.
PIXEL = np.dtype(
    [("x", "i4"), ("y", "i4")]
    + [(name, "f8") for name in ("share", "by_x", "by_y", "by_width", "by_ring", "by_length", "by_angle")]
)

_TABLE_STEPS, _TABLE_REACH = 128, 6
_EDGES = np.arange(-_TABLE_REACH * _TABLE_STEPS, _TABLE_REACH * _TABLE_STEPS + 1) / _TABLE_STEPS
#: The unit Gaussian's integral and height.
_GAUSSIAN = np.array(
    [(math.erf(t / 2**0.5) / 2, math.exp(-t * t / 2) / (2 * math.pi) ** 0.5) for t in _EDGES]
)


class Spot(NamedTuple):
    """The shape that all of a frame's stars share.

    ``sigma`` is the Gaussian's width and ``ring`` the radius of a defocused spot, in pixels. ``turn`` is the
    camera's turn during the exposure, in radians, from which each star has a streak of its own; it is zero
    for a spot that shows none. The sensor saturates at ``ceiling``.
    """

    sigma: float
    ring: float = 0.0
    turn: Vector = (0.0, 0.0, 0.0)
    ceiling: float = math.inf


@shared
def streak_px(spot: Spot, lens: Lens) -> float:
    """The length of a typical star's streak."""
    (x, y, z), focal = spot.turn, lens.optics.focal
    return math.sqrt((x * x + y * y) * focal**2 + (typical_radius(lens) * z) ** 2)


@inline
def is_streaked(spot: Spot) -> bool:
    return (spot.turn[0] != 0) | (spot.turn[1] != 0) | (spot.turn[2] != 0)


@inline
def central_streak(spot: Spot, focal: float) -> tuple[float, float]:
    return -focal * spot.turn[1], focal * spot.turn[0]


@inline
def peak_share(spot: Spot, length: float) -> float:
    """About the share of a star's light in its brightest pixel."""
    across = math.sqrt(2 * math.pi * (spot.sigma**2 + 1 / 12))
    return 1 / (across * math.sqrt(across**2 + length**2 + (2 * math.pi * spot.ring) ** 2))


@inline
def most_pixels(spot: Spot, length: float, reach: float) -> int:
    """A bound on the pixels of a stamp."""
    radius = reach * spot.sigma + _RIM + spot.ring + 0.75
    return int(math.pi * radius**2 + 2 * radius * min(length, LONGEST)) + 1


@inline
def _edge(t: float) -> tuple[float, float]:
    """The unit Gaussian's integral, less a half, and its height."""
    t = min(t, _TABLE_REACH) if t > -_TABLE_REACH else -_TABLE_REACH
    step = np.uint32((t + _TABLE_REACH) * _TABLE_STEPS + 0.5)
    area, height = _GAUSSIAN[step, 0], _GAUSSIAN[step, 1]
    rest = t + _TABLE_REACH - step * (1 / _TABLE_STEPS)
    return area + height * rest, height * (1 - t * rest)


@inline
def _profile(t: float, half: float, sigma: float) -> tuple[float, float, float, float]:
    """A Gaussian spread over ``±half``, at ``t`` from its centre, and its slopes by centre and sizes."""
    upper, lower, scale = (t + half) * (1 / sigma), (t - half) * (1 / sigma), 0.5 / half
    (area_up, height_up), (area_low, height_low) = _edge(upper), _edge(lower)
    share, steep = (area_up - area_low) * scale, scale / sigma
    by_width = (lower * height_low - upper * height_up) * steep
    return (
        share,
        (height_low - height_up) * steep,
        by_width,
        (height_up + height_low) * steep - 2 * scale * share,
    )


@routine
def stamp(
    pixels: Array,
    start: int,
    at: tuple[float, float],
    spot: Spot,
    streak: tuple[float, float],
    reach: float,
    size: tuple[int, int],
    scratch: Floats,
) -> int:
    """List a spot's pixels, within a picture of ``size``, from ``pixels[start]`` on. Returns where they end.

    The stamp reaches ``reach`` widths. The slopes are by the star's place, the width, the ring's radius, and
    the streak's length and angle. ``scratch`` has the shape ``(SIDE, 3)``.
    """
    (x, y), sigma = at, spot.sigma
    length = math.sqrt(streak[0] ** 2 + streak[1] ** 2)
    cos, sin = (streak[0] / length, streak[1] / length) if length > 0 else (1.0, 0.0)
    length, radius = min(length, LONGEST), reach * sigma + _RIM + spot.ring
    wide, tall = radius + abs(cos) * length / 2, radius + abs(sin) * length / 2
    if not (-wide < x < size[0] + wide and -tall < y < size[1] + tall):
        return start
    left, right = max(math.ceil(x - wide), 0), min(math.floor(x + wide) + 1, size[0])
    top, bottom = max(math.ceil(y - tall), 0), min(math.floor(y + tall) + 1, size[1])
    stop = start
    if length == 0 and spot.ring == 0:
        # A round Gaussian is a product of one profile along each axis.
        for k in range(right - left):
            scratch[k, 0], scratch[k, 1], scratch[k, 2], _ = _profile(left + k - x, 0.5, sigma)
        for row in range(top, bottom):
            share, slope, spread, _ = _profile(row - y, 0.5, sigma)
            chord = math.sqrt(max(radius**2 - (row - y) ** 2, 0.0))
            for column in range(max(math.ceil(x - chord), left), min(math.floor(x + chord) + 1, right)):
                pixel, place = pixels[np.uint32(stop)], np.uint32(column - left)
                pixel.x, pixel.y, pixel.share = column, row, scratch[place, 0] * share
                pixel.by_x, pixel.by_y = scratch[place, 1] * share, scratch[place, 0] * slope
                pixel.by_width = scratch[place, 2] * share + scratch[place, 0] * spread
                pixel.by_ring = pixel.by_length = pixel.by_angle = 0.0
                stop += 1
        return stop
    for row in range(top, bottom):
        for column in range(left, right):
            along, across = (column - x) * cos + (row - y) * sin, (row - y) * cos - (column - x) * sin
            if max(abs(along) - length / 2, 0.0) ** 2 + across**2 <= radius**2:
                pixel = pixels[np.uint32(stop)]
                pixel.x, pixel.y = column, row
                pixel.share = pixel.by_x = pixel.by_y = pixel.by_width = 0.0
                pixel.by_ring = pixel.by_length = pixel.by_angle = 0.0
                stop += 1
    # Points two widths apart make a ring that is even to a part in a hundred.
    points = 2 * min(math.ceil(math.pi * spot.ring / (2 * sigma)) + 1, 12) if spot.ring else 1
    for point in range(points):
        angle = 2 * math.pi * point / points
        _add_streak(pixels, start, stop, at, spot, (length, cos, sin), angle, 1 / points)
    return stop


@inline
def _add_streak(
    pixels: Array,
    start: int,
    stop: int,
    at: tuple[float, float],
    spot: Spot,
    streak: tuple[float, float, float],
    angle: float,
    weight: float,
) -> None:
    """Add the streak that one point of the ring draws. The pixel's square is taken as turned with it."""
    length, cos, sin = streak
    out_x, out_y = math.cos(angle), math.sin(angle)
    x, y = at[0] + spot.ring * out_x, at[1] + spot.ring * out_y
    # Along the streak, the pixel's width counts as length while that is short, and as blur once it is long.
    short = 1 / (1 + length**2)
    half, blur = math.sqrt(length**2 + short) / 2, math.sqrt(spot.sigma**2 + (1 - short) / 12)
    half_by_length, blur_by_length = length * (1 - short**2) / (4 * half), length * short**2 / (12 * blur)
    for k in range(start, stop):
        pixel = pixels[np.uint32(k)]
        u, v = (pixel.x - x) * cos + (pixel.y - y) * sin, (pixel.y - y) * cos - (pixel.x - x) * sin
        along, along_slope, along_spread, longer = _profile(u, half, blur)
        across, across_slope, across_spread, _ = _profile(v, 0.5, spot.sigma)
        across, across_slope, across_spread = weight * across, weight * across_slope, weight * across_spread
        by_u, by_v = along_slope * across, along * across_slope
        by_x, by_y = by_u * cos - by_v * sin, by_u * sin + by_v * cos
        pixel.share += along * across
        pixel.by_x += by_x
        pixel.by_y += by_y
        pixel.by_width += along_spread * (spot.sigma / blur) * across + along * across_spread
        pixel.by_ring += by_x * out_x + by_y * out_y
        pixel.by_length += (longer * half_by_length + along_spread * blur_by_length) * across
        pixel.by_angle += by_v * u - by_u * v
