"""Version 1 of the host protocol, byte for byte: boards in the field go on speaking it."""

import numpy as np

from starfold import protocol
from starfold.gating import Gate
from starfold.packet import seal
from starfold.protocol import Command, Description


def test_commands():
    assert protocol.command(Command.HELLO).hex() == "c001012813c52fc0"
    assert protocol.command(Command.HOLD) == seal(bytes([1, 3]))
    assert protocol.gate_command(None) == seal(bytes([1, 2, 0, 0, 0]))
    assert protocol.gate_command(Gate()) == seal(bytes([1, 2, 1, 0, 0]))
    assert protocol.gate_command(Gate(300)) == seal(bytes([1, 2, 2, 44, 1]))
    assert protocol.picture_command(np.array([[1, 2], [3, 4]]).T, 8) == seal(bytes([1, 4, 1, 3, 2, 4]))
    assert protocol.picture_command(np.array([[1, 300]]), 9) == seal(bytes([1, 4, 1, 0, 44, 1]))


def test_description():
    wire = bytes.fromhex("c053464201200358020c01cb126d47c0")
    assert bytes(Description(800, 600, 12, "row")) == wire
    assert Description.parse(wire) == Description(800, 600, 12, "row")


def test_other_bytes_are_no_description():
    wire = bytes(Description(800, 600, 12, "row"))
    for other in (b"", wire[:-2], wire.replace(b"\x0c", b"\x0d"), seal(b"SFB\2" + bytes(6)), seal(b"SFB\1")):
        assert Description.parse(other) is None
