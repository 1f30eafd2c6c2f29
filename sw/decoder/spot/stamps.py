"""Lay the spot on a star's pixels, in blocks of four across and two down, which fill one pack."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.jit import inline, part, routine
from starfold.decoder.room import empty
from starfold.decoder.simd import WIDTH, Mask, Pack, bits, filled, load, picked, store, where
from starfold.decoder.spot.model import LONGEST, Spot, edge, is_streaked, profile
from starfold.support.arrays import Array

WIDE, TALL = 4, 2
#: A block's fields: each pixel's share of the light, and that share's slopes by the spot's width, the ring's
#: radius and the streak's length and angle. Then come the fit's view of the pixel, and the slopes by place.
SHARE, BY_WIDTH, BY_RING, BY_LENGTH, BY_ANGLE, RESIDUAL, WEIGHT, CAP, BY_X, BY_Y, _FIELDS = range(11)
#: Until a round spot's block is finished, some fields hold which pixels it has, and its edges' distances in
#: widths, and the Gaussian's integral and height there.
_OUTLINE, _PLACES, _AREAS, _HEIGHTS = SHARE, BY_WIDTH, BY_X, BY_Y
#: The size to give for a stamp that no edge of the picture cuts.
BOUNDLESS = (1 << 20, 1 << 20)

#: A stamp reaches this many pixels further than its spot, since light on a pixel's corner counts at its
#: centre.
_RIM = 0.75
#: No part of a block is further than this from any of its pixels.
_BLOCK_PX = 3.9
#: Every pixel of a stamp has at least this share, and the rest of its blocks have none.
_LEAST_SHARE = 1e-12
#: A ring is drawn as at most so many pairs of opposite points.
_MOST_PAIRS = 12
_DOWN, _ACROSS = np.mgrid[:TALL, :WIDE].astype(np.float32)
#: A block's five upright edges and three level ones fill a pack too. Each pixel lies between four of them.
_EDGES = np.array([0, 1, 2, 3, 4, 0, 1, 2], np.float32) - np.float32(0.5)
_IS_LEVEL = np.array([0, 0, 0, 0, 0, 1, 1, 1], np.float32)
_LEFT, _RIGHT = (0, 1, 2, 3, 0, 1, 2, 3), (1, 2, 3, 4, 1, 2, 3, 4)
_TOP, _BOTTOM = (5, 5, 5, 5, 6, 6, 6, 6), (6, 6, 6, 6, 7, 7, 7, 7)

#: The cosine and the sine of the step between two of a ring's ``2 * k`` points.
_TURNS = np.array(
    [(math.cos(math.pi / max(k, 1)), math.sin(math.pi / max(k, 1))) for k in range(_MOST_PAIRS + 1)]
)


class Stamps(NamedTuple):
    """Block ``k`` starts at the pixel ``corners[k]``, as x and y, and ``values[k, field]`` is a pack."""

    corners: Array
    values: Array


@inline
def most_blocks(spot: Spot, length: float, reach: float) -> int:
    """A bound on the blocks that a stamp writes to."""
    radius, length = reach * spot.sigma + _RIM + spot.ring, min(length, LONGEST)
    side, widened = int(2 * radius + length), radius + _BLOCK_PX
    by_area = int((math.pi * widened**2 + 2 * widened * length) / WIDTH) + 1
    return min((side // WIDE + 1) * (side // TALL + 1), by_area + 1)


@part
def new_stamps(blocks: int) -> Stamps:
    return Stamps(empty((blocks, 2), np.int32), empty((blocks, _FIELDS, WIDTH), np.float32))


@inline
def block_offsets(dx: float, dy: float) -> tuple[Pack, Pack]:
    """From a point to each pixel of a block whose corner lies this far from it."""
    return load(_ACROSS, 0) + dx, load(_DOWN, 0) + dy


@routine
def stamp(
    stamps: Stamps,
    start: int,
    at: tuple[float, float],
    spot: Spot,
    streak: tuple[float, float],
    reach: float,
    size: tuple[int, int],
) -> int:
    """Lay a spot out to ``reach`` widths, in a picture of ``size``, from block ``start``. Returns the end.

    The blocks are whole only after ``finish``.
    """
    (x, y), radius = at, reach * spot.sigma + _RIM + spot.ring
    if _is_round(spot):
        left, right, top, bottom = _box(at, radius, radius, size)
        for row in range(top, bottom, TALL):
            for column in range(left, right, WIDE):
                dx, dy = block_offsets(column - x, row - y)
                is_in = (dx * dx + dy * dy <= radius**2) & _is_within(right - column, bottom - row)
                stamps.corners[start, 0], stamps.corners[start, 1] = column, row
                edges = load(_EDGES, 0) + where(load(_IS_LEVEL, 0) > 0, row - y, column - x)
                store(stamps.values, (start, _OUTLINE), where(is_in, 1.0, 0.0))
                store(stamps.values, (start, _PLACES), edges * (1 / spot.sigma))
                start += bits(is_in) != 0
        return start
    length = math.sqrt(streak[0] ** 2 + streak[1] ** 2)
    cos, sin = (streak[0] / length, streak[1] / length) if length > 0 else (1.0, 0.0)
    length = min(length, LONGEST)
    left, right, top, bottom = _box(at, radius + abs(cos) * length / 2, radius + abs(sin) * length / 2, size)
    # Only the columns within reach of the streak's line are tried.
    lean = cos / sin if abs(sin) > 1e-6 else 0.0
    spread = radius / max(abs(sin), 1e-6) + abs(lean) / 2
    for row in range(top, bottom, TALL):
        middle = x + (row + 0.5 - y) * lean
        for column in range(
            math.ceil(max(middle - spread, left)), int(min(middle + spread + 1, right)), WIDE
        ):
            dx, dy = block_offsets(column - x, row - y)
            along, across = dx * cos + dy * sin, dy * cos - dx * sin
            beyond = max(abs(along) - length / 2, 0.0)
            is_in = (beyond * beyond + across * across <= radius**2) & _is_within(
                right - column, bottom - row
            )
            if bits(is_in):
                stamps.corners[start, 0], stamps.corners[start, 1] = column, row
                _fill(stamps.values, start, is_in, along, across, spot, (length, cos, sin))
                start += 1
    return start


@inline
def _box(
    at: tuple[float, float], wide: float, tall: float, size: tuple[int, int]
) -> tuple[int, int, int, int]:
    """The columns and the rows of a picture that are this near a point, each as a start and a stop."""
    x, y = at
    if not (-wide < x < size[0] + wide and -tall < y < size[1] + tall):
        return 0, 0, 0, 0
    left, right = max(math.ceil(x - wide), 0), min(math.floor(x + wide) + 1, size[0])
    return left, right, max(math.ceil(y - tall), 0), min(math.floor(y + tall) + 1, size[1])


@inline
def _is_within(columns: int, rows: int) -> Mask:
    return (load(_ACROSS, 0) < columns) & (load(_DOWN, 0) < rows)


@inline
def _keep(values: Array, k: int, is_in: Mask, share: Pack, by_x: Pack, by_y: Pack, by_width: Pack) -> None:
    store(values, (k, SHARE), where(is_in, max(share, _LEAST_SHARE), 0.0))
    store(values, (k, BY_X), where(is_in, by_x, 0.0))
    store(values, (k, BY_Y), where(is_in, by_y, 0.0))
    store(values, (k, BY_WIDTH), by_width)


@inline
def _is_round(spot: Spot) -> bool:
    return spot.ring == 0 and not is_streaked(spot)


@routine
def finish(stamps: Stamps, blocks: int, spot: Spot) -> None:
    """Complete so many blocks. Short loops over many let the processor work on several at once."""
    values, blocks = stamps.values, blocks if _is_round(spot) else 0
    for k in range(blocks):
        area, height = edge(load(values, (k, _PLACES)))
        store(values, (k, _AREAS), area)
        store(values, (k, _HEIGHTS), height)
    for k in range(blocks):
        _fill_round(values, k, spot.sigma)


@inline
def _fill_round(values: Array, k: int, sigma: float) -> None:
    """A round Gaussian is a product of one profile along each axis."""
    area, slope = load(values, (k, _AREAS)), load(values, (k, _HEIGHTS)) * (1 / sigma)
    is_in, spread = load(values, (k, _OUTLINE)) > 0, load(values, (k, _PLACES)) * slope
    across, down = picked(area, _RIGHT) - picked(area, _LEFT), picked(area, _BOTTOM) - picked(area, _TOP)
    by_x, by_y = picked(slope, _LEFT) - picked(slope, _RIGHT), picked(slope, _TOP) - picked(slope, _BOTTOM)
    wider, taller = (
        picked(spread, _LEFT) - picked(spread, _RIGHT),
        picked(spread, _TOP) - picked(spread, _BOTTOM),
    )
    _keep(values, k, is_in, across * down, by_x * down, across * by_y, wider * down + across * taller)


@routine
def _fill(
    values: Array,
    k: int,
    is_in: Mask,
    along: Pack,
    across: Pack,
    spot: Spot,
    streak: tuple[float, float, float],
) -> None:
    """Add up the streaks that the points of the ring draw. A pixel's square is taken as turned with them."""
    length, cos, sin = streak
    # Along the streak, the pixel's width counts as length while that is short, and as blur once it is long.
    short = 1 / (1 + length**2)
    half, blur = math.sqrt(length**2 + short) / 2, math.sqrt(spot.sigma**2 + (1 - short) / 12)
    half_by_length, blur_by_length = length * (1 - short**2) / (4 * half), length * short**2 / (12 * blur)
    # Points two widths apart make a ring that is even to a part in a hundred.
    points = 2 * min(math.ceil(math.pi * spot.ring / (2 * spot.sigma)) + 1, _MOST_PAIRS) if spot.ring else 1
    out_u, out_v = (cos, -sin) if spot.ring else (0.0, 0.0)
    turn_cos, turn_sin = _TURNS[points // 2, 0], _TURNS[points // 2, 1]
    share = by_u = by_v = by_width = by_ring = by_length = by_angle = filled(0.0)
    for _ in range(points):
        u, v = along - spot.ring * out_u, across - spot.ring * out_v
        of_u, slope_u, spread_u, longer = profile(u, half, blur)
        of_v, slope_v, spread_v, _ = profile(v, 0.5, spot.sigma)
        slope_u, slope_v = slope_u * of_v, of_u * slope_v
        share, by_u, by_v = share + of_u * of_v, by_u + slope_u, by_v + slope_v
        by_width += spread_u * (spot.sigma / blur) * of_v + of_u * spread_v
        by_ring += slope_u * out_u + slope_v * out_v
        by_length += (longer * half_by_length + spread_u * blur_by_length) * of_v
        by_angle += slope_v * u - slope_u * v
        out_u, out_v = out_u * turn_cos - out_v * turn_sin, out_u * turn_sin + out_v * turn_cos
    each = 1 / points
    by_x, by_y = by_u * (each * cos) - by_v * (each * sin), by_u * (each * sin) + by_v * (each * cos)
    _keep(values, k, is_in, share * each, by_x, by_y, by_width * each)
    store(values, (k, BY_RING), by_ring * each)
    store(values, (k, BY_LENGTH), by_length * each)
    store(values, (k, BY_ANGLE), by_angle * each)
