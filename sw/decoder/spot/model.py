"""A star's spot: a Gaussian, spread round a ring, drawn out along a streak and integrated over each pixel."""

import math
from typing import NamedTuple

from starfold.decoder.jit import part
from starfold.decoder.pose import Lens, Vector

#: The bounds of a spot's width, its ring's radius and its streak's length, in pixels.
NARROWEST, WIDEST, WIDEST_RING, LONGEST = 0.25, 8.0, 14.0, 120.0
#: A gate may cut short a streak that is longer than this, however bright it is.
CUTTABLE_PX = 4.0
#: The width of a spot that was not described.
USUAL_SIGMA = 0.6
#: The variance of a place that is spread evenly over a length of one, such as a pixel's.
EVEN = 1 / 12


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


@part
def spot_width(spot: Spot) -> float:
    """A ring counts as the Gaussian of the same spread."""
    return math.sqrt(spot.sigma**2 + spot.ring**2 / 2)


@part
def streak_px(turn: Vector, lens: Lens) -> float:
    """The length of a typical star's streak."""
    (x, y, z), focal = turn, lens.optics.focal
    return math.sqrt((x * x + y * y) * focal**2 + (lens.radius * z) ** 2)


@part
def cuttable_px(spot: Spot) -> float:
    """A wide spot must be longer to be cut. Until then it has one summit, which a gate trims evenly."""
    return CUTTABLE_PX * max(spot.sigma, 1.0)


@part
def is_streaked(spot: Spot) -> bool:
    return spot.turn[0] != 0 or spot.turn[1] != 0 or spot.turn[2] != 0


@part
def central_streak(spot: Spot, lens: Lens) -> tuple[float, float]:
    return -lens.optics.focal * spot.turn[1], lens.optics.focal * spot.turn[0]


@part
def peak_share(spot: Spot, length: float) -> float:
    """About the share of a star's light in its brightest pixel."""
    across = math.sqrt(2 * math.pi * (spot.sigma**2 + EVEN))
    return 1 / (across * math.sqrt(across**2 + length**2 + (2 * math.pi * spot.ring) ** 2))
