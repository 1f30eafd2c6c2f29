"""Turn a match into a solution, or a failure into a reason."""

import math
import sys
from functools import partial

import numpy as np

from starfold.camera import Camera, fov_for_focal
from starfold.decoder.adjust import OFF_X, OFF_Y, VARIANCE
from starfold.decoder.candidates import CHANCE
from starfold.decoder.field import Field
from starfold.decoder.fit import FLUX_VARIANCE, MEASURED, Fit
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.jit import kernel
from starfold.decoder.pose import FOCAL, Lens, inside, project
from starfold.decoder.robust import ascending
from starfold.decoder.verdict import Match
from starfold.solution import Star
from starfold.support.arrays import Floats, Ints

#: A star counts as found when its flux is this many deviations above nothing.
_FOUND_SNR = 3.0
#: With fewer clear stars than this, their number is the likely reason for a failure.
_ENOUGH_STARS = 5

#: As ``Star._make``, with no Python in it: fifty stars would otherwise be a tenth of a solve.
_make_star = partial(tuple.__new__, Star)

BLANK = "the folds are blank: check the exposure, the lens cap and the gate's threshold"
MIRRORED = "the picture is mirrored: reverse its rows or its columns (--flip does so)"
IMPRECISE = "the stars were identified, but are too few or too close together to fix the attitude"


def fitted_camera(camera: Camera, fitted: Fit) -> Camera:
    focal, distortion, zero_point = fitted.pose[FOCAL:].tolist()
    fov_deg = fov_for_focal(camera.width, focal)
    return Camera(camera.width, camera.height, fov_deg, fitted.sigma, zero_point, distortion)


def found_stars(index: Index, lens: Lens, match: Match) -> tuple[Star, ...]:
    table, rows = _found(index, lens, match.field, match.fit)
    x, y, flux, *on_sky = table.T.tolist()
    return tuple(map(_make_star, zip(x, y, flux, index.ids[rows].tolist(), *on_sky, strict=True)))


def probability(match: Match) -> float:
    return max(math.exp(match.log_chance), sys.float_info.min)


def no_match(frame: Frame, camera: Camera, time_limit_s: float | None) -> str:
    """Why a search found nothing. ``time_limit_s`` is given if it cut the search short."""
    stars = frame.listed if frame.sparse else frame.unfolded(20)
    clear = np.count_nonzero(stars[:, CHANCE] > 0.8)
    ending = "" if time_limit_s is None else f" within the time limit of {time_limit_s:g} s"
    check = f"check that the field of view, {camera.fov_deg:.4g}°, is across the width and within 2%"
    if clear >= _ENOUGH_STARS:
        return (
            f"{clear} spots stand out but match no part of the sky{ending}: {check}, and that they are stars"
        )
    remedy = (
        "a longer exposure or larger moduli"
        if frame.gated
        else "a longer exposure, larger moduli or the gate"
    )
    return f"too few stars stand out ({clear}) to find a match{ending}: try {remedy}, and {check}"


@kernel
def _found(index: Index, lens: Lens, field: Field, fitted: Fit) -> tuple[Floats, Ints]:
    """Rows of ``(x, y, flux, ra_deg, dec_deg, magnitude)``, brightest first, and their rows in the index."""
    known, stars, sightings = index.stars, fitted.stars, fitted.sightings
    keys = np.empty(len(stars))
    count = 0
    for k in range(len(stars)):
        x, y = project(fitted.pose, lens, known, field.rows[k])
        misfit = (sightings[k, OFF_X] ** 2 + sightings[k, OFF_Y] ** 2) / (
            sightings[k, VARIANCE] + fitted.jitter + 0.01
        )
        seen = stars[k, MEASURED] > _FOUND_SNR * math.sqrt(stars[k, FLUX_VARIANCE])
        keys[k] = -stars[k, MEASURED] if seen and misfit < 25 and inside(lens, x, y, 0.0) else 0.0
        count += keys[k] < 0
    order = ascending(keys)
    table, rows = np.empty((count, 6)), np.empty(count, np.int64)
    for place in range(count):
        rows[place] = row = field.rows[order[place]]
        a, b, c = np.float64(known[row, 0]), np.float64(known[row, 1]), np.float64(known[row, 2])
        table[place, 0], table[place, 1] = project(fitted.pose, lens, known, row)
        table[place, 2], table[place, 5] = stars[order[place], MEASURED], -2.5 * math.log10(known[row, 3])
        table[place, 3] = math.degrees(math.atan2(b, a)) % 360.0
        table[place, 4] = math.degrees(math.atan2(c, math.hypot(a, b)))
    return table, rows
