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
#: A stamp is worked out in runs of so many pixels, which vectorise.
_RUN = 64
#: The length of the array that a stamp needs to work in.
SCRATCH = 9 * _RUN

#: One pixel of a stamp: its share of the light, and that share's slopes.
PIXEL = np.dtype(
    [("x", "i4"), ("y", "i4")]
    + [(name, "f8") for name in ("share", "by_x", "by_y", "by_width", "by_ring", "by_length", "by_angle")]
)

#: Beyond t, the unit Gaussian holds half of this polynomial to the power -16, to within 2e-7: formula 26.2.19
#: of Abramowitz and Stegun. It needs neither a table nor an exponential, and so vectorises.
_TAIL = (1.0, 0.0498673470, 0.0211410061, 0.0032776263, 0.0000380036, 0.0000488906, 0.0000053830)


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
    (a, b, c, d, e, f, g), s = _TAIL, abs(t) if abs(t) < 8 else 8.0
    inverse = 1 / (a + s * (b + s * (c + s * (d + s * (e + s * (f + s * g))))))
    slope = b + s * (2 * c + s * (3 * d + s * (4 * e + s * (5 * f + s * 6 * g))))
    tail = (((inverse**2) ** 2) ** 2) ** 2 / 2
    return math.copysign(0.5 - tail, t), 16 * slope * inverse * tail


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
    the streak's length and angle.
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
            profile = _profile(left + k - x, 0.5, sigma)
            scratch[3 * k], scratch[3 * k + 1], scratch[3 * k + 2] = profile[:3]
        for row in range(top, bottom):
            share, slope, spread, _ = _profile(row - y, 0.5, sigma)
            chord = math.sqrt(max(radius**2 - (row - y) ** 2, 0.0))
            for column in range(max(math.ceil(x - chord), left), min(math.floor(x + chord) + 1, right)):
                pixel, place = pixels[np.uint32(stop)], np.uint32(3 * (column - left))
                along, along_slope, along_spread = scratch[place], scratch[place + 1], scratch[place + 2]
                pixel.x, pixel.y, pixel.share = column, row, along * share
                pixel.by_x, pixel.by_y = along_slope * share, along * slope
                pixel.by_width = along_spread * share + along * spread
                pixel.by_ring = pixel.by_length = pixel.by_angle = 0.0
                stop += 1
        return stop
    lean, spread = cos / sin if abs(sin) > 1e-6 else 0.0, radius / max(abs(sin), 1e-6)
    for row in range(top, bottom):
        # Only the columns within reach of the streak's line are tried.
        middle = x + (row - y) * lean
        for column in range(
            math.ceil(max(middle - spread, left)), math.floor(min(middle + spread + 1, right))
        ):
            along, across = (column - x) * cos + (row - y) * sin, (row - y) * cos - (column - x) * sin
            if max(abs(along) - length / 2, 0.0) ** 2 + across**2 <= radius**2:
                pixels[np.uint32(stop)].x, pixels[np.uint32(stop)].y, stop = column, row, stop + 1
    for first in range(start, stop, _RUN):
        _fill(pixels[first : min(first + _RUN, stop)], at, spot, (length, cos, sin), scratch)
    return stop


@routine
def _fill(
    pixels: Array, at: tuple[float, float], spot: Spot, streak: tuple[float, float, float], scratch: Floats
) -> None:
    """Work out one run of pixels. ``scratch`` holds a run for each field of ``PIXEL``, in their order."""
    for k in range(len(pixels)):
        scratch[k], scratch[_RUN + k] = pixels[k].x - at[0], pixels[k].y - at[1]
    for k in range(2 * _RUN, SCRATCH):
        scratch[k] = 0.0
    # Points two widths apart make a ring that is even to a part in a hundred.
    points = 2 * min(math.ceil(math.pi * spot.ring / (2 * spot.sigma)) + 1, 12) if spot.ring else 1
    for point in range(points):
        _add_streak(scratch, spot, streak, 2 * math.pi * point / points, 1 / points)
    for k in range(len(pixels)):
        pixel = pixels[k]
        pixel.share, pixel.by_x, pixel.by_y = (
            scratch[2 * _RUN + k],
            scratch[3 * _RUN + k],
            scratch[4 * _RUN + k],
        )
        pixel.by_width, pixel.by_ring = scratch[5 * _RUN + k], scratch[6 * _RUN + k]
        pixel.by_length, pixel.by_angle = scratch[7 * _RUN + k], scratch[8 * _RUN + k]


@inline
def _add_streak(
    runs: Floats, spot: Spot, streak: tuple[float, float, float], angle: float, weight: float
) -> None:
    """Add the streak that one point of the ring draws. The pixel's square is taken as turned with it."""
    length, cos, sin = streak
    out_x, out_y = math.cos(angle), math.sin(angle)
    # Along the streak, the pixel's width counts as length while that is short, and as blur once it is long.
    short = 1 / (1 + length**2)
    half, blur = math.sqrt(length**2 + short) / 2, math.sqrt(spot.sigma**2 + (1 - short) / 12)
    half_by_length, blur_by_length = length * (1 - short**2) / (4 * half), length * short**2 / (12 * blur)
    for k in range(_RUN):
        x, y = runs[k] - spot.ring * out_x, runs[_RUN + k] - spot.ring * out_y
        u, v = x * cos + y * sin, y * cos - x * sin
        along, along_slope, along_spread, longer = _profile(u, half, blur)
        across, across_slope, across_spread, _ = _profile(v, 0.5, spot.sigma)
        across, across_slope, across_spread = weight * across, weight * across_slope, weight * across_spread
        by_u, by_v = along_slope * across, along * across_slope
        by_x, by_y = by_u * cos - by_v * sin, by_u * sin + by_v * cos
        runs[2 * _RUN + k] += along * across
        runs[3 * _RUN + k] += by_x
        runs[4 * _RUN + k] += by_y
        runs[5 * _RUN + k] += along_spread * (spot.sigma / blur) * across + along * across_spread
        runs[6 * _RUN + k] += by_x * out_x + by_y * out_y
        runs[7 * _RUN + k] += (longer * half_by_length + along_spread * blur_by_length) * across
        runs[8 * _RUN + k] += by_v * u - by_u * v
