"""Ask whether the fit explains the picture: are its bright stars there, and is what is left a sky of its own?

A lens that is not as fitted, such as a fisheye, leaves stars beside their places. Pixels lost from the stream
move all the rows below, and a knock during the exposure shows every star twice. Each of these leaves spots
whose offsets from the stars are no accident, and the odds of that are multiplied star by star. A hidden star,
a planet or a leaf gives none.
"""

import math

import numpy as np

from starfold.decoder.fit.field import is_missing
from starfold.decoder.fit.rounds import Drawn, Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import kernel, part, record
from starfold.decoder.pose import Lens
from starfold.decoder.robust import ALIKE, BRIGHT, CLIP, GATE, MISHAP, NEGLIGIBLE, ascending
from starfold.decoder.spot.model import streak_px
from starfold.decoder.walk import NEIGHBOURS, associate
from starfold.support.arrays import Array

#: The odds at which the picture is taken to be unexplained. One that is explained reaches them less than once
#: in so many frames.
_UNEXPLAINED = 200.0
#: A spot of a star's flux that is no star's, its offset from that star, and its share among such spots.
_STRAY = record("dx dy share")
#: The brightest stars may lie beside their places. Missing ones may lie along their rows, from the top down,
#: since a tear spares the top. And those that are there may show twice.
_BESIDE, _ALONG, _TWICE = range(3)


def is_explained(frame: Frame, fitted: Fit) -> bool:
    lens, zero_point, stars = frame.lens, fitted.pose.zero_point, fitted.stars[: 2 * BRIGHT]
    # Further off than this, a star is not seen at all, so such a scatter may hide a worse one.
    reach2 = GATE * lens.variance if frame.gated else (fitted.spot.sigma / 2) ** 2
    if fitted.jitter > reach2 or _is_torn(lens, fitted):
        return False
    missing, is_light_left = survey(fitted.drawn, zero_point, 0.0 if frame.folds.sparse else CLIP)
    if frame.folds.sparse:
        spots = (frame.listed if missing > 1 else frame.bright).candidates
    elif missing > 1 and (fitted.jitter or fitted.pose.optics[1:] != lens.optics[1:]):
        # No gate drops a star here, and one that is merely hidden would leave the others in their places.
        return False
    elif missing > 1 or is_light_left:
        spots = frame.left_in(fitted.residuals, fitted.spot)
    else:
        return True
    variance = max(fitted.jitter, lens.variance)
    return odds_of_strays(lens, stars, zero_point, spots, variance, not frame.folds.sparse) < _UNEXPLAINED


@kernel
def survey(drawn: Drawn, zero_point: float, sigmas: float) -> tuple[int, bool]:
    """How many of the brightest stars are missing, and whether a bucket is left with a like star's peak."""
    (stars, pixels, residuals, _), count, peak, left = drawn, 0, 0.0, 0
    for star in stars[:BRIGHT]:
        count += not star.listed_variance and is_missing(star, zero_point, sigmas)
    for star in stars[:1]:
        for pixel in pixels[star.start : star.stop]:
            peak = max(peak, star.flux * pixel.share)
    for value in residuals:
        left += ALIKE * value > peak
    return count, left > 1


@kernel
def odds_of_strays(
    lens: Lens, stars: Array, zero_point: float, spots: Array, variance: float, is_left: bool
) -> float:
    """The highest odds that the stars which are missing lie elsewhere, or that the others show there too.

    Unless ``spots`` are only what ``is_left`` by the fit, a star that shows twice has a spot of its own.
    """
    matches, free, highest = associate(stars, zero_point, spots, variance), np.ones(len(spots)), 1.0
    for match in matches:
        if match >= 0:
            free[match] = 0.0
    strays, keys = np.empty(len(stars) * len(spots), _STRAY), np.empty((3, len(stars)))
    for k in range(len(stars)):
        # A star with no spot that is far outshone is as good as missing: what lies there is something else.
        share = stars[k].measured / (zero_point * stars[k].brightness)
        is_lost = matches[k] < 0 and not 1 / ALIKE < share < ALIKE
        keys[_BESIDE, k] = float(k) if is_lost and k < BRIGHT // 2 else math.inf
        keys[_ALONG, k] = stars[k].y if is_lost else math.inf
        keys[_TWICE, k] = float(k) if matches[k] >= 0 or is_left else math.inf
    for kind in range(3):
        odds, count, earlier = 1.0, 0, 0
        for k in ascending(keys[kind]):
            if keys[kind, k] == math.inf:
                break
            found = _list_strays(stars[k], zero_point, spots, free, strays[count:])
            if found:
                own = 0.0
                for new in strays[count : count + found]:
                    own += new.share * _odds_of(new, strays[:count], earlier, lens, variance, kind)
                # Half of the stars may show no such spot. No one coincidence is enough, nor two stars that a
                # real lens has moved.
                odds *= min(1 + own, math.sqrt(3 * _UNEXPLAINED) if kind == _BESIDE else _UNEXPLAINED) / 2
                highest, count, earlier = max(highest, odds), count + found, earlier + 1
    return highest


