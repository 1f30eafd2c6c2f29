"""The onboard decoder behind ``Tracker``'s interface, to try it on this computer."""

import time
from datetime import datetime
from functools import lru_cache

import numpy as np

from starfold.camera import Camera
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.onboard import index
from starfold.onboard.decoder import Decoder
from starfold.onboard.library import AMPLE_WORK, Prior, Result
from starfold.sky import attitude, catalogue
from starfold.solution import Reason, Solution, Star
from starfold.support.arrays import Floats

#: A second of ``time_limit_s`` is this much work: about a second of a fast Cortex-M4F.
WORK_PER_SECOND = AMPLE_WORK
#: Enough for the flight camera at 5°/s and 10 frames a second.
TRACKING_REACH_PX = 48.0
#: Each ``starfold_reason`` after ``STARFOLD_SOLVED``, in order.
REASONS = {
    Reason.BLANK: "the folds are blank: the picture is dark, or blinded",
    Reason.FEW_STARS: "too few stars stand out",
    Reason.CROWDED: "the folds are too full to tell the stars apart",
    Reason.NO_MATCH: "the spots match no part of the sky; the onboard decoder needs a calibrated camera",
    Reason.TIME_LIMIT: "the budget of work ran out",
    Reason.AMBIGUOUS: "an attitude whole tiles away fits about as well",
    Reason.MODEL_MISMATCH: "the stars are identified, but are streaked or off their places",
    Reason.IMPRECISE: "the stars are identified, but fix the attitude too loosely",
    Reason.BAD_INPUT: "the onboard decoder takes sums of at most 1e15",
}


class OnboardTracker:
    """Solves one calibrated camera's measurements with the C decoder, which builds an index on first use."""

    def __init__(
        self, camera: Camera, *, date: datetime | None = None, time_limit_s: float | None = None
    ) -> None:
        self.camera = camera
        self._date = date
        self._budget = int(min((1.0 if time_limit_s is None else time_limit_s) * WORK_PER_SECOND, 2**32 - 1))
        self.decoder = lru_cache(maxsize=8)(self._open)

    def solve(self, measurement: Measurement, near: Solution | None = None) -> Solution:
        """The attitude, or the reason for none. A solved ``near`` is tried before the whole sky."""
        camera, size = self.camera, (measurement.width, measurement.height)
        if size != (camera.width, camera.height):
            raise InputError(f"the folds are of {size[0]}x{size[1]}, not {camera.width}x{camera.height}")
        decoder = self.decoder(measurement.moduli, measurement.gated)
        started, last = time.perf_counter(), near and near.quaternion_wxyz
        decoder.write_folds(measurement.folds)
        result = decoder.solve(Prior(last, TRACKING_REACH_PX) if last else None, self._budget)
        decode_ms = 1000 * (time.perf_counter() - started)
        if result.reason:
            code = reason_of(result)
            if code == Reason.BAD_INPUT:
                raise InputError(REASONS[code])
            return Solution(
                reason=REASONS[code], reason_code=code, decode_ms=decode_ms, time_s=measurement.time_s
            )
        return Solution(
            matrix=matrix_of(result),
            covariance=np.array(result.covariance, float).reshape(3, 3),
            false_match_probability=result.false_match_probability,
            camera=camera,
            stars=_stars(decoder),
            spots=result.stars,
            found_by="tracking" if result.tracked else "search",
            decode_ms=decode_ms,
            time_s=measurement.time_s,
        )

    def _open(self, moduli: tuple[int, ...], gated: bool) -> Decoder:
        return Decoder(index.build(self.camera, moduli, gated=gated, date=self._date))


def reason_of(result: Result) -> Reason:
    return list(REASONS)[int(result.reason) - 1]


def matrix_of(result: Result) -> Floats:
    return attitude.from_quaternion(np.array(result.quaternion, float))


def _stars(decoder: Decoder) -> tuple[Star, ...]:
    found = sorted(decoder.stars(), key=lambda star: -star.flux)
    sky = catalogue.load()[decoder.index.rows[[star.number for star in found]]]
    x, y, z = sky.vectors.T
    ra_deg, dec_deg = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z))
    known = zip(sky.ids.tolist(), ra_deg.tolist(), dec_deg.tolist(), sky.magnitudes.tolist(), strict=True)
    return tuple(Star(star.x, star.y, star.flux, *rest) for star, rest in zip(found, known, strict=True))
