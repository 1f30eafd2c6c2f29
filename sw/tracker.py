"""From measurements to attitudes."""

import time
from datetime import datetime

from starfold.camera import Camera
from starfold.decoder import report
from starfold.decoder.finder import Finder
from starfold.decoder.refusal import Refusal
from starfold.measurement import Measurement
from starfold.solution import Solution


class Tracker:
    """Solves one camera's measurements. Making one loads the star index, and builds it the first time.

    ``dark`` is a starless frame folded in the same way, and is subtracted from each measurement. ``date``
    moves the stars by their proper motion. A search gives up after ``time_limit_s``; with ``math.inf`` it
    still ends, and its result does not depend on the machine's speed.
    """

    def __init__(
        self,
        camera: Camera,
        *,
        dark: Measurement | None = None,
        date: datetime | None = None,
        time_limit_s: float = 1.0,
    ) -> None:
        self.camera = camera
        self._finder = Finder(camera, dark, date, time_limit_s)

    def solve(self, measurement: Measurement, near: Solution | None = None) -> Solution:
        """The attitude, or the reason for none. A solved ``near`` is tried before the whole sky."""
        started, finder = time.perf_counter(), self._finder
        outcome = finder.find(measurement, near)
        if isinstance(outcome, Refusal):
            fields = report.refused(outcome)
        else:
            fields = report.solved(finder.index, self.camera, measurement, outcome, near)
        return Solution(**fields, time_s=measurement.time_s, decode_ms=1000 * (time.perf_counter() - started))
