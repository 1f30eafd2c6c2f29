"""Say why a frame gave no attitude, from what the folds show and what the verdict found."""

import math
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.frame import Frame
from starfold.decoder.ladder import SEARCHED_DEG
from starfold.decoder.spot import estimate
from starfold.gating import ROW
from starfold.geometry import format_moduli
from starfold.measurement import Measurement
from starfold.solution import Reason
from starfold.support.arrays import Array

#: A spot stands out at this probability. With fewer such spots than this, their number is the likely cause.
_CLEAR, _ENOUGH_SPOTS = 0.8, 5
#: Noise that passes a gate peaks at about four times its typical lit value. Some star would be over this.
_OVER_NOISE = 5.0
#: Gated folds with this share of their buckets lit are too full to peel.
_FULL = 0.9
#: Fewer spots than this may lie in a line, or be thin, by chance.
_TELLING = 12
#: Stars scatter over a picture by 0.29 of each side. Spots that keep within this share of it lie along one
#: line.
_ONE_LINE = 0.08
#: A spot whose light has less than this variance across it, in px², is one pixel thin.
_THIN = 0.08
#: A field wider than this may be a fisheye's.
_WIDE_DEG = 50


class Refusal(NamedTuple):
    """A reason as a word and as a sentence, with the number and the width of the spots that stand out."""

    code: Reason
    text: str
    spots: int = 0
    spot_px: float | None = None


BLANK = Refusal(
    Reason.BLANK,
    "the folds are blank: the picture is dark, or so blinded that all of it is saturated; check the "
    "lens cap, the Sun, the exposure and the gate's threshold",
)
MIRRORED = Refusal(
    Reason.MIRRORED, "the picture is mirrored: reverse its rows or its columns (--flip does so)"
)

#: What the verdict can find in a fit that is no accident, the most telling first.
_FAULTS = {
    Reason.CUT_STREAKS: (
        "the stars were identified, but the gate cut their streaks short, so that their centres are unknown: "
        "try a shorter exposure or larger moduli"
    ),
    Reason.MODEL_MISMATCH: (
        "the stars were identified, but the lens model does not explain their places well enough to fix the "
        "attitude: calibrate the camera, and describe any rolling shutter; a fisheye is beyond the model, "
        "and so is a picture that is torn, or has every star twice"
    ),
    Reason.IMPRECISE: "the stars were identified, but are too few or too close together to fix the attitude",
    Reason.AMBIGUOUS: (
        "the stars match the sky, but the folds cannot tell that place from one a modulus away: try a "
        "shorter exposure, a sharper focus, or moduli that differ by more; in optics, align the detectors"
    ),
}
MISMATCHED = Refusal(Reason.MODEL_MISMATCH, _FAULTS[Reason.MODEL_MISMATCH])


def out_of_time(time_limit_s: float) -> Refusal:
    text = f"the folds could not be searched within the time limit of {time_limit_s:g} s: try a longer one"
    return Refusal(Reason.TIME_LIMIT, text)


def too_large(measurement: Measurement, time_limit_s: float, needed_s: float) -> Refusal:
    moduli, size = measurement.moduli, f"{measurement.width}x{measurement.height}"
    enough_s = float(f"{1.05 * needed_s:.2g}")
    return Refusal(
        Reason.TIME_LIMIT,
        f"the moduli {format_moduli(moduli)} make so many tiles or buckets of {size} pixels that they need "
        f"a time limit of {enough_s:g} s, not {time_limit_s:g} s: give that, or use other moduli",
    )


def explain(frame: Frame, camera: Camera | None, faults: set[Reason], time_limit_s: float | None) -> Refusal:
    """``time_limit_s`` is given if it cut the search short, and ``camera`` unless any field was searched."""
    stars = frame.listed if frame.folds.sparse else frame.unfolded(20)
    clear = stars[stars["chance"] > _CLEAR]
    spot = estimate.from_candidates(clear, frame.lens) if frame.folds.sparse else frame.maps.spot
    code, text = next(
        ((fault, text) for fault, text in _FAULTS.items() if fault in faults),
        _no_match(frame, camera, clear, time_limit_s),
    )
    if frame.gate_kind == ROW and code in (Reason.CROWDED, Reason.CUT_STREAKS):
        text += ", or the area gate"
    return Refusal(code, text, len(clear), spot.sigma if len(clear) else None)


def _no_match(
    frame: Frame, camera: Camera | None, clear: Array, time_limit_s: float | None
) -> tuple[Reason, str]:
    if frame.gated and (clutter := _clutter(frame, clear)):
        return (
            Reason.CROWDED,
            f"the gate let through {clutter}, and too few stars: try a dark frame or larger moduli",
        )
    ending = "" if time_limit_s is None else f" within the time limit of {time_limit_s:g} s"
    check = (
        f"check that the field of view, {camera.fov_deg:.4g}°, is across the width and within 2%"
        + (" and the lens no fisheye" if camera.fov_deg > _WIDE_DEG else "")
        if camera
        else "check that the field of view is from {:g}° to {:g}° and the lens no fisheye".format(
            *SEARCHED_DEG
        )
    )
    is_noise = frame.gated and not (clear["peak"] > _OVER_NOISE * frame.folds.faint).any()
    if len(clear) >= _ENOUGH_SPOTS and not is_noise:
        code = Reason.NO_MATCH
        text = f"{len(clear)} spots stand out but match no part of the sky{ending}: "
        text += f"{check}, and that they are stars"
    else:
        remedy = (
            "a longer exposure, and check that nothing bright in the picture blinds the gate"
            if frame.gated
            else f"a longer exposure, larger moduli or the gate, and {check}"
        )
        code, text = (
            Reason.FEW_STARS,
            f"too few stars stand out from the noise to find a match{ending}: try {remedy}",
        )
    return code if time_limit_s is None else Reason.TIME_LIMIT, text


def _clutter(frame: Frame, clear: Array) -> str | None:
    """What gated folds hold, if it is plainly no field of stars."""
    if frame.folds.lit > _FULL:
        return "so much that the folds are full"
    if len(clear) < _TELLING:
        return None
    places = np.column_stack([clear["x"] / frame.lens.width, clear["y"] / frame.lens.height])
    places -= np.median(places, axis=0)
    headings = np.linspace(0, math.pi, 90, endpoint=False)
    # The median of a Gaussian's distances from its centre is two thirds of its deviation.
    if 1.5 * np.median(abs(places @ [np.cos(headings), np.sin(headings)]), axis=0).min() < _ONE_LINE:
        return "light along one line or in one place, such as a hot column, a trail or an edge"
    across = (clear["xx"] + clear["yy"] - np.hypot(clear["xx"] - clear["yy"], 2 * clear["xy"])) / 2
    if np.median(across) < _THIN:
        return "specks one pixel thin, such as hot pixels or the tracks of particles"
    return None
