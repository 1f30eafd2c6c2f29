"""Measure how far the stars lie from a pose, beyond what their noise explains."""

import math

from starfold.decoder.jit import inline, routine
from starfold.decoder.room import local
from starfold.decoder.spot.model import CUTTABLE_PX
from starfold.support.arrays import Array, Floats

#: The jitter is judged from this many of the brightest stars, and none counts for more than this χ².
JITTER_STARS, _JITTER_OUTLIER = 24, 7.0
#: There is no jitter unless it stands out by this many deviations, or in a calibrated camera by this many.
_JITTER_SIGMAS, _CALIBRATED_SIGMAS = 1.0, 2.0


@inline
def heading_of(x: float, y: float) -> tuple[float, float]:
    """A streak's unit vector, or zeros if it is too short for the gate to cut."""
    length = math.sqrt(x * x + y * y)
    return (x / length, y / length) if length > CUTTABLE_PX else (0.0, 0.0)


@routine
def scatter_of(stars: Array, seen: Array, left: Floats, freed: int, calibrated: bool) -> tuple[float, float]:
    """The variances that the brightest stars' offsets show beyond their own: the jitter, and the slip.

    The slip is along the streaks alone, whose ends the gate or another star may hide.
    """
    count, across, along = min(len(seen), JITTER_STARS), 0, 0
    work = local((2, 2, 2 * JITTER_STARS))
    # The fit has taken its share of the offsets.
    shortfall = 2 * count / max(2 * count - freed, count / 2, 1.0)
    for k in range(count):
        star = stars[seen[k]]
        cos, sin = heading_of(star.streak_x, star.streak_y)
        is_streak = cos != 0 or sin != 0
        cos = cos if is_streak else 1.0
        for is_along in (False, True):
            x, y = (cos, sin) if is_along else (-sin, cos)
            kind, place = (1, along) if is_along and is_streak else (0, across)
            work[kind, 0, place] = shortfall * (x * left[0, k] + y * left[1, k]) ** 2
            work[kind, 1, place] = star.xx * x * x + 2 * star.xy * x * y + star.yy * y * y
            across, along = across + 1 - kind, along + kind
    sigmas = _CALIBRATED_SIGMAS if calibrated else _JITTER_SIGMAS
    jitter = _excess(work[0, 0, :across], work[0, 1], 0.0, sigmas)
    return jitter, _excess(work[1, 0, :along], work[1, 1], jitter, _JITTER_SIGMAS)


@routine
def _excess(squares: Floats, variances: Floats, known: float, sigmas: float) -> float:
    """The variance that offsets show beyond their own and a ``known`` one, unless chance explains it."""
    extra = 0.0
    for _ in range(8):
        excess = weight = 0.0
        for k in range(len(squares)):
            gain = 1 / (variances[k] + known + extra)
            excess, weight = excess + gain * (min(gain * squares[k], _JITTER_OUTLIER) - 1), weight + gain**2
        more = (excess - (0.0 if extra else sigmas * math.sqrt(2 * weight))) / (weight + 1e-300)
        extra = max(extra + more, 0.0)
        if abs(more) < 0.1 * extra or extra == 0:
            break
    return extra
