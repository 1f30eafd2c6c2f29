"""Give each frame of a run its time, from what its file says and from ``--date`` and ``--interval``."""

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from starfold.errors import InputError
from starfold.support.text import DAY_S

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
#: The range of a packet's frame counter.
_COUNTS = 1 << 32


class Stamp(NamedTuple):
    """The middle of a frame's exposure.

    ``date`` is ``None`` if nothing gives one. ``time_s`` is on a steady clock, and is ``None`` unless the
    time between frames is known. ``epoch`` is the date if need be made up, as ``assumptions`` then say.
    ``resolution_s`` is the step of the header's time that the frame was counted from, and frames of one
    ``series`` were counted from the same. ``room_s`` is how much later than its epoch the frame may be.
    """

    date: datetime | None
    time_s: float | None
    epoch: datetime
    assumptions: tuple[str, ...] = ()
    resolution_s: float = 0.0
    series: int = 0
    room_s: float = math.inf

    def doubt_s(self, earlier: "Stamp") -> float:
        """The most by which the time since an earlier frame may be wrong."""
        return 0.0 if self.series == earlier.series else max(self.resolution_s, earlier.resolution_s)


class Clock:
    """Frames follow ``start`` at ``interval_s``, or as a board's time tags space them.

    Without a ``start``, a frame with a date of its own keeps it, unless the interval agrees with that date
    to within its resolution, and so tells the time more finely.
    """

    def __init__(self, start: datetime | None = None, interval_s: float | None = None) -> None:
        self._keeps_dates, self._interval_s = start is None, interval_s
        self._start, self._ticks, self._tagged_s, self._is_spaced = start, -1, 0.0, True
        self._series, self._resolution_s = 0, 0.0 if start else DAY_S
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
        self,
        date: datetime | None = None,
        counter: int | None = None,
        tag_s: float | None = None,
        *,
        resolution_s: float = 0.0,
        is_first: bool = True,
    ) -> Stamp:
        """Take the next frame, with its file's ``date``, and its packet's ``counter`` and time tag.

        ``resolution_s`` is the date's, and ``is_first`` says that the frame is the first of its file.
        """
        self.skip(counter)
        # The frames of a cube share the date of the first.
        is_own = date is not None and (is_first or date != self._date)
        if date:
            self._follow_date(date, resolution_s)
        if tag_s is not None:
            self._follow_tag(tag_s)
        epoch, time_s = self._epoch(), tag_s
        if time_s is None and self._interval_s:
            time_s = epoch.timestamp() if self._resolution_s < DAY_S else self._elapsed_s()
        elif date and is_own and resolution_s < DAY_S:
            time_s = date.timestamp()
        # One file's date says nothing of the next, unless the interval joins them.
        is_dated = self._start and (date or self._interval_s or not self._keeps_dates)
        room_s = resolution_s if is_own and self._keeps_dates else math.inf
        timing = self._assumptions(), self._resolution_s, self._series, room_s
        # The aberration is never 0.2″ from that of the day's noon.
        likeliest = epoch.replace(hour=12) if self._resolution_s >= DAY_S and self._keeps_dates else epoch
        return Stamp(likeliest if is_dated else None, time_s, epoch, *timing)

    def _follow_date(self, date: datetime, resolution_s: float) -> None:
        last, self._date = self._date, date
        if self._interval_s:
            is_near = self._start and abs((date - self._epoch()).total_seconds()) < resolution_s
            if not self._keeps_dates or date == last or is_near:
                return
            if self._start and last and date > last:
                # The interval may have run ahead of the headers, and frames must keep their order.
                date = max(date, self._epoch() - timedelta(seconds=self._interval_s))
        self._series, self._resolution_s = self._series + 1, resolution_s
        if self._keeps_dates:
            self._start, self._ticks, self._tagged_s, self._is_spaced = date, 0, 0.0, True

    def _follow_tag(self, tag_s: float) -> None:
        """Count the time since the last tag by the board's clock, unless that has been reset."""
        if self._tag_s is not None and tag_s > self._tag_s:
            self._tagged_s += tag_s - self._tag_s
        else:
            self._tagged_s = self._elapsed_s()
            self._is_spaced &= not self._ticks
        self._tag_s, self._ticks = tag_s, 0

    def _elapsed_s(self) -> float:
        return self._tagged_s + self._ticks * (self._interval_s or 1)

    def _epoch(self) -> datetime:
        try:
            return (self._start or _J2000) + timedelta(seconds=self._elapsed_s())
        except OverflowError as error:
            raise InputError("the frames' times run past the year 9999") from error

    def _assumptions(self) -> tuple[str, ...]:
        assumptions = []
        if self._start is None:
            assumptions.append("times start at 2000-01-01T12:00:00.000000, since --date was not given")
        elif self._keeps_dates and self._resolution_s >= DAY_S:
            assumptions.append("times start at midnight, since a header gives only the day; give --date")
        if self._interval_s is None and (self._ticks or not self._is_spaced):
            assumptions.append("frames are 1 s apart, since --interval was not given")
        return tuple(assumptions)
