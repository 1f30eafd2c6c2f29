"""Draw the stars into the folds."""

import math

import numpy as np

from starfold.decoder.clean.folds import MARGIN, PICTURE, Folds, add_light, bounds, shift
from starfold.decoder.jit import part
from starfold.decoder.pose import Lens, Pose, inside, slopes, travel
from starfold.decoder.spot.model import Spot, is_streaked, peak_share
from starfold.decoder.spot.stamps import LEAST_REACH, MOST_REACH, PIXEL, most_pixels, stamp
from starfold.support.arrays import Array, Floats


@part
def draw(
    folds: Folds, lens: Lens, pose: Pose, spot: Spot, stars: Array, noise: float
) -> tuple[Array, Floats]:
    """Stamp each star at its ``x`` and ``y``. Returns the stamps' pixels, and the folds of them all.

    No pixel is drawn brighter than its ``cap``: where the sensor saturates, and behind a gate the least of
    its buckets. So what the gate dropped is not drawn.
    """
    reaches, room, stop = np.empty(len(stars)), 0, 0
    for k in range(len(stars)):
        star, streak = stars[k], (0.0, 0.0)
        if is_streaked(spot) and inside(lens, star.x, star.y, -float(MARGIN)):
            streak = travel(slopes(pose.optics, lens, star.x, star.y), spot.turn)
        star.streak_x, star.streak_y = streak
        # A stamp ends where its star falls to half of the noise.
        height = 2 * star.flux * peak_share(spot, math.sqrt(streak[0] ** 2 + streak[1] ** 2)) / noise
        is_bright = height > math.exp(LEAST_REACH**2 / 2)
        reaches[k] = min(math.sqrt(2 * math.log(height)), MOST_REACH) if is_bright else LEAST_REACH
        room += most_pixels(spot, streak, reaches[k])
    model, sums, places = np.zeros(len(folds.sums)), folds.sums, folds.places
    # Lanes that are alike share one stamp, and others have one each.
    shared = 1 if len(folds.mounts) else len(places)
    pixels = np.empty(room * len(places) // shared, PIXEL)
    for k in range(len(stars)):
        star, picture = stars[k], (0.0, lens.width, lens.height)
        star.start, streak = stop, (star.streak_x, star.streak_y)
        for lane in range(0, len(places), shared):
            dx, dy = shift(folds.mounts, PICTURE, lane, star.x, star.y)
            count = stamp(pixels[stop:], (star.x + dx, star.y + dy), spot, streak, reaches[k], picture)
            for each in range(stop, stop + count):
                pixel = pixels[each]
                least = bounds(sums, places, pixel.x, pixel.y)[0] if folds.sparse else math.inf
                pixel.cap, pixel.first, pixel.last = min(least, spot.ceiling), lane, lane + shared
                add_light(model, places, pixel, min(star.flux * pixel.share, pixel.cap))
            star.stop = stop = stop + count
    return pixels[:stop], model
