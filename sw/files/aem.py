"""A CCSDS attitude ephemeris message (504.0-B-2), in its keyword form."""

from array import array
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from starfold.errors import InputError
from starfold.support.storage import atomic

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
#: The range of a packet's frame counter.
_COUNTS = 1 << 32


class Ephemeris:
    """Gives each frame a time, and keeps 40 bytes for each one that was solved.

    Frames follow ``start`` at ``interval_s``. Without a ``start``, a frame with a date of its own keeps it.
    """

    def __init__(self, start: datetime | None = None, interval_s: float | None = None) -> None:
        self._keeps_dates, self._interval_s = start is None, interval_s
        self._start, self._ticks = start, -1
        self._counter: int | None = None
        self._times_us, self._quaternions = array("q"), array("d")
        #: What had to be made up, in the order in which it came up.
        self.assumptions: dict[str, None] = {}

    def add(
        self,
        quaternion_wxyz: tuple[float, ...] | None = None,
        date: datetime | None = None,
        counter: int | None = None,
    ) -> None:
        """Take the next frame, solved or not. A jump in the packets' ``counter`` allows for lost ones."""
        step = 1
        if counter is not None and self._counter is not None:
            jump = (counter - self._counter) % _COUNTS
            step = jump if 0 < jump < _COUNTS // 2 else 1
        self._ticks += step
        self._counter = self._counter + 1 if counter is None and self._counter is not None else counter
        if self._keeps_dates and date and date != self._start:
            self._start, self._ticks = date, 0
        if quaternion_wxyz is None:
            return
        if self._start is None:
            self.assumptions[f"times start at {_format(_J2000)}, since --date was not given"] = None
        if self._ticks and self._interval_s is None:
            self.assumptions["frames are 1 s apart, since --interval was not given"] = None
        start_us = ((self._start or _J2000) - _J2000) // _MICROSECOND
        self._times_us.append(min(start_us + round(self._ticks * (self._interval_s or 1) * 1e6), 1 << 62))
        self._quaternions.extend(quaternion_wxyz)

    def write(self, path: Path) -> None:
        """Write the solved frames, of which there must be one, in order of time."""
        times_us, order = np.unique(self._times_us, return_index=True)
        w, x, y, z = np.reshape(self._quaternions, (-1, 4))[order].T
        # CCSDS turns the axes of frame A on to those of B, which is the inverse of turning a vector.
        rows = np.stack([-x, -y, -z, w], axis=1)
        # Readers interpolate, so each quaternion takes the sign that is nearer the one before.
        nearness = np.append(w[0], (rows[1:] * rows[:-1]).sum(axis=1))
        rows *= np.cumprod(np.where(nearness < 0, -1, 1))[:, None]
        try:
            first, last = (_J2000 + int(time) * _MICROSECOND for time in times_us[[0, -1]])
        except OverflowError as error:
            raise InputError(f"{path}: the frames' times run past the year 9999") from error
        with atomic(path) as scratch, scratch.open("w", encoding="ascii") as file:
            file.write(self._header(first, last))
            for time, row in zip(times_us, rows, strict=True):
                print(_format(_J2000 + int(time) * _MICROSECOND), *(f"{q:.12f}" for q in row), file=file)
            file.write("DATA_STOP\n")

    def _header(self, first: datetime, last: datetime) -> str:
        lines = [
            "CCSDS_AEM_VERS = 2.0",
            f"CREATION_DATE = {_format(datetime.now(UTC))}",
            "ORIGINATOR = STARFOLD",
            "",
            "META_START",
            "COMMENT The camera's X is right, Y down and Z along the boresight",
            *(f"COMMENT Assumed: {assumption}" for assumption in self.assumptions),
            "OBJECT_NAME = UNKNOWN",
            "OBJECT_ID = UNKNOWN",
            "REF_FRAME_A = ICRF",
            "REF_FRAME_B = STARTRACKER_1",
            "TIME_SYSTEM = UTC",
            f"START_TIME = {_format(first)}",
            f"STOP_TIME = {_format(last)}",
            "ATTITUDE_TYPE = QUATERNION",
            "META_STOP",
            "",
            "DATA_START",
        ]
        return "\n".join(lines) + "\n"


def _format(time: datetime) -> str:
    return time.replace(tzinfo=None).isoformat(timespec="microseconds")
