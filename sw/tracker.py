"""From measurements to attitudes."""

import time
from collections.abc import Sequence
from datetime import datetime

from starfold.camera import Camera
from starfold.decoder import report
from starfold.decoder.any_field_finder import AnyFieldFinder
from starfold.decoder.finder import Finder
from starfold.decoder.refusal import Refusal
from starfold.measurement import Measurement
from starfold.optics.background import Background
from starfold.sky.aberration import as_catalogued, observer_km_s
from starfold.solution import Near, Solution, as_solution
from starfold.spots.others import others


class Tracker:
    """Solves one camera's measurements. Making one loads the star index, and builds it the first time.

    ``dark`` is a starless frame folded in the same way, and is subtracted from each measurement. ``flat``
    is the linear folds of an evenly lit scene, whose level is fitted to each and subtracted. ``date``
    moves the stars by their proper motion, and takes out the aberration of the Earth's motion unless
    ``aberration`` is false; if that is true, a date is needed. ``velocity_km_s`` takes out the craft's own,
    in the GCRS. With ``any_field``, gated folds are searched from 4° to 65°, and the camera's field of view
    is only the first guess.

    A search gives up after ``time_limit_s``, which is 1 unless given, or 10 with ``any_field``. With
    ``math.inf`` it still ends, and its result does not depend on the machine's speed.
    """

    def __init__(
        self,
        camera: Camera,
        *,
        dark: Measurement | None = None,
        flat: Measurement | None = None,
        date: datetime | None = None,
        time_limit_s: float | None = None,
        any_field: bool = False,
        aberration: bool | None = None,
        velocity_km_s: Sequence[float] | None = None,
    ) -> None:
        self.camera = camera
        self._observer_km_s = observer_km_s(date, aberration, velocity_km_s)
        kind = AnyFieldFinder if any_field else Finder
        self._finder = kind(camera, Background(dark, flat), date, time_limit_s, self._observer_km_s)

    def solve(self, measurement: Measurement, near: Near = None) -> Solution:
        """The attitude, or the reason for none.

        ``near`` is tried before the whole sky: an earlier solution, or a quaternion ``(w, x, y, z)``.
        """
        started, finder, velocity = time.perf_counter(), self._finder, self._observer_km_s
        prior = as_solution(near, self.camera)
        outcome = finder.find(measurement, prior)
        if isinstance(outcome, Refusal):
            fields = outcome._asdict()
        else:
            index = finder.index_for(outcome.frame.lens)
            # The way from a prediction to the attitude is no turn of the camera's.
            last = prior if prior is near else None
            fields = report.solved(index, self.camera, outcome, last, velocity)
            if "matrix" in fields and (found := others(index, outcome, fields["camera"], fields["matrix"])):
                fields["others"] = as_catalogued(found, velocity) if velocity else found
        fields["observer_km_s"], fields["time_s"] = velocity, measurement.time_s
        fields["decode_ms"] = 1000 * (time.perf_counter() - started)
        return Solution(**fields)
