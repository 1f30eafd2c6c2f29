"""Fit a proposed pose, and decide whether it may be reported."""

import math
from dataclasses import dataclass

from starfold.camera import DISTORTION_RANGE
from starfold.decoder import fold_match, list_match
from starfold.decoder.field import MOST_STARS, Field, gather
from starfold.decoder.fit import Fit
from starfold.decoder.frame import Frame
from starfold.decoder.ghosts import may_be_ghost
from starfold.decoder.index import Index
from starfold.decoder.pose import DISTORTION, FOCAL, STEP_SIZE, ZERO_POINT
from starfold.sky.attitude import error_deg
from starfold.support.arrays import Floats

#: The highest false-match probability that is reported as a solution.
FALSE_MATCH_LIMIT = 1e-5
#: Poses this far apart, in pixels at a typical star, read the folds independently.
_RESOLUTION_PX = 0.7
#: The deviations of the boresight and the roll that are allowed: under a third of what makes them wrong.
_BORESIGHT_PX, _ROLL_DEG = 0.3, 0.045
#: A real lens leaves its stars off their pixels, and is held to limits this many times wider.
_REAL_LENS = 2.5
#: A fit that ends this far from where the listed stars put it has been drawn to clutter.
_STRAY_PX, _STRAY_DEG = 1.5, 0.12


@dataclass(frozen=True, eq=False)
class Match:
    """A fitted pose. ``log_chance`` bounds the log of the probability that chance gave it."""

    field: Field
    fit: Fit
    log_chance: float
    precise: bool

    @property
    def identified(self) -> bool:
        return self.log_chance <= math.log(FALSE_MATCH_LIMIT)


def judge_in_folds(
    index: Index, frame: Frame, pose: Floats, scale_slack: float, stars: int = MOST_STARS
) -> Match:
    """Fit a pose, and weigh its evidence in the folds against that of every pose there is."""
    lens, maps = frame.lens, frame.maps
    field = gather(index, lens, pose, maps.sigma, stars)
    fitted = frame.fit(field, pose, maps.sigma, 4 if scale_slack else 3)
    radius = 0.4 * math.sqrt(lens.width * lens.height)
    poses = 8 * math.pi**2 * lens.focal**2 * radius / _RESOLUTION_PX**3
    poses *= 1 + 2 * max(scale_slack, abs(fitted.pose[FOCAL] / lens.focal - 1)) * radius / _RESOLUTION_PX
    log_chance = math.log(poses) - fold_match.evidence(maps, lens, field, fitted.pose)
    if log_chance < 0 and may_be_ghost(index, frame, field, fitted):
        log_chance = 0.0
    return Match(field, fitted, log_chance, _is_precise(fitted, _REAL_LENS if frame.gated else 1.0))


def judge_in_list(index: Index, frame: Frame, pose: Floats, stars: Floats, log_chance: float) -> Match:
    """Fit a pose that the listed stars have already identified."""
    lens = frame.lens
    *_, width = list_match.settle(pose, lens, gather(index, lens, pose, 1.0, MOST_STARS), stars)
    sigma = width if frame.sparse else frame.maps.sigma
    field = gather(index, lens, pose, sigma, MOST_STARS)
    offsets, jitter, _ = list_match.settle(pose, lens, field, stars)
    fitted = frame.fit(field, pose, sigma, STEP_SIZE - 1, offsets, jitter)
    # Peeling places each star by its very integers, which no ghost shares.
    if not frame.sparse and may_be_ghost(index, frame, field, fitted):
        log_chance = 0.0
    scale = list_match.tolerance_px(lens) / 0.6
    across, roll = error_deg(fitted.pose[:FOCAL].reshape(3, 3), pose[:FOCAL].reshape(3, 3))
    has_strayed = math.radians(across) * lens.focal > _STRAY_PX * scale or roll > _STRAY_DEG
    precise = _is_precise(fitted, _REAL_LENS * scale if frame.gated or fitted.jitter else 1.0)
    return Match(field, fitted, log_chance, precise and not has_strayed)


def _is_precise(fitted: Fit, slack: float) -> bool:
    about_x, about_y, roll = fitted.covariance.diagonal().tolist()
    boresight = max(about_x, about_y) * float(fitted.pose[FOCAL]) ** 2
    roll_limit = math.radians(_ROLL_DEG * min(slack, 2.0))
    low, high = DISTORTION_RANGE
    is_a_lens = low < fitted.pose[DISTORTION] < high and 0 < fitted.pose[ZERO_POINT] < math.inf
    return bool(is_a_lens and boresight <= (slack * _BORESIGHT_PX) ** 2 and roll <= roll_limit**2)
