"""Take a measurement through the pipeline: fit and judge each proposal, until one passes or time is up."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from numbers import Real

import numpy as np

from starfold.camera import Camera
from starfold.decoder import index, motion, refusal, rivals
from starfold.decoder.clean.blemishes import ORDINARY
from starfold.decoder.deadline import OutOfTime, grace_s, needed_s
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import Lens, lens_of
from starfold.decoder.proposals import tracking
from starfold.decoder.proposals.search import Proposal, Search
from starfold.decoder.refusal import Refusal
from starfold.decoder.verdict.judge import Match, judge
from starfold.decoder.warm_up import warm_up
from starfold.errors import InputError
from starfold.geometry import format_moduli
from starfold.measurement import Measurement, flip_rows
from starfold.sky.aberration import Velocity
from starfold.solution import Reason, Solution

#: Narrower fields hold too few catalogue stars, and wider ones need another lens model.
_FOV_RANGE_DEG = (1.0, 100.0)
#: A last frame is tracked from only if its focal length is within this share of this camera's.
_SAME_LENS = 0.1
_UNIDENTIFIED = (Reason.NO_MATCH, Reason.AMBIGUOUS)


class Finder:
    """What ``Tracker`` and the calibration share. The arguments are ``Tracker``'s."""

    TIME_LIMIT_S = 1.0

    def __init__(
        self,
        camera: Camera,
        dark: Measurement | None,
        date: datetime | None,
        time_limit_s: float | None,
        observer_km_s: Velocity | None = None,
    ) -> None:
        time_limit_s = self.TIME_LIMIT_S if time_limit_s is None else time_limit_s
        low, high = _FOV_RANGE_DEG
        if not low <= camera.fov_deg <= high:
            raise InputError(f"the field of view must be from {low:g}° to {high:g}°, not {camera.fov_deg:g}°")
        if not isinstance(time_limit_s, (float, Real)) or not time_limit_s > 0:
            raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s!r}")
        self.camera, self._dark, self._time_limit_s = camera, dark, float(time_limit_s)
        self._grace_s = grace_s(self._time_limit_s)
        if dark is not None:
            self._check_size(dark, "dark frame")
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
        self._check_size(measurement, "measurement")
        if least_s := needed_s(measurement, self._time_limit_s):
            return refusal.too_large(measurement, self._time_limit_s, least_s)
        if self._dark is not None:
            measurement = _less_dark(measurement, self._dark)
        lens = lens_of(self.camera, measurement.exposure_s) if measurement.exposure_s else self._lens
        sigma = self.camera.psf_sigma or (motion.last_width(near) if near else None)
        frame = Frame(measurement, lens, sigma, deadline + self._grace_s)
        if frame.folds.faint == 0:
            return refusal.BLANK
        try:
            return self._search(frame, measurement, near, deadline, lenient)
        except OutOfTime:
            return refusal.out_of_time(self._time_limit_s)

    def _search(
        self, frame: Frame, measurement: Measurement, near: Solution | None, deadline: float, lenient: bool
    ) -> Match | Refusal:
        flawed: list[Match] = []
        time_limit_s = None
        for view, proposal, is_mirrored in self._proposals(frame, measurement, near):
            if proposal is not None:
                stars = self.index_for(view.lens)
                match = judge(view, proposal, fit_proposal(stars, view, proposal))
                if proposal.candidates is None:
                    match = rivals.against_ghosts(stars, match)
                if is_mirrored and match.fault not in _UNIDENTIFIED:
                    return refusal.MIRRORED
                if match.fault is None:
                    return match
                flawed.append(match)
            if time.perf_counter() > deadline:
                time_limit_s = self._time_limit_s
                break
        if lenient and (identified := [match for match in flawed if match.fault not in _UNIDENTIFIED]):
            return min(identified, key=lambda match: match.log_chance)
        return self._explain(frame, {match.fault for match in flawed if match.fault}, time_limit_s)

    def _load(self, date: datetime | None, observer_km_s: Velocity | None) -> None:
        self.index = index.move(index.load(self.camera), date, observer_km_s)

    def _explain(self, frame: Frame, faults: set[Reason], time_limit_s: float | None) -> Refusal:
        return refusal.explain(frame, self.camera, faults, time_limit_s)

    def _proposals(
        self, frame: Frame, measurement: Measurement, near: Solution | None
    ) -> Iterator[tuple[Frame, Proposal | None, bool]]:
        """For each batch of work: its frame, its proposal if any, and whether the frame is mirrored."""
        if near is not None:
            for tracked in self._tracked(frame, near, measurement.time_s):
                yield frame, tracked, False
        search = Search(self.index, frame)
        for searched in search.quick():
            yield frame, searched, False
        if self.camera.psf_sigma is None and not frame.folds.sparse:
            # Hot pixels may have passed for very sharp stars.
            smoother = Frame(frame.in_time(measurement), frame.lens, ORDINARY, frame.folds.deadline)
            if not np.array_equal(smoother.folds.sums, frame.folds.sums):
                yield from ((smoother, each, False) for each in Search(self.index, smoother).quick())
        mirror = self._mirrored(frame, measurement)
        yield from ((mirror, each, True) for each in Search(self.index, mirror).quick())
        yield from ((frame, each, False) for each in search.deep())

    def _mirrored(self, frame: Frame, measurement: Measurement) -> Frame:
        flipped = frame.in_time(flip_rows(measurement))
        return Frame(flipped, frame.lens, self.camera.psf_sigma, frame.folds.deadline)

    def _tracked(self, frame: Frame, near: Solution, time_s: float | None) -> Iterator[Proposal]:
        last = motion.last_pose(near, self.camera)
        if last and abs(last.optics.focal / frame.lens.optics.focal - 1) <= _SAME_LENS:
            for pose in motion.expected(near, last, self.camera, time_s):
                yield from tracking.follow(self.index_for(frame.lens), frame, pose)

    def _check_size(self, measurement: Measurement, name: str) -> None:
        if (measurement.width, measurement.height) != (self.camera.width, self.camera.height):
            raise InputError(
                f"the {name} is of {measurement.width}x{measurement.height} pixels, "
                f"but the camera has {self.camera.width}x{self.camera.height}"
            )


def _less_dark(measurement: Measurement, dark: Measurement) -> Measurement:
    if (dark.moduli, dark.gated) != (measurement.moduli, measurement.gated):
        raise InputError(
            f"the dark frame is {_how_folded(dark)}, but the frame is {_how_folded(measurement)}"
        )
    folds = (
        np.subtract(lit, unlit, dtype=float) for lit, unlit in zip(measurement.folds, dark.folds, strict=True)
    )
    return replace(measurement, folds=tuple(fold.clip(min=0) if dark.gated else fold for fold in folds))


def _how_folded(measurement: Measurement) -> str:
    return f"{'gated' if measurement.gated else 'linear'} at moduli {format_moduli(measurement.moduli)}"
