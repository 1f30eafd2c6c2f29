"""Fold a picture with the reference or the simulated gateware, and check one against the other."""

from dataclasses import fields
from importlib import import_module
from typing import NamedTuple

import numpy as np

from starfold import reference
from starfold.errors import InputError, MismatchError
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import Packet
from starfold.support.arrays import Array
from starfold.support.progress import note

ENGINES = ("gateware", "reference", "netlist")
#: Amaranth's simulator takes a few seconds for this many clocks.
_MOST_INTERPRETED_CLOCKS = 20_000


class Folded(NamedTuple):
    """A picture's packet. ``bit_exact`` says that the gateware ran, and matched the reference."""

    packet: Packet
    bit_exact: bool


def fold_picture(picture: Array, geometry: Geometry, gate: Gate | None, engine: str = "gateware") -> Packet:
    """The packet of ``fold_and_check``."""
    return fold_and_check(picture, geometry, gate, engine).packet


def fold_and_check(picture: Array, geometry: Geometry, gate: Gate | None, engine: str = "gateware") -> Folded:
    """Fold a picture of sensor counts. Any engine but the reference must match it byte for byte.

    Where the gateware cannot be compiled, a note says so, and only a small picture goes through it.
    """
    if engine not in ENGINES:
        raise InputError(f"the engine must be one of {', '.join(ENGINES)}, not {engine!r}")
    _check_picture(picture, geometry)
    expected = reference.packet(picture, geometry, gate)
    if engine == "reference":
        return Folded(expected, bit_exact=False)
    simulate = _simulate if engine == "gateware" else import_module("starfold.sim.engines.netlist").simulate
    wire = simulate(picture, geometry, expected.gate)
    if wire is None:
        return Folded(expected, bit_exact=False)
    compare(wire, expected, source=f"the {engine}")
    return Folded(Packet.parse(wire), bit_exact=True)


def compare(wire: bytes, expected: Packet, *, source: str = "the gateware") -> None:
    """Raise ``MismatchError`` unless ``wire`` is exactly the packet."""
    if wire != bytes(expected):
        raise MismatchError(f"{source} differs from the reference: {_first_difference(wire, expected)}")


def _first_difference(wire: bytes, expected: Packet) -> str:
    try:
        found = Packet.parse(wire)
    except InputError as error:
        cause = f" ({error})"
    else:
        cause = ""
        for name in (field.name for field in fields(Packet) if field.name != "folds"):
            if getattr(found, name) != getattr(expected, name):
                return f"the header's {name} is {getattr(found, name)!r}, not {getattr(expected, name)!r}"
        for lane, (got, want) in enumerate(zip(found.folds, expected.folds, strict=True)):
            for row, column in np.argwhere(got != want)[:1]:
                place = f"lane {lane} (modulus {len(want)}), row {row}, column {column}"
                return f"{place} is {got[row, column]}, not {want[row, column]}"
    right = bytes(expected)
    same = next((n for n, (a, b) in enumerate(zip(wire, right, strict=False)) if a != b), None)
    if same is None:
        return f"it sent {len(wire)} bytes, not {len(right)}"
    return f"byte {same} is {wire[same]:#04x}, not {right[same]:#04x}{cause}"


def _check_picture(picture: Array, geometry: Geometry) -> None:
    if picture.shape != (geometry.height, geometry.width):
        raise InputError(f"a picture of shape {picture.shape} is not {geometry.width}x{geometry.height}")
    if picture.dtype.kind not in "iu" or picture.min() < 0 or int(picture.max()) >> geometry.pixel_bits:
        raise InputError(f"the picture must hold integers from 0 to {(1 << geometry.pixel_bits) - 1}")


def _simulate(picture: Array, geometry: Geometry, gate: Gate | None) -> bytes | None:
    from starfold.sim.engines import compiled, verilator

    try:
        return compiled.simulate(picture, geometry, gate)
    except verilator.BuildError as error:
        if geometry.pixels + compiled.patience(geometry) > _MOST_INTERPRETED_CLOCKS:
            note(f"{error}, so the numpy reference folds this picture, and the gateware is not checked on it")
            return None
        note(f"{error}, so Amaranth's simulator runs instead")
    from starfold.sim.engines import interpreted

    return interpreted.simulate(picture, geometry, gate)
