"""Ask whether the picture is one sky, or has stars beside the places that the fit gives them.

A bent lens moves stars by a little. Pixels lost from the stream move all the rows below, and a knock during
the exposure shows every star twice.
"""

import math

import numpy as np

from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.jit import kernel, part, routine
from starfold.decoder.pose import Lens
from starfold.decoder.room import empty, zeros
from starfold.decoder.spot.model import streak_px
from starfold.decoder.verdict.misfits import BRIGHTEST, size_of
from starfold.support.arrays import Array

#: Among the brightest stars, this many may be missing, or share an offset, by chance.
_BY_CHANCE = 2
#: A star is beside its place if a candidate with its flux to this factor lies within this share of the
#: picture's diagonal.
_ALIKE, _BESIDE = 2.5, 0.025
#: A second sky is looked for among so many stars, whose offsets must agree to so many pixels.
_SKY_STARS, _TOGETHER_PX = 40, 1.0
#: A second sky, or a tear, is believed at this chance.
_UNLIKELY = 1e-3
#: A star has a candidate if it is within this many pixels of it. A real lens's faults move no rows so far.
_TAKEN_PX = 2.0
#: However bright a star, its place is taken to have this variance, in px², when it is weighed against others.
_LEAST_VARIANCE = 0.01
#: ``twin`` says that the star has a candidate of its own as well.
_STRAY = np.dtype([("star", "i4"), ("spot", "i4"), ("dx", "f8"), ("dy", "f8"), ("twin", "i8")])


def has_displaced_stars(frame: Frame, fitted: Fit, missing: int) -> bool:
    if missing <= _BY_CHANCE and not frame.folds.sparse:
        return False
    lists = [(frame.bright, True)]
    if missing:
        # The longer list has pieces of streaks, which lie beside stars that are in place.
        lists.append((frame.listed, missing > _BY_CHANCE))
    for candidates, counts_beside in lists:
        beside, chance = survey(fitted.stars, fitted.pose.zero_point, candidates, frame.lens)
        if (counts_beside and beside > _BY_CHANCE) or chance < _UNLIKELY:
            return True
    return fitted.jitter > 0 and _is_torn(frame, fitted)


@kernel
def survey(stars: Array, zero_point: float, candidates: Array, lens: Lens) -> tuple[float, float]:
    """How many more bright stars lie beside their places than by chance, and the chance of a second sky."""
    strays, reach2 = _strays(stars, zero_point, candidates), _BESIDE**2 * (lens.width**2 + lens.height**2)
    beside, last, area = 0.0, -1, lens.width * lens.height
    for k in range(len(strays)):
        one = strays[k]
        if one.star < BRIGHTEST and not one.twin:
            beside -= math.pi * reach2 / area
            if one.star != last and one.dx**2 + one.dy**2 < reach2:
                beside, last = beside + 1, one.star
    return beside, min(_chance_together(strays, 0, area), _chance_together(strays, 1, area))


@routine
def _chance_together(strays: Array, twin: int, area: float) -> float:
    """The chance that so many pairs of the strays of one kind share an offset."""
    count = together = 0
    for k in range(len(strays)):
        count += strays[k].twin == twin
        for other in range(k if strays[k].twin == twin else 0):
            one, two = strays[k], strays[other]
            is_alike = (one.dx - two.dx) ** 2 + (one.dy - two.dy) ** 2 < _TOGETHER_PX**2
            together += is_alike & (two.twin == twin) & (one.star != two.star) & (one.spot != two.spot)
    # Clutter gathers in a part of the picture, so the offsets are taken to spread over no more than its area.
    expected, chance = count**2 / 2 * math.pi * _TOGETHER_PX**2 / area, 1.0
    for k in range(together):
        chance *= expected / (k + 1)
    return chance if together > _BY_CHANCE else 1.0


@part
def _strays(stars: Array, zero_point: float, candidates: Array) -> Array:
    """Pair each of the first stars with each candidate like it that is no star's, nor on its own streak."""
    has_one, is_taken = zeros(len(stars), np.bool_), zeros(len(candidates), np.bool_)
    for k in range(len(stars)):
        star = stars[k]
        x, y = (star.listed_x, star.listed_y) if star.listed_variance else (star.model_x, star.model_y)
        for other in range(len(candidates)):
            new = candidates[other]
            if (new.x - x) ** 2 + (new.y - y) ** 2 < _TAKEN_PX**2 + 4 * (new.slip_x**2 + new.slip_y**2):
                has_one[k] = is_taken[other] = True
    strays, found = empty(_SKY_STARS * len(candidates) + 1, _STRAY), 0
    for k in range(min(len(stars), _SKY_STARS)):
        for other in range(len(candidates)):
            star, new, stray = stars[k], candidates[other], strays[found]
            stray.star, stray.spot, stray.dx, stray.dy = k, other, new.x - star.model_x, new.y - star.model_y
            stray.twin, share = has_one[k], new.flux / (zero_point * star.brightness)
            is_own = has_one[k] and stray.dx**2 + stray.dy**2 < star.streak_x**2 + star.streak_y**2
            found += not is_taken[other] and not is_own and 1 / _ALIKE < share < _ALIKE
    return strays[:found]


def _is_torn(frame: Frame, fitted: Fit) -> bool:
    """Whether the rows below some row have slid, by so little that the fit took it for shear and jitter."""
    stars = fitted.stars[(fitted.stars["listed_variance"] > 0) | fitted.stars["seen"]]
    stars, count = stars[np.argsort(stars["model_y"])], len(stars)
    if count < 3 * _BY_CHANCE:
        return False
    is_listed = stars["listed_variance"] > 0
    variances = np.where(is_listed, stars["listed_variance"], stars["xx"] + stars["yy"]) + _LEAST_VARIANCE
    offsets = [
        np.where(is_listed, stars[f"listed_{k}"], stars[f"seen_{k}"]) - stars[f"model_{k}"] for k in "xy"
    ]
    # The columns are a plane, the offsets across and down, and a step at each gap between the stars' rows.
    steps = np.tri(count, count + 1 - 2 * _BY_CHANCE, -_BY_CHANCE)
    columns = np.column_stack([np.ones(count), stars["model_x"], stars["model_y"], *offsets, steps])
    plane, rest = np.hsplit(columns / np.sqrt(variances)[:, None], [3])
    rest -= plane @ np.linalg.lstsq(plane, rest, rcond=None)[0]
    sizes = (rest**2).sum(axis=0)
    shifts = rest[:, 0] @ rest[:, 2:] / sizes[2:]
    best = np.argmax(gains := shifts**2 * sizes[2:])
    # Student's tail, for the offsets less a step and two planes, at any of the gaps.
    chance = count * (1 - gains[best] / (sizes[0] + sizes[1])) ** (count - 3.5)
    # A streak that the gate cut slips by up to half its length.
    least_px = _TAKEN_PX * size_of(frame.lens) + streak_px(fitted.spot, frame.lens) / 2
    return bool(chance < _UNLIKELY and abs(shifts[best]) > least_px)
