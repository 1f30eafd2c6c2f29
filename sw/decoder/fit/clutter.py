"""Take out of sparse folds the spots that are none of a pose's stars, lest the fit draw stars on them."""

from starfold.decoder.clean.folds import Folds, add_light, brightness
from starfold.decoder.jit import part
from starfold.support.arrays import Array


@part
def without_clutter(folds: Folds, pixels: Array, stars: Array, reach_px: float) -> Folds:
    """The folds less each peeled spot that has no pixel within reach of a star."""
    sums, start, is_changed = folds.sums, 0, False
    for stop in range(1, len(pixels) + 1):
        if stop == len(pixels) or pixels[stop].depth < 0:
            if not _touches(pixels[start:stop], stars, reach_px):
                sums, is_changed = sums if is_changed else sums.copy(), True
                for pixel in pixels[start:stop]:
                    add_light(sums, folds.places, pixel, -pixel.value)
            start = stop
    _, faint, lit = brightness(sums) if is_changed else (0.0, 0.0, 0.0)
    return Folds(sums, *folds[1:4], True, faint, lit, folds.deadline) if faint else folds


@part
def _touches(spot: Array, stars: Array, reach_px: float) -> bool:
    for i in range(len(spot)):
        for k in range(len(stars)):
            if (spot[i].x - stars[k].x) ** 2 + (spot[i].y - stars[k].y) ** 2 < reach_px**2:
                return True
    return False
