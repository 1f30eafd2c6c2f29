"""Say why a frame gave no attitude, from what the folds show and what the verdict found."""

import math
from decimal import ROUND_UP, Context
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.decoder.frame import Frame
from starfold.decoder.ladder import SEARCHED_DEG
from starfold.decoder.robust import CLEAR
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import EVEN
from starfold.gating import ROW
from starfold.geometry import format_moduli
from starfold.measurement import Measurement
from starfold.solution import Reason
from starfold.support.arrays import Array

#: With fewer likely spots than this, their number is the probable cause. It takes twice as many to tell that
#: they lie in a line, or are thin.
_ENOUGH_SPOTS = 5
#: Noise that passes a gate peaks at about four times its typical lit value. Some star would be over this.
_OVER_NOISE = 5.0


class Refusal(NamedTuple):
    """The fields of a ``Solution`` with no attitude."""

    reason_code: Reason
    reason: str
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
        "shorter exposure, a sharper focus, or moduli that differ by more"
    ),
}
MISMATCHED = Refusal(Reason.MODEL_MISMATCH, _FAULTS[Reason.MODEL_MISMATCH])


def out_of_time(time_limit_s: float) -> Refusal:
    text = f"the folds could not be searched within the time limit of {time_limit_s:g} s: try a longer one"
    return Refusal(Reason.TIME_LIMIT, text)


def too_large(measurement: Measurement, time_limit_s: float, needed_s: float) -> Refusal:
    moduli, size = measurement.moduli, f"{measurement.width}x{measurement.height}"
    enough_s = float(Context(2, ROUND_UP).create_decimal(needed_s))
    return Refusal(
        Reason.TIME_LIMIT,
        f"the moduli {format_moduli(moduli)} make so many tiles or buckets of {size} pixels that they need "
        f"a time limit of {enough_s:g} s, not {time_limit_s:g} s: give that, or use other moduli",
    )


def explain(frame: Frame, camera: Camera | None, faults: set[Reason], time_limit_s: float | None) -> Refusal:
    """``time_limit_s`` is given if it cut the search short, and ``camera`` unless any field was searched."""
    stars = frame.listed.candidates
    clear = stars[stars["chance"] > 3 / 4]
    spot = estimate.from_candidates(clear, frame.lens) if frame.folds.sparse else frame.maps.spot
    found = [(fault, text) for fault, text in _FAULTS.items() if fault in faults]
    code, text = found[0] if found else _no_match(frame, camera, clear, time_limit_s)
    if frame.measurement.gate_kind == ROW and code in (Reason.CROWDED, Reason.CUT_STREAKS):
        text += ", or the area gate"
    if code is not Reason.CUT_STREAKS and frame.may_differ:
        text += "; in optics, the likely cause is lanes that are out of line or unequally lit: calibrate them"
    return Refusal(code, text, len(clear), spot.sigma if len(clear) else None)


def _no_match(
    frame: Frame, camera: Camera | None, clear: Array, time_limit_s: float | None
) -> tuple[Reason, str]:
    if frame.gated and (clutter := _clutter(frame, clear)):
        text = f"the gate let through {clutter}, and too few stars: try a dark frame or larger moduli"
        return Reason.CROWDED, text
    ending = "" if time_limit_s is None else f" within the time limit of {time_limit_s:g} s"
    check = "check that the field of view is from {:g}° to {:g}°".format(*SEARCHED_DEG)
    if camera:
        check = f"check that the field of view, {camera.fov_deg:.4g}°, is across the width and within 2%"
    is_noise = frame.gated and not (clear["peak"] > _OVER_NOISE * frame.folds.faint).any()
    if len(clear) >= _ENOUGH_SPOTS and not is_noise:
        code, text = Reason.NO_MATCH, f"{len(clear)} spots stand out but match no part of the sky{ending}: "
        text += f"{check}, that the lens is no fisheye, and that they are stars"
    else:
        code, text = Reason.FEW_STARS, f"too few stars stand out from the noise to find a match{ending}: "
        if frame.gated:
            text += "try a longer exposure, and check that nothing bright in the picture blinds the gate"
        else:
            text += f"try a longer exposure, larger moduli or the gate, and {check}"
    return code if time_limit_s is None else Reason.TIME_LIMIT, text


def _clutter(frame: Frame, clear: Array) -> str | None:
    """What gated folds hold, if it is plainly no field of stars."""
    if frame.folds.lit > CLEAR:
        return "so much that the folds are full"
    if len(clear) <= 2 * _ENOUGH_SPOTS:
        return None
    places = np.column_stack([clear["x"] / frame.lens.width, clear["y"] / frame.lens.height])
    headings = np.linspace(0, math.pi, len(clear) ** 2)
    apart = abs((places - np.median(places, axis=0)) @ [np.cos(headings), np.sin(headings)])
    # Half of the stars are a quarter of a side from any line. These are within a quarter of that.
    if np.median(apart, axis=0).min() < 1 / 4**2:
        return "light along one line or in one place, such as a hot column, a trail or an edge"
    across = (clear["xx"] + clear["yy"] - np.hypot(clear["xx"] - clear["yy"], 2 * clear["xy"])) / 2
    if np.median(across) < EVEN:
        return "specks one pixel thin, such as hot pixels or the tracks of particles"
    return None
