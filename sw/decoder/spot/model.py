"""A star's spot: a Gaussian, spread round a ring, drawn out along a streak and integrated over each pixel."""

import math
from typing import NamedTuple

from starfold.decoder.jit import inline, shared
from starfold.decoder.pose import Lens, Vector, typical_radius
from starfold.decoder.simd import Pack, where

#: The bounds of a spot's width, its ring's radius and its streak's length, in pixels.
NARROWEST, WIDEST, WIDEST_RING, LONGEST = 0.25, 8.0, 14.0, 120.0
#: A gate may cut short a streak that is longer than this, however bright it is.
CUTTABLE_PX = 4.0
#: A stamp reaches at least this many widths, which holds 97% of the light, and for a bright star this many.
LEAST_REACH, MOST_REACH = 2.4, 4.2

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


@shared
def cuttable_px(spot: Spot) -> float:
    """A wide spot must be longer to be cut. Until then it has one summit, which a gate trims evenly."""
    return CUTTABLE_PX * max(spot.sigma, 1.0)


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
def edge(t: Pack) -> tuple[Pack, Pack]:
    """The unit Gaussian's integral, less a half, and its height."""
    (a, b, c, d, e, f, g), s = _TAIL, min(abs(t), 8.0)
    inverse = 1 / (a + s * (b + s * (c + s * (d + s * (e + s * (f + s * g))))))
    slope = b + s * (2 * c + s * (3 * d + s * (4 * e + s * (5 * f + s * (6 * g)))))
    tails = inverse
    for _ in range(4):
        tails *= tails
    return where(t < 0, -0.5, 0.5) * (1 - tails), 8 * slope * inverse * tails


@inline
def profile(t: Pack, half: float, sigma: float) -> tuple[Pack, Pack, Pack, Pack]:
    """A Gaussian spread over ``±half``, at ``t`` from its centre, and its slopes by centre and sizes."""
    upper, lower, scale = (t + half) * (1 / sigma), (t - half) * (1 / sigma), 0.5 / half
    (area_up, height_up), (area_low, height_low) = edge(upper), edge(lower)
    share, steep = (area_up - area_low) * scale, scale / sigma
    by_centre, by_width = (height_low - height_up) * steep, (lower * height_low - upper * height_up) * steep
    return share, by_centre, by_width, (height_up + height_low) * steep - 2 * scale * share
