"""Fit each lane's offset, turn and gain to where it shows the stars of frames that are identified."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from starfold.decoder.clean.folds import split
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.lanes import Lane, Lanes
from starfold.support.arrays import Floats

#: What is fitted of a lane, in the order of its unknowns.
KEYS = ("offset_x_px", "offset_y_px", "turn_deg", "gain")
#: A star is used if its flux is so many deviations in both lanes.
_LEAST_SNR = 5.0
#: Misses follow Student's t with so many degrees of freedom, since a star in a fold may lie under another.
_TAIL = 4.0
#: No star's place is taken to be surer than this in pixels, nor its flux as a share, whatever its noise.
_FLOOR = 0.01
#: The median of χ² with three degrees of freedom.
_MEDIAN_MISFIT = 2.366
_STEPS = 8


class LaneFit(NamedTuple):
    """The ``lanes``, and for each modulus but the least the deviation of each of the ``KEYS``.

    ``misfit`` is the χ² of the lanes against being all alike, and ``step`` that against where they started.
    """

    lanes: Lanes
    deviations: dict[int, dict[str, float]]
    misfit: float
    step: float


def fit_lanes(frames: Sequence[tuple[Frame, Fit]]) -> LaneFit | None:
    """One step from the lanes that the frames were fitted with. There is none if too few stars are clear."""
    lanes, lens = frames[0][0].lanes, frames[0][0].lens
    least = min(range(len(lanes)), key=lambda k: lanes[k].modulus)
    stars = np.concatenate([fitted.stars for _, fitted in frames])
    x, y = stars["x"] - (lens.width - 1) / 2, stars["y"] - (lens.height - 1) / 2
    design = np.zeros((len(stars), 3, len(KEYS)))
    design[:, 0, 0] = design[:, 1, 1] = design[:, 2, 3] = 1
    design[:, 0, 2], design[:, 1, 2] = -np.radians(y), np.radians(x)
    views = [np.concatenate([_view(fitted, k) for _, fitted in frames], axis=1) for k in range(len(lanes))]
    found, deviations, misfit, moved = list(lanes), {}, 0.0, 0.0
    for k in set(range(len(lanes))) - {least}:
        misses, variances = views[k][0] - views[least][0], views[k][1] + views[least][1]
        is_clear = stars["seen"] & (variances[:, 2] < 2 / _LEAST_SNR**2) & np.isfinite(variances).all(axis=1)
        if is_clear.sum() < len(KEYS):
            return None
        step, information = _solve(design[is_clear], misses[is_clear], variances[is_clear] + _FLOOR**2)
        was = lanes[k]
        values = np.array([was.offset_x_px, was.offset_y_px, was.turn_deg, math.log(was.gain)]) + step
        x_px, y_px, turn_deg, log_gain = values.tolist()
        found[k] = Lane(was.modulus, x_px, y_px, turn_deg, math.exp(log_gain))
        sigmas = np.sqrt(np.linalg.inv(information).diagonal()) * (1, 1, 1, found[k].gain)
        deviations[was.modulus] = dict(zip(KEYS, sigmas.tolist(), strict=True))
        misfit += float(values @ information @ values)
        moved += float(step @ information @ step)
    return LaneFit(tuple(found), deviations, misfit, moved)


def _view(fitted: Fit, lane: int) -> Floats:
    """``[value or variance, star]``: how far off its stamp a lane has it in x and y, and in flux."""
    stars, pixels, left = fitted.stars, fitted.pixels, split(fitted.folds, fitted.residuals)[lane]
    owners = np.repeat(np.arange(len(stars)), stars["stop"] - stars["start"])
    is_seen = (pixels["first"] <= lane) & (lane < pixels["last"])
    pixels, owners = pixels[is_seen], owners[is_seen]
    slopes = np.column_stack([pixels["by_x"], pixels["by_y"], pixels["share"]]) * stars["flux"][owners, None]
    residuals, weights = left[pixels["y"] % len(left), pixels["x"] % len(left)], pixels["weight"]
    pull, information = np.zeros((2, len(stars), 3))
    np.add.at(pull, owners, slopes * (weights * residuals)[:, None])
    np.add.at(information, owners, slopes**2 * weights[:, None])
    with np.errstate(all="ignore"):
        return np.stack([pull / information, 1 / information])


def _solve(design: Floats, misses: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Robust least squares. Returns the unknowns, and their information at the stars' own scatter."""
    step, information = np.zeros(len(KEYS)), np.eye(len(KEYS))
    for _ in range(_STEPS):
        misfits = ((misses - design @ step) ** 2 / variances).sum(axis=1)
        scale = max(float(np.median(misfits)) / _MEDIAN_MISFIT, 1.0)
        weights = _TAIL / (_TAIL * scale + misfits / 3)[:, None] / variances
        information = np.einsum("na,nai,naj->ij", weights, design, design)
        step = np.linalg.solve(information, np.einsum("na,nai,na->i", weights, design, misses))
    return step, information
