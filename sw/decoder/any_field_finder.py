"""The finder for a camera whose field of view is not known. Only its proposals and its indexes differ."""

import math
from collections.abc import Iterator
from datetime import datetime

from starfold.decoder import ladder
from starfold.decoder.finder import Finder
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Lens
from starfold.decoder.proposals import any_field
from starfold.decoder.proposals.search import Proposal
from starfold.errors import InputError
from starfold.sky.aberration import Velocity
from starfold.solution import Solution


class AnyFieldFinder(Finder):
    """The camera's field of view is only the first that is tried."""

    TIME_LIMIT_S, KNOWS_FIELD = 10.0, False

    def index_for(self, lens: Lens) -> Index:
        return min(self._rungs, key=lambda rung: abs(math.log(rung.focal_px / lens.optics.focal))).stars

    def _load(self, date: datetime | None, observer_km_s: Velocity | None) -> None:
        self._rungs = ladder.load(self.camera, date, observer_km_s)

    def _proposals(self, frame: Frame, near: Solution | None) -> Iterator[Proposal | None]:
        if not frame.gated:
            raise InputError("the field of view can be searched for only in gated folds")
        if near is not None and near.camera is not None:
            yield from self._tracked(frame.refocused(near.camera.focal_px), near)
        yield from any_field.search(self._rungs, frame)
