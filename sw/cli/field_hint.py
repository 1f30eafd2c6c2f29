"""After a stated field of view has found nothing, look for the one that does."""

from starfold.cli.inputs import Frame
from starfold.cli.optics import Optics
from starfold.solution import Reason

#: Unless ``--time-limit`` says otherwise. Nearly all frames that the search can solve take less.
_TIME_LIMIT_S = 2.0
#: The share of that option that the hint may add to its frame's time.
_SHARE = 0.3


def field_hint(optics: Optics, frame: Frame, time_limit_s: float | None) -> str | None:
    """What a search of every field finds, in words, if it finds anything."""
    if not (optics.knows_field(frame) and frame.measurement.gated):
        return None
    from starfold.tracker import Tracker

    camera, limit_s = optics.cameras(frame)[0], _SHARE * time_limit_s if time_limit_s else _TIME_LIMIT_S
    tracker = Tracker(camera, dark=optics.backdrops.dark(frame), time_limit_s=limit_s, any_field=True)
    found = tracker.solve(frame.measurement)
    if found.reason_code is Reason.MIRRORED:
        return "it matches the sky's mirror image at another field of view: try --flip, and give no field"
    return f"it solves with a field of view of {found.fov_deg:.4g}°" if found.solved else None
