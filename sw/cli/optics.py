"""Work out each frame's camera, date and dark frame from the options of ``options.add_camera``."""

import argparse
from dataclasses import replace
from datetime import datetime
from functools import lru_cache

from starfold.camera import Camera
from starfold.cli.inputs import Frame, fold, kind_of, pick_frame
from starfold.errors import InputError
from starfold.files.camera_file import read_camera
from starfold.files.npz import read_npz
from starfold.files.pictures import Picture, read_picture
from starfold.gating import Gate
from starfold.measurement import Measurement, flip_rows


class Optics:
    """An option beats the camera file, which beats a FITS header. Files are read at once, to fail early."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._saved = read_camera(args.camera) if args.camera else None
        self._dark = _read_dark(args) if args.dark else None
        self._dark_like = lru_cache(maxsize=4)(self._fold_dark)

    def camera(self, frame: Frame) -> Camera:
        args, saved, picture = self._args, self._saved, frame.picture
        width, height = frame.measurement.width, frame.measurement.height
        if saved and (saved.width, saved.height) != (width, height):
            raise InputError(f"it is {width}x{height}, but {args.camera} is for {saved.width}x{saved.height}")
        camera = saved
        if camera is None:
            fov_deg = args.fov or (picture and picture.fov_deg)
            if not fov_deg:
                raise InputError("the field of view is not known; give --fov DEG or --camera FILE")
            camera = Camera(width, height, fov_deg)
        # A zero point is in counts, which a rescaled picture no longer has.
        is_rescaled = picture is not None and picture.gain != 1
        return replace(
            camera,
            fov_deg=args.fov or camera.fov_deg,
            psf_sigma=args.psf_sigma or camera.psf_sigma,
            zero_point=None if is_rescaled else args.zero_point or camera.zero_point,
        )

    def date(self, frame: Frame) -> datetime | None:
        return self._args.date or frame.date

    def dark(self, frame: Frame) -> Measurement | None:
        """The dark frame, folded as this frame was. Frames that are alike get the same object."""
        dark, light = self._dark, frame.measurement
        if dark is None:
            return None
        height, width = dark.counts.shape if isinstance(dark, Picture) else (dark.height, dark.width)
        if (width, height) != (light.width, light.height):
            raise InputError(f"it is {light.width}x{light.height}, but {self._args.dark} is {width}x{height}")
        if isinstance(dark, Measurement):
            if (dark.moduli, dark.gated) != (light.moduli, light.gated):
                raise InputError(f"{self._args.dark} was folded with other moduli, or another --gate")
            return dark
        gate = frame.packet.gate if frame.packet else Gate() if light.gated else None
        return self._dark_like(dark, light.moduli, gate, (frame.picture or dark).gain / dark.gain)

    def _fold_dark(
        self, dark: Picture, moduli: tuple[int, ...], gate: Gate | None, gain: float
    ) -> Measurement:
        packet, _ = fold(dark, moduli, gate, getattr(self._args, "engine", "reference"))
        folded = Measurement.from_packet(packet)
        return folded if gain == 1 else replace(folded, folds=tuple(sums * gain for sums in folded.folds))


def _read_dark(args: argparse.Namespace) -> Picture | Measurement:
    kind, flip = kind_of(args.dark), getattr(args, "flip", False)
    if kind == "picture":
        return read_picture(args.dark, flip=flip)
    folded = read_npz(args.dark) if kind == "npz" else pick_frame(str(args.dark)).measurement
    return flip_rows(folded) if flip else folded
