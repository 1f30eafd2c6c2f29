"""Fold a picture with the reference or the simulated gateware, and check one against the other."""

from dataclasses import fields
from importlib import import_module

import numpy as np

from starfold import reference
from starfold.errors import InputError, MismatchError
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import Packet
from starfold.support.arrays import Array
from starfold.support.progress import note

ENGINES = ("gateware", "reference", "netlist")


def fold_picture(picture: Array, geometry: Geometry, gate: Gate | None, engine: str = "gateware") -> Packet:
    """The packet for a picture of sensor counts. Any engine but the reference must match it byte for byte."""
    if engine not in ENGINES:
        raise InputError(f"the engine must be one of {', '.join(ENGINES)}, not {engine!r}")
    _check_picture(picture, geometry)
    expected = reference.packet(picture, geometry, gate)
    if engine == "reference":
        return expected
    simulate = _simulate if engine == "gateware" else import_module("starfold.sim.engines.netlist").simulate
    wire = simulate(picture, geometry, gate)
    compare(wire, expected, source=f"the {engine}")
    return Packet.parse(wire)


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


def _simulate(picture: Array, geometry: Geometry, gate: Gate | None) -> bytes:
    from starfold.sim.engines import compiled, verilator

    try:
        return compiled.simulate(picture, geometry, gate)
    except verilator.BuildError as error:
        note(
            f"{error}, so Amaranth's simulator runs instead: expect minutes for each megapixel, "
            "or use --engine reference"
        )
    from starfold.sim.engines import interpreted

    return interpreted.simulate(picture, geometry, gate)
