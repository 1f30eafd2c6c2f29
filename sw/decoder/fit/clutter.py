"""Take out of sparse folds the spots that are none of a pose's stars, lest the fit draw stars on them."""

from starfold.decoder.clean.folds import Folds, add_light, brightness
from starfold.decoder.jit import part
from starfold.support.arrays import Array


@part
def without_clutter(folds: Folds, pixels: Array, stars: Array, reach_px: float) -> Folds:
    """The folds less each peeled spot that has no pixel within reach of a star."""
    sums, start, is_changed, touches = folds.sums.copy(), 0, False, False
    for k in range(len(pixels)):
        for star in stars[: 0 if touches else len(stars)]:
            touches |= (pixels[k].x - star.x) ** 2 + (pixels[k].y - star.y) ** 2 < reach_px**2
        if k + 1 == len(pixels) or pixels[k + 1].depth < 0:
            for pixel in pixels[start : start if touches else k + 1]:
                add_light(sums, folds.places, pixel, -pixel.value)
            start, is_changed, touches = k + 1, is_changed or not touches, False
    _, faint, lit = brightness(sums) if is_changed else (0.0, 0.0, 0.0)
    return Folds(sums, *folds[1:4], True, faint, lit, folds.deadline) if faint else folds
