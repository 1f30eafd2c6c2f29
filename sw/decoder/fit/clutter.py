"""Take out of sparse folds the spots that are none of a pose's stars, lest the fit draw stars on them."""

from starfold.decoder.clean.folds import MARGIN, Folds, brightness, repeat_edge
from starfold.decoder.jit import inline, kernel
from starfold.decoder.room import copied
from starfold.support.arrays import Array


@kernel
def without_clutter(folds: Folds, pixels: Array, stars: Array, reach_px: float) -> Folds:
    """The folds less each spot of ``Peeled.pixels`` that has no pixel within reach of a star."""
    sums, wrap, start, is_changed = folds.sums, folds.wrap, 0, False
    for stop in range(1, len(pixels) + 1):
        if stop < len(pixels) and pixels[stop].depth >= 0:
            continue
        if not _touches(pixels[start:stop], stars, reach_px):
            sums, is_changed = sums if is_changed else copied(sums), True
            for k in range(start, stop):
                x, y = MARGIN + pixels[k].x, MARGIN + pixels[k].y
                for lane in range(len(sums)):
                    sums[lane, wrap[lane, y], wrap[lane, x]] -= pixels[k].value
        start = stop
    if not is_changed:
        return folds
    for lane in range(len(sums)):
        repeat_edge(sums[lane], folds.moduli[lane])
    _, typical, lit = brightness(sums, folds.moduli)
    moduli, noise, unit = folds.moduli, folds.noise, folds.unit
    cleared = Folds(sums, moduli, wrap, noise, folds.sparse, typical * unit, lit, unit, folds.deadline)
    return cleared if lit else folds


@inline
def _touches(spot: Array, stars: Array, reach_px: float) -> bool:
    for i in range(len(spot)):
        for k in range(len(stars)):
            if (spot[i].x - stars[k].x) ** 2 + (spot[i].y - stars[k].y) ** 2 < reach_px**2:
                return True
    return False
