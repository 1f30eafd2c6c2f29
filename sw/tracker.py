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
from starfold.sky.aberration import observer_km_s
from starfold.solution import Solution, assembled


class Tracker:
    """Solves one camera's measurements. Making one loads the star index, and builds it the first time.

    ``dark`` is a starless frame folded in the same way, and is subtracted from each measurement. ``date``
    moves the stars by their proper motion. ``aberration`` corrects for the Earth's motion at that date, and
    ``velocity_km_s`` for the craft's own in the GCRS. With ``any_field``, gated folds are searched from 4° to
    65°, and the camera's field of view is only the first guess.

    A search gives up after ``time_limit_s``, which is 1 unless given, or 10 with ``any_field``. With
    ``math.inf`` it still ends, and its result does not depend on the machine's speed.
    """

    def __init__(
        self,
        camera: Camera,
        *,
        dark: Measurement | None = None,
        date: datetime | None = None,
        time_limit_s: float | None = None,
        any_field: bool = False,
        aberration: bool = False,
        velocity_km_s: Sequence[float] | None = None,
    ) -> None:
        self.camera = camera
        self._observer_km_s = observer_km_s(date, aberration, velocity_km_s)
        kind = AnyFieldFinder if any_field else Finder
        self._finder = kind(camera, dark, date, time_limit_s, self._observer_km_s)

    def solve(self, measurement: Measurement, near: Solution | None = None) -> Solution:
        """The attitude, or the reason for none. A solved ``near`` is tried before the whole sky."""
        started, finder, velocity = time.perf_counter(), self._finder, self._observer_km_s
        outcome = finder.find(measurement, near)
        if isinstance(outcome, Refusal):
            fields = report.refused(outcome)
        else:
            index = finder.index_for(outcome.frame.lens)
            fields = report.solved(index, self.camera, measurement, outcome, near, velocity)
        fields["observer_km_s"], fields["time_s"] = velocity, measurement.time_s
        fields["decode_ms"] = 1000 * (time.perf_counter() - started)
        return assembled(fields)
