"""Take a measurement through the pipeline: fit and judge each proposal, until one passes or time is up."""

import time
from collections.abc import Iterator
from datetime import datetime

from starfold.camera import Camera
from starfold.decoder import index, motion, refusal
from starfold.decoder.deadline import OutOfTime, grace_s, needed_s
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.ladder import RUNG_STEP
from starfold.decoder.pose import Lens, lens_of
from starfold.decoder.proposals import list_match, tracking
from starfold.decoder.proposals.pairs import ANY
from starfold.decoder.proposals.search import Proposal, search
from starfold.decoder.refusal import Refusal
from starfold.decoder.verdict.judge import Match, examine
from starfold.decoder.warm_up import warm_up
from starfold.errors import InputError, checked_time_limit
from starfold.measurement import Measurement, check_camera
from starfold.optics.background import Background
from starfold.sky.aberration import Velocity
from starfold.solution import Reason, Solution

#: Narrower fields hold too few catalogue stars, and wider ones need another lens model.
_FOV_RANGE_DEG = (1.0, 100.0)
_UNIDENTIFIED = (Reason.NO_MATCH, Reason.AMBIGUOUS)


class Finder:
    """What ``Tracker`` and the calibration share. The arguments are ``Tracker``'s."""

    TIME_LIMIT_S, KNOWS_FIELD = 1.0, True

    def __init__(
        self,
        camera: Camera,
        background: Background,
        date: datetime | None,
        time_limit_s: float | None,
        observer_km_s: Velocity | None = None,
    ) -> None:
        self._time_limit_s = checked_time_limit(self.TIME_LIMIT_S if time_limit_s is None else time_limit_s)
        low, high = _FOV_RANGE_DEG
        if not low <= camera.fov_deg <= high:
            raise InputError(f"the field of view must be from {low:g}° to {high:g}°, not {camera.fov_deg:g}°")
        self.camera, self._background = camera, background
        background.check_size(camera.width, camera.height)
        self._lens = lens_of(camera, camera.exposure_s)
        self._load(date, observer_km_s)
        warm_up()

    def index_for(self, lens: Lens) -> Index:
        """The index that a frame with this lens is fitted from."""
        return self.index

    def find(
        self, measurement: Measurement, near: Solution | None = None, *, lenient: bool = False
    ) -> Match | Refusal:
        """A match that has no fault, or failing that the surest if ``lenient``, or why there is none."""
        deadline = time.perf_counter() + self._time_limit_s
        check_camera(measurement, self.camera)
        if least_s := needed_s(measurement, self._time_limit_s):
            return refusal.too_large(measurement, self._time_limit_s, least_s)
        lens = lens_of(self.camera, measurement.exposure_s) if measurement.exposure_s else self._lens
        sigma = self.camera.psf_sigma or (near.camera.psf_sigma if near and near.camera else None)
        measurement = self._background.subtract(measurement)
        frame = Frame(measurement, lens, sigma, deadline + grace_s(self._time_limit_s), self.camera.lanes)
        if frame.folds.faint == 0:
            return refusal.BLANK
        try:
            return self._search(frame, near, deadline, lenient)
        except OutOfTime:
            return refusal.out_of_time(self._time_limit_s)

    def _search(self, frame: Frame, near: Solution | None, deadline: float, lenient: bool) -> Match | Refusal:
        flawed, time_limit_s = list[Match](), None
        for proposal in self._proposals(frame, near):
            if proposal is not None:
                match = self._examine(proposal)
                if match.frame.is_mirrored and match.fault not in _UNIDENTIFIED:
                    return refusal.MIRRORED
                if match.fault is None:
                    return match
                flawed.append(match)
                is_guess = proposal.proposer == tracking.NAME or proposal.frame.lanes != frame.lanes
                if match.fault not in _UNIDENTIFIED and not is_guess:
                    break
            if time.perf_counter() > deadline:
                time_limit_s = self._time_limit_s
                break
        if lenient and (identified := [match for match in flawed if match.fault not in _UNIDENTIFIED]):
            return min(identified, key=lambda match: match.log_chance)
        faults = {match.fault for match in flawed if match.fault}
        return refusal.explain(frame, self.camera if self.KNOWS_FIELD else None, faults, time_limit_s)

    def _examine(self, proposal: Proposal) -> Match:
        """A fit with a fault or with jitter may be stuck, so a second has all the spots and any lens."""
        frame, stars = proposal.frame, self.index_for(proposal.frame.lens)
        match = examine(stars, proposal)
        if match.fault in _UNIDENTIFIED or not (match.fault or 4 * match.fit.jitter > frame.lens.variance):
            return match
        pose, _ = list_match.follow(stars, frame.lens, frame.listed.candidates, match.fit.pose, ANY)
        again = examine(stars, proposal._replace(pose=pose, listing=frame.listed))
        # An unexplained picture stays so, unless more of its stars are found.
        more = again.fit.stars["seen"].sum() > match.fit.stars["seen"].sum()
        is_mended = more or match.fault is not Reason.MODEL_MISMATCH
        is_better = is_mended if match.fault else 2 * again.fit.jitter < match.fit.jitter
        return again if is_better and again.fault not in _UNIDENTIFIED else match

    def _load(self, date: datetime | None, observer_km_s: Velocity | None) -> None:
        self.index = index.move(index.load(self.camera), date, observer_km_s)

    def _proposals(self, frame: Frame, near: Solution | None) -> Iterator[Proposal | None]:
        """A proposal, or none, for each batch of work."""
        if near is not None:
            yield from self._tracked(frame, near)
        yield from search(self.index, frame)

    def _tracked(self, frame: Frame, near: Solution) -> Iterator[Proposal]:
        for pose in motion.expected(near, self.camera, frame.measurement.time_s):
            # Further off, it is a frame of another camera.
            if 1 / RUNG_STEP < pose.optics.focal / frame.lens.optics.focal < RUNG_STEP:
                yield from tracking.follow(self.index_for(frame.lens), frame, pose)
