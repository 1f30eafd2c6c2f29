"""Work out each frame's camera, timing and dark frame from the options of ``options.add_camera``."""

import argparse
import math
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

from starfold.camera import Camera
from starfold.cli.clock import Clock, Stamp
from starfold.cli.inputs import Frame, fold, kind_of, pick_frame
from starfold.errors import InputError
from starfold.files.camera_file import read_with_caveat
from starfold.files.npz import read_npz
from starfold.files.pictures import Picture, read_picture
from starfold.files.stored import Planes
from starfold.gating import Gate
from starfold.measurement import Measurement, flip_rows
from starfold.sky.aberration import Velocity, observer_km_s
from starfold.support.progress import note
from starfold.support.text import DAY_S

NO_FIELD = "the field of view is not known; give --fov DEG or --camera FILE"
#: A photo's own guess of its field is tried if the decoder can use it, and otherwise a star tracker's.
_BELIEVED_DEG, _USUAL_DEG = (1.3, 85.0), 14.0


class Optics:
    """An option beats the camera file, which beats a FITS header. Files are read at once, to fail early."""

    def __init__(self, args: argparse.Namespace) -> None:
        observer_km_s(None, False, args.velocity)  # An impossible velocity is refused before any frame.
        self._args = args
        self._saved = _read_camera(args.camera) if args.camera else None
        self._dark = _read_dark(args.dark, args.planes) if args.dark else None
        # Pictures are folded as a folded dark frame was. The gate matters too: each passes other hot pixels.
        if isinstance(self._dark, Measurement) and hasattr(args, "engine"):
            args.moduli = args.moduli or self._dark.moduli
            if args.gate:
                args.gate_kind = args.gate_kind or self._dark.gate_kind
        self._dark_like = lru_cache(maxsize=4)(self._fold_dark)
        self._note_once = lru_cache(maxsize=16)(note)

    def knows_field(self, frame: Frame) -> bool:
        return bool(self._args.fov or self._saved or frame.details.fields)

    def cameras(self, frame: Frame) -> list[Camera]:
        """The frame's camera, or one for each field of view if its header contradicts itself.

        Unless ``knows_field``, the field is a guess.
        """
        args, saved, picture = self._args, self._saved, frame.picture
        width, height = frame.measurement.width, frame.measurement.height
        if saved and (saved.width, saved.height) != (width, height):
            raise InputError(f"it is {width}x{height}, but {args.camera} is for {saved.width}x{saved.height}")
        fields_deg = (
            [given] if (given := args.fov or (saved and saved.fov_deg)) else self._stated_fields(frame)
        )
        fields_deg = fields_deg or [_guessed_field(frame)]
        camera = saved or Camera(width, height, fields_deg[0])
        # A zero point is in counts, which a rescaled picture no longer has.
        is_rescaled = picture is not None and picture.gain != 1
        camera = replace(
            camera,
            psf_sigma=args.psf_sigma or camera.psf_sigma,
            zero_point=None if is_rescaled else args.zero_point or camera.zero_point,
            exposure_s=args.exposure or camera.exposure_s,
            readout_s=camera.readout_s or _tagged_readout_s(frame),
        )
        return [replace(camera, fov_deg=fov_deg) for fov_deg in fields_deg]

    def exposure_s(self, frame: Frame) -> float | None:
        """A board times its own exposures, so its word beats all the others."""
        saved, stated = self._saved and self._saved.exposure_s, frame.details.exposure_s
        if saved and stated and not self._args.exposure and not math.isclose(saved, stated, rel_tol=0.01):
            self._note_once(
                f"{frame.input}: its header gives an exposure of {stated:g} s, "
                f"but the {saved:g} s of {self._args.camera} is used"
            )
        exposure_s = frame.measurement.exposure_s or self._args.exposure or saved or stated
        if frame.details.exposure_fault and not exposure_s:
            self._note_once(f"{frame.input}: {frame.details.exposure_fault}; give --exposure")
        return exposure_s

    def stamp(self, frame: Frame, clock: Clock) -> Stamp:
        """The time of the next frame of a run."""
        details = frame.details
        if details.date_fault and not self._args.date:
            self._note_once(f"{frame.input}: {details.date_fault}; give --date")
        counter = frame.packet.frame if frame.packet and not frame.picture else None
        return clock.stamp(
            self._date(frame),
            counter,
            frame.measurement.time_s,
            resolution_s=details.date_resolution_s,
            is_first=not frame.number,
        )

    def observer_km_s(self, stamp: Stamp) -> Velocity | None:
        """The velocity whose aberration is to be taken out of a frame."""
        return observer_km_s(stamp.date, self._args.aberration, self._args.velocity)

    def _date(self, frame: Frame) -> datetime | None:
        """The middle of the middle row's exposure, if the frame's file gives a date."""
        details = frame.details
        if details.date is None or not details.date_is_start or details.date_resolution_s >= DAY_S:
            return details.date
        span_s = (self.exposure_s(frame) or 0) + abs(self._saved.readout_s if self._saved else 0)
        try:
            return details.date + timedelta(seconds=span_s / 2)
        except OverflowError:
            return details.date

    def dark(self, frame: Frame) -> Measurement | None:
        """The dark frame, folded as this frame was. Frames that are alike get the same object."""
        dark, light = self._dark, frame.measurement
        if dark is None:
            return None
        height, width = dark.counts.shape if isinstance(dark, Picture) else (dark.height, dark.width)
        if (width, height) != (light.width, light.height):
            raise InputError(f"it is {light.width}x{light.height}, but {self._args.dark} is {width}x{height}")
        is_turned = frame.flipped != frame.details.is_bottom_up
        if isinstance(dark, Measurement):
            if (dark.moduli, dark.gated) != (light.moduli, light.gated):
                raise InputError(f"{self._args.dark} was folded with other moduli, or another --gate")
            if dark.gate_kind != light.gate_kind:
                raise InputError(
                    f"it went through the {light.gate_kind} gate, but {self._args.dark} through the "
                    f"{dark.gate_kind} gate; fold both with the same --gate-kind"
                )
            return self._dark_like(dark, is_turned, light.moduli, None, 1.0)
        gate = frame.packet.gate if frame.packet else Gate(kind=light.gate_kind) if light.gated else None
        return self._dark_like(dark, is_turned, light.moduli, gate, (frame.picture or dark).gain / dark.gain)

    def _fold_dark(
        self,
        dark: Picture | Measurement,
        is_turned: bool,
        moduli: tuple[int, ...],
        gate: Gate | None,
        gain: float,
    ) -> Measurement:
        if isinstance(dark, Measurement):
            return flip_rows(dark) if is_turned else dark
        if is_turned != dark.details.is_bottom_up:
            dark = replace(dark, counts=dark.counts[::-1].copy())
        packet, _ = fold(dark, moduli, gate, getattr(self._args, "engine", "reference"))
        folded = Measurement.from_packet(packet)
        return folded if gain == 1 else replace(folded, folds=tuple(sums * gain for sums in folded.folds))

    def _stated_fields(self, frame: Frame) -> list[float]:
        fields = frame.details.fields
        if len(fields) > 1:
            claims = ", ".join(f"{field.fov_deg:.4g} deg by {field.source}" for field in fields)
            self._note_once(
                f"{frame.input}: the header's scales conflict, so each field of view is tried: {claims}"
            )
        return [field.fov_deg for field in fields]


def _guessed_field(frame: Frame) -> float:
    if not frame.measurement.gated:
        raise InputError(f"{NO_FIELD}, since only gated folds are searched for it")
    guess_deg, (low, high) = frame.details.fov_guess_deg, _BELIEVED_DEG
    return guess_deg if guess_deg and low <= guess_deg <= high else _USUAL_DEG


def _tagged_readout_s(frame: Frame) -> float:
    tag = frame.packet and frame.packet.tag
    readout_s = tag.readout_s(frame.measurement.height) if tag and tag.is_filmed else 0.0
    return -readout_s if frame.flipped else readout_s


def _read_camera(path: Path) -> Camera:
    camera, caveat = read_with_caveat(path)
    if caveat:
        note(caveat)
    return camera


def _read_dark(path: Path, planes: Planes | None) -> Picture | Measurement:
    """The dark frame with its rows as stored. They are turned over as each frame's own were."""
    kind = kind_of(path)
    if kind == "picture":
        return read_picture(path, flip=False, planes=planes)
    return read_npz(path) if kind == "npz" else pick_frame(str(path)).measurement
