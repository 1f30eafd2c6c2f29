"""What a host sends to a board, and the board's answer. The gateware and the host both derive from this.

A message is framed as a packet is: its body and a CRC-32, escaped, between two ``END`` bytes. A board
ignores a message that is damaged or of another version.
"""

import struct
from dataclasses import dataclass
from enum import IntEnum

from starfold.errors import InputError
from starfold.gating import AREA, ROW, Gate, GateKind
from starfold.packet import GateMode, seal, unseal
from starfold.support.arrays import Array

VERSION = 1
DEFAULT_BAUD = 3_000_000
#: A start bit, eight data bits and a stop bit.
BITS_A_BYTE = 10

#: A board gives up a frame that has stopped arriving, and a hold that is not used, after this long.
PATIENCE_S = 1.0

_DESCRIPTION_MAGIC = b"SFB"
_DESCRIPTION = struct.Struct("<3sBHHBB")
#: In the order of their codes, in a description's last byte.
_GATES = (None, ROW, AREA)


class Command(IntEnum):
    """The byte after the version.

    ``PICTURE`` is answered by a packet, those before it by a description, and those after it by a status.
    """

    HELLO = 1
    GATE = 2
    HOLD = 3
    PICTURE = 4
    STATUS = 5
    READ = 6
    WRITE = 7
    STRIP = 8


def command(code: Command, arguments: bytes = b"") -> bytes:
    """The wire form of a command."""
    return seal(bytes([VERSION, code]) + arguments)


def gate_command(gate: Gate | None) -> bytes:
    """Switch the gate off, or on with a threshold of its own or the one given. Its kind is the board's."""
    mode = GateMode.of(gate and Gate(gate.threshold, kind=ROW))
    return command(Command.GATE, struct.pack("<BH", mode, (gate and gate.threshold) or 0))


def request(code: Command, argument: int = 0, value: int = 0) -> bytes:
    """A command that a status answers. ``argument`` is a register or a strip, and ``value`` is written."""
    return command(code, struct.pack("<HH", value, argument))


def pixel_bytes(pixel_bits: int) -> int:
    """The bytes that each pixel takes in an upload."""
    return -(-pixel_bits // 8)


def picture_command(picture: Array, pixel_bits: int) -> bytes:
    """Upload a picture, row by row and low byte first."""
    return command(Command.PICTURE, picture.astype(f"<u{pixel_bytes(pixel_bits)}").tobytes())


@dataclass(frozen=True)
class Description:
    """A board's answer to a command: the pictures that it takes, and the gate that it was built with."""

    width: int
    height: int
    pixel_bits: int
    gate: GateKind | None

    def __bytes__(self) -> bytes:
        fields = self.width, self.height, self.pixel_bits, _GATES.index(self.gate)
        return seal(_DESCRIPTION.pack(_DESCRIPTION_MAGIC, VERSION, *fields))

    @classmethod
    def parse(cls, wire: bytes) -> "Description | None":
        """Read a description's wire form, or return ``None`` for any other bytes."""
        try:
            magic, version, width, height, pixel_bits, gate = _DESCRIPTION.unpack(unseal(wire))
        except (InputError, struct.error):
            return None
        if (magic, version) != (_DESCRIPTION_MAGIC, VERSION) or gate >= len(_GATES):
            return None
        return cls(width, height, pixel_bits, _GATES[gate])
