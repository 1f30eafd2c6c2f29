"""Read ``--dark`` and ``--flat``, and fold each as the frame that it is taken out of was folded."""

import argparse
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from starfold.cli.inputs import Frame, fold, kind_of, pick_frame
from starfold.errors import InputError
from starfold.files.npz import read_npz
from starfold.files.pictures import Picture, read_picture
from starfold.files.stored import Planes
from starfold.gating import Gate
from starfold.measurement import Measurement, flip_rows


class Backdrops:
    """The files are read at once, to fail early. Frames that are alike get the same objects."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._given = {path: _read(path, args.planes) for path in (args.dark, args.flat) if path}
        self._folded = lru_cache(maxsize=8)(self._fold)
        # Pictures are folded as a folded backdrop was. The gate matters too: each passes other hot pixels.
        for given in self._given.values():
            if isinstance(given, Measurement) and hasattr(args, "engine"):
                args.moduli = args.moduli or given.moduli
                if args.gate:
                    args.gate_kind = args.gate_kind or given.gate_kind

    def dark(self, frame: Frame) -> Measurement | None:
        return self._like(frame, self._args.dark) if self._args.dark else None

    def flat(self, frame: Frame) -> Measurement | None:
        if self._args.flat and frame.measurement.gated:
            raise InputError("--flat is for linear folds, and these are gated; fold pictures with --no-gate")
        return self._like(frame, self._args.flat) if self._args.flat else None

    def _like(self, frame: Frame, path: Path) -> Measurement:
        given, light = self._given[path], frame.measurement
        height, width = given.counts.shape if isinstance(given, Picture) else (given.height, given.width)
        if (width, height) != (light.width, light.height):
            raise InputError(f"it is {light.width}x{light.height}, but {path} is {width}x{height}")
        is_turned = frame.flipped != frame.details.is_bottom_up
        if isinstance(given, Measurement):
            if (given.moduli, given.gated) != (light.moduli, light.gated):
                raise InputError(f"{path} was folded with other moduli, or another --gate")
            if given.gate_kind != light.gate_kind:
                raise InputError(
                    f"it went through the {light.gate_kind} gate, but {path} through the "
                    f"{given.gate_kind} gate; fold both with the same --gate-kind"
                )
            return self._folded(given, is_turned, light.moduli, None, 1.0)
        gate = frame.packet.gate if frame.packet else Gate(kind=light.gate_kind) if light.gated else None
        return self._folded(given, is_turned, light.moduli, gate, (frame.picture or given).gain / given.gain)

    def _fold(
        self,
        given: Picture | Measurement,
        is_turned: bool,
        moduli: tuple[int, ...],
        gate: Gate | None,
        gain: float,
    ) -> Measurement:
        if isinstance(given, Measurement):
            return flip_rows(given) if is_turned else given
        if is_turned != given.details.is_bottom_up:
            given = replace(given, counts=given.counts[::-1].copy())
        packet, _ = fold(given, moduli, gate, getattr(self._args, "engine", "reference"))
        folded = Measurement.from_packet(packet)
        return folded if gain == 1 else replace(folded, folds=tuple(sums * gain for sums in folded.folds))


def _read(path: Path, planes: Planes | None) -> Picture | Measurement:
    """With its rows as stored. They are turned over as each frame's own were."""
    kind = kind_of(path)
    if kind == "picture":
        return read_picture(path, flip=False, planes=planes)
    return read_npz(path) if kind == "npz" else pick_frame(str(path)).measurement
