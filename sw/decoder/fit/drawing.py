"""Draw the stars into the folds. Light is in the folds' own unit here."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, part
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, inside, slopes, travel
from starfold.decoder.room import empty, local, zeros
from starfold.decoder.simd import WIDTH, Pack, add_halves, filled, load, load_halves, store, where
from starfold.decoder.spot.model import LEAST_REACH, MOST_REACH, Spot, is_streaked, peak_share
from starfold.decoder.spot.stamps import CAP, SHARE, WIDE, Stamps, finish, most_blocks, new_stamps, stamp
from starfold.support.arrays import Array, Ints

#: A stamp ends where the star falls to this share of the noise.
_FADED = 0.5
#: The model starts so many elements late, since a block that wraps round spills over the start of its row.
LEAD = WIDTH
#: Where a block's two rows start in the flattened folds, and the column at which they do.
_BUCKETS = np.dtype([("upper", "u4"), ("lower", "u4"), ("column", "u4")])


class Drawing(NamedTuple):
    """Every star's stamp, each block's ``buckets`` by lane, and the flattened folds of it all.

    No pixel is drawn brighter than its ``CAP``: where the sensor saturates, and behind a gate the least of
    its buckets. So what the gate dropped is not drawn.
    """

    stamps: Stamps
    buckets: Array
    model: Array


@inline
def under(grid: Array, buckets: Array, k: int, lane: int, lead: int) -> Pack:
    """What an array that is laid out as the folds holds under a block."""
    return load_halves(grid, buckets[k, lane].upper + lead, buckets[k, lane].lower + lead)


@inline
def add_light(drawing: Drawing, moduli: Ints, k: int, light: Pack) -> None:
    """Add a block to the model, whose first columns are repeated after its last."""
    for lane in range(len(moduli)):
        place, p = drawing.buckets[k, lane], moduli[lane]
        upper, lower = place.upper + LEAD, place.lower + LEAD
        add_halves(drawing.model, upper, lower, light)
        if place.column < WIDE - 1:
            add_halves(drawing.model, upper + p, lower + p, light)
        if place.column + WIDE > p:
            add_halves(drawing.model, upper - p, lower - p, light)


@part
def draw(folds: Folds, lens: Lens, pose: Pose, spot: Spot, stars: Array, noise: float) -> Drawing:
    """Stamp each star at its ``x`` and ``y``, out to where it fades into the ``noise``."""
    rates, reaches, room = local((2, STEP_SIZE)), local(len(stars)), 0
    for k in range(len(stars)):
        star = stars[k]
        star.streak_x = star.streak_y = length = 0.0
        if is_streaked(spot) and inside(lens, star.x, star.y, -MARGIN):
            slopes(pose.optics, lens, star.x, star.y, rates)
            star.streak_x, star.streak_y = travel(rates, spot.turn)
            length = math.sqrt(star.streak_x**2 + star.streak_y**2)
        height = star.flux * peak_share(spot, length) / (_FADED * noise)
        is_bright = height > math.exp(LEAST_REACH**2 / 2)
        reaches[k] = min(math.sqrt(2 * math.log(height)), MOST_REACH) if is_bright else LEAST_REACH
        room += most_blocks(spot, length, reaches[k])
    model = zeros(LEAD + folds.sums.size, np.float32)
    drawing = Drawing(new_stamps(room), empty((room, len(folds.moduli)), _BUCKETS), model)
    size, stop = (int(lens.width), int(lens.height)), 0
    for k in range(len(stars)):
        star = stars[k]
        star.start, streak = stop, (star.streak_x, star.streak_y)
        star.stop = stop = stamp(drawing.stamps, stop, (star.x, star.y), spot, streak, reaches[k], size)
    finish(drawing.stamps, stop, spot)
    for k in range(len(stars)):
        for block in range(stars[k].start, stars[k].stop):
            _draw_block(folds, drawing, block, stars[k].flux, spot.ceiling)
    return drawing


@inline
def _draw_block(folds: Folds, drawing: Drawing, k: int, flux: float, ceiling: float) -> None:
    (corners, values), (_, rows, stride), wrap = drawing.stamps, folds.sums.shape, folds.wrap
    x, y, cap = MARGIN + corners[k, 0], MARGIN + corners[k, 1], filled(ceiling)
    for lane in range(len(folds.moduli)):
        place = drawing.buckets[k, lane]
        place.column = column = wrap[lane, x]
        place.upper = (lane * rows + wrap[lane, y]) * stride + column
        place.lower = (lane * rows + wrap[lane, y + 1]) * stride + column
        if folds.sparse:
            cap = min(cap, under(folds.sums, drawing.buckets, k, lane, 0))
    share = load(values, (k, SHARE))
    cap = where(share > 0, cap, 0.0)
    store(values, (k, CAP), cap)
    add_light(drawing, folds.moduli, k, min(flux * share, cap))
