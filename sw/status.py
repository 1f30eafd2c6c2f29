"""A board's status: what its camera pins and its sensor are doing, and perhaps a strip of raw pixels.

Each byte of it carries seven bits, so none needs an escape. A board can then tell how much room a strip
takes, and needs no second SLIP encoder.
"""

from binascii import crc_hqx
from dataclasses import dataclass, field
from enum import IntEnum

from starfold.packet import END

VERSION = 1
SEPTET = 7
CRC_SEPTETS = 3
#: The fields after the pixels, lowest first, with their bits. Those from ``version`` on are a build's own.
FIELDS = {
    "argument": 16,
    "value": 16,
    "line_clocks": 16,
    "lines": 16,
    "pixel_rate": 13,
    "levels": 4,
    "command": 4,
    "setup": 3,
    "outcome": 3,
    "stretched": 1,
    "overrun": 1,
    "address": 7,
    "version": 5,
    "clock_hz": 30,
    "sensor": 32,
    "strip_columns": 7,
    "invert_pclk": 1,
    "invert_href": 1,
    "invert_vsync": 1,
    "yuv": 1,
    "cropped": 1,
    "left": 14,
    "top": 14,
}
#: ``pixel_rate`` is this many times the pixel clock's share of the system clock.
RATE_SCALE = 1024


def septets(bits: int) -> int:
    return -(-bits // SEPTET)


FIELD_SEPTETS = septets(sum(FIELDS.values()))
#: All of a status on the wire but its pixels.
BARE_BYTES = FIELD_SEPTETS + CRC_SEPTETS + 2


class Outcome(IntEnum):
    """How a transfer on the I²C bus ended, or the sensor's set-up."""

    OK = 0
    NO_ANSWER = 1
    REFUSED = 2
    CLOCK_STUCK = 3
    DATA_STUCK = 4
    WRONG_IDENTITY = 5
    NO_SENSOR = 6
    NOT_READY = 7


@dataclass(frozen=True, kw_only=True)
class Status:
    """The answer to ``command``, which named the register or strip ``argument``.

    Bit ``href + 2 * vsync`` of ``levels`` says that those levels were seen together since the last status,
    after any inversion. ``pixels`` holds the septets of a strip, row by row.
    """

    argument: int = 0
    value: int = 0
    line_clocks: int = 0
    lines: int = 0
    pixel_rate: int = 0
    levels: int = 0
    command: int = 0
    setup: int = Outcome.NO_SENSOR
    outcome: int = Outcome.OK
    stretched: int = 0
    overrun: int = 0
    address: int = 0
    version: int = VERSION
    clock_hz: int = 0
    sensor: int = 0
    strip_columns: int = 0
    invert_pclk: int = 0
    invert_href: int = 0
    invert_vsync: int = 0
    yuv: int = 0
    cropped: int = 0
    left: int = 0
    top: int = 0
    pixels: bytes = field(default=b"", repr=False)

    @property
    def pixel_clock_hz(self) -> float:
        return self.clock_hz * self.pixel_rate / RATE_SCALE

    @property
    def has_sensor(self) -> bool:
        return self.setup != Outcome.NO_SENSOR

    def __bytes__(self) -> bytes:
        number = 0
        for name, bits in reversed(FIELDS.items()):
            number = number << bits | getattr(self, name)
        body = self.pixels + _split(number, FIELD_SEPTETS)
        return bytes([END]) + body + _split(crc_hqx(body, 0xFFFF), CRC_SEPTETS) + bytes([END])

    @classmethod
    def parse(cls, wire: bytes) -> "Status | None":
        """Read a status's wire form, or return ``None`` for any other bytes."""
        wire = wire.strip(bytes([END]))
        body, crc = wire[:-CRC_SEPTETS], wire[-CRC_SEPTETS:]
        if len(body) < FIELD_SEPTETS or not wire.isascii() or _join(crc) != crc_hqx(body, 0xFFFF):
            return None
        number, values = _join(body[-FIELD_SEPTETS:]), {}
        for name, bits in FIELDS.items():
            number, values[name] = divmod(number, 1 << bits)
        return cls(**values, pixels=body[:-FIELD_SEPTETS]) if values["version"] == VERSION else None


def _split(number: int, count: int) -> bytes:
    return bytes(number >> SEPTET * place & 0x7F for place in range(count))


def _join(parts: bytes) -> int:
    return sum(part << SEPTET * place for place, part in enumerate(parts))
