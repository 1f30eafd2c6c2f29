"""The finder for a camera whose field of view is not known. Only its proposals and its indexes differ."""

import math
from collections.abc import Iterator
from datetime import datetime

from starfold.decoder import ladder, refusal
from starfold.decoder.finder import Finder
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Lens
from starfold.decoder.proposals.any_field import AnyFieldSearch
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.refusal import Refusal
from starfold.decoder.verdict.judge import Match
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.sky.aberration import Velocity
from starfold.solution import Reason, Solution

#: A strip, so many times longer than it is wide, sees so little sky that its index is of faint stars. One
#: pair of candidates can then match enough of those to take most of this time.
_STRIP, _STRIP_S = 8, 1.5


class AnyFieldFinder(Finder):
    """The camera's field of view is only the first that is tried."""

    TIME_LIMIT_S = 10.0

    def index_for(self, lens: Lens) -> Index:
        return min(self._rungs, key=lambda rung: abs(math.log(rung.focal_px / lens.optics.focal))).stars

    def find(
        self, measurement: Measurement, near: Solution | None = None, *, lenient: bool = False
    ) -> Match | Refusal:
        short, long = sorted((self.camera.width, self.camera.height))
        if long > _STRIP * short and self._time_limit_s < _STRIP_S:
            text = f"so narrow a strip needs a field of view, or a time limit of {_STRIP_S:g} s"
            return Refusal(Reason.TIME_LIMIT, text)
        return super().find(measurement, near, lenient=lenient)

    def _load(self, date: datetime | None, observer_km_s: Velocity | None) -> None:
        self._rungs = ladder.load(self.camera, date, observer_km_s)

    def _proposals(
        self, frame: Frame, measurement: Measurement, near: Solution | None
    ) -> Iterator[tuple[Frame, Proposal | None, bool]]:
        if not measurement.gated:
            raise InputError("the field of view can be searched for only in gated folds")
        if near is not None and near.camera is not None:
            view = frame.refocused(near.camera.focal_px)
            yield from ((view, each, False) for each in self._tracked(view, near, measurement.time_s))
        search = AnyFieldSearch(self._rungs, frame)
        yield from ((*each, False) for each in search.quick())
        mirror = AnyFieldSearch(self._rungs, self._mirrored(frame, measurement))
        yield from ((*each, True) for each in mirror.quick())
        yield from ((*each, False) for each in search.deep())

    def _explain(self, frame: Frame, faults: set[Reason], time_limit_s: float | None) -> Refusal:
        return refusal.explain(frame, None, faults, time_limit_s)
