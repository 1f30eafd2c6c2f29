"""Give each frame of a run its time, from what its file says and from ``--date`` and ``--interval``."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from starfold.errors import InputError

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
#: The range of a packet's frame counter.
_COUNTS = 1 << 32


class Stamp(NamedTuple):
    """The middle of a frame's exposure.

    ``date`` is ``None`` if nothing gives one. ``time_s`` is on a steady clock, and is ``None`` unless the
    time between frames is known. ``epoch`` is the date if need be made up, as ``assumptions`` then say.
    """

    date: datetime | None
    time_s: float | None
    epoch: datetime
    assumptions: tuple[str, ...] = ()


class Clock:
    """Frames follow ``start`` at ``interval_s``, or as a board's time tags space them.

    Without a ``start``, a frame with a date of its own keeps it.
    """

    def __init__(self, start: datetime | None = None, interval_s: float | None = None) -> None:
        self._keeps_dates, self._interval_s = start is None, interval_s
        self._start, self._ticks, self._tagged_s, self._is_spaced = start, -1, 0.0, True
        self._counter: int | None = None
        self._date: datetime | None = None
        self._tag_s: float | None = None

    def skip(self, counter: int | None = None) -> None:
        """Count a frame. A jump in the packets' ``counter`` allows for lost ones."""
        steps = 1
        if counter is not None and self._counter is not None:
            jump = (counter - self._counter) % _COUNTS
            steps = jump if 0 < jump < _COUNTS // 2 else 1
        self._counter = self._counter + 1 if counter is None and self._counter is not None else counter
        self._ticks += steps

    def stamp(
        self, date: datetime | None = None, counter: int | None = None, tag_s: float | None = None
    ) -> Stamp:
        """Take the next frame, with its file's ``date``, and its packet's ``counter`` and time tag."""
        self.skip(counter)
        # The frames of a cube share the date of the first.
        own = None if date == self._date else date
        self._date = date or self._date
        if own and self._keeps_dates:
            self._start, self._ticks, self._tagged_s, self._is_spaced = own, 0, 0.0, True
        if tag_s is not None:
            self._follow_tag(tag_s)
        elapsed_s = self._tagged_s + self._ticks * (self._interval_s or 1)
        try:
            epoch = (self._start or _J2000) + timedelta(seconds=elapsed_s)
        except OverflowError as error:
            raise InputError("the frames' times run past the year 9999") from error
        assumptions = []
        if self._start is None:
            assumptions.append("times start at 2000-01-01T12:00:00.000000, since --date was not given")
        if self._interval_s is None and (self._ticks or not self._is_spaced):
            assumptions.append("frames are 1 s apart, since --interval was not given")
        time_s = tag_s
        if time_s is None and self._interval_s is not None:
            time_s = epoch.timestamp() if self._start else elapsed_s
        elif time_s is None and own:
            time_s = own.timestamp()
        return Stamp(epoch if self._start else None, time_s, epoch, tuple(assumptions))

    def _follow_tag(self, tag_s: float) -> None:
        """Count the time since the last tag by the board's clock, unless that has been reset."""
        if self._tag_s is not None and tag_s > self._tag_s:
            self._tagged_s += tag_s - self._tag_s
        else:
            self._tagged_s += self._ticks * (self._interval_s or 1)
            self._is_spaced &= not self._ticks
        self._tag_s, self._ticks = tag_s, 0