@part
def _odds_of(new: np.record, older: Array, stars: int, lens: Lens, variance: float, kind: int) -> float:
    """Against a spot anywhere: that an offset is of this kind, or like one of so many earlier ``stars``."""
    apart2, beside2 = new.dx**2 + new.dy**2, (NEIGHBOURS * lens.half_diagonal) ** 2
    area, first, echo = lens.width * lens.height, 1.0, 0.0
    # A shift is no turn of the camera, and the further the field reaches, the more they differ.
    variance += apart2 * (lens.radius / lens.optics.focal) ** 4
    if kind == _BESIDE:
        return area / (math.pi * beside2) if apart2 < beside2 else 0.0
    if kind == _ALONG and apart2 > 4 * GATE * lens.variance:
        first = lens.height * math.exp(-(new.dy**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
    for old in older:
        misfit = ((new.dx - old.dx) ** 2 + (new.dy - old.dy) ** 2) / variance
        if misfit < GATE:
            echo += old.share * area * math.exp(-misfit / 2) / (2 * math.pi * variance * stars)
    return (first + echo) / 2 if stars else first


@part
def _list_strays(star: np.record, zero_point: float, spots: Array, free: Array, strays: Array) -> int:
    """Fill in the free spots that are as bright as a star, and not on its own streak. Returns how many."""
    count, total, flux = 0, 0.0, zero_point * star.brightness
    for k in range(len(spots)):
        new, spot = strays[count], spots[k]
        new.dx, new.dy, new.share = spot.x - star.model_x, spot.y - star.model_y, spot.chance
        is_own = new.dx**2 + new.dy**2 < star.streak_x**2 + star.streak_y**2
        if free[k] and spot.chance > MISHAP and flux / ALIKE < spot.flux < flux * ALIKE and not is_own:
            count, total = count + 1, total + spot.chance
    for new in strays[:count]:
        new.share /= total
    return count


def _is_torn(lens: Lens, fitted: Fit) -> bool:
    """Whether the rows below some row have slid, by so little that the fit took it for shear and jitter."""
    # A real lens's faults move no rows so far, but a streak that the gate cut slips by up to half its length.
    least_px = 3 * math.sqrt(lens.variance) + streak_px(fitted.spot.turn, lens) / 2
    if fitted.jitter < NEGLIGIBLE * least_px**2:
        return False
    stars = fitted.stars[(fitted.stars["listed_variance"] > 0) | fitted.stars["seen"]]
    stars, count = stars[np.argsort(stars["model_y"])], len(stars)
    if count <= 4:
        return False
    is_listed = stars["listed_variance"] > 0
    variances = np.where(is_listed, stars["listed_variance"], stars["xx"] + stars["yy"]) + NEGLIGIBLE
    offsets = [
        np.where(is_listed, stars[f"listed_{k}"], stars[f"seen_{k}"]) - stars[f"model_{k}"] for k in "xy"
    ]
    # The columns are a plane, the offsets across and down, and a step with two stars or more on each side.
    steps = np.tri(count, count - 3, -2)
    columns = np.column_stack([np.ones(count), stars["model_x"], stars["model_y"], *offsets, steps])
    plane, rest = np.hsplit(columns / np.sqrt(variances)[:, None], [3])
    rest -= plane @ np.linalg.lstsq(plane, rest, rcond=None)[0]
    sizes = (rest**2).sum(axis=0)
    shifts = rest[:, 0] @ rest[:, 2:] / sizes[2:]
    best = np.argmax(gains := shifts**2 * sizes[2:])
    # Student's tail, for the offsets less a step and two planes, at any of the gaps.
    chance = count * (1 - gains[best] / (sizes[0] + sizes[1])) ** (count - 3 - 0.5)
    return bool(chance < 1 / _UNEXPLAINED and abs(shifts[best]) > least_px)
