"""How each sensor's registers set its frames. These share nothing with the sensor files that they check."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from starfold.hdl.board.dvp import Polarity
from starfold.sensors.description import Sensor

Registers = Mapping[int, int]
_FRAME_VALID = Polarity(vsync=True)


class Mode(NamedTuple):
    """What a sensor sends. ``row_clocks`` and ``frame_rows`` include the blanking."""

    width: int
    height: int
    row_clocks: int
    frame_rows: int
    exposure_rows: int
    gain: float


@dataclass(frozen=True, kw_only=True)
class Chip:
    """``mode`` is ``None`` while it does not stream. Unlisted registers start at 0.

    A write to ``restart`` ends the frame, or with ``finishes_frame`` waits for its end, and with ``forgets``
    restores every register. If there is a ``commit`` register, other writes only count once it is written.
    The picture is striped unless the registers of ``tuning`` hold the values that the chip's drivers give.
    """

    address: int
    widths: tuple[int, int]
    bits: int
    power_up: Registers
    mode: Callable[[Registers], Mode | None]
    mhz: tuple[float, float]
    is_rolling: bool
    polarity: Polarity = _FRAME_VALID
    yuv: str | None = None
    restart: int | None = None
    finishes_frame: bool = False
    forgets: bool = True
    commit: int | None = None
    tuning: Registers = field(default_factory=dict)


def _mt9v034(r: Registers) -> Mode | None:
    if r[0x07] & 0x98 != 0x88:
        return None
    # Under a night sky, the automatic exposure and gain go to their limits.
    rows, code = 480 if r[0xAF] & 1 else r[0x0B], 64 if r[0xAF] & 2 else r[0x35]
    width, height = min(r[0x04], 752), min(r[0x03], 480)
    frame_rows = max(height + r[0x06], rows + 2) if r[0x07] & 0x100 else height + r[0x06] + rows
    return Mode(
        width, height, max(width + max(r[0x05], 61), 690), frame_rows, rows, min(max(code, 16), 64) / 16
    )


def _mt9m001(r: Registers) -> Mode | None:
    if not r[0x07] & 2:
        return None
    width, height, rows = min(r[0x04] + 1, 1280), min(r[0x03] + 1, 1024), r[0x09] & 0x3FFF
    gain = (r[0x35] & 0x3F) / 8 * (2 if r[0x35] & 0x40 else 1)
    frame_rows = max(height + max(r[0x06], 15) + 1, rows + 1)
    return Mode(width, height, width + 225 + max(r[0x05], 19), frame_rows, rows, gain)


def _hm01b0(r: Registers) -> Mode | None:
    if r[0x0100] != 1:
        return None
    height = 244 if r[0x3010] & 1 else 324
    frame_rows, row_clocks = (
        max(r[0x0340] << 8 | r[0x0341], height + 16),
        max(r[0x0342] << 8 | r[0x0343], 369),
    )
    rows, code = (340, 3) if r[0x2100] & 1 else (r[0x0202] << 8 | r[0x0203], r[0x0205] >> 4 & 7)
    return Mode(324, height, row_clocks, frame_rows, min(rows, frame_rows - 2), 1 << code)


CHIPS = {
    "mt9v034": Chip(
        address=0x48,
        widths=(8, 16),
        bits=10,
        power_up={
            0: 0x1324,
            3: 480,
            4: 752,
            5: 94,
            6: 45,
            7: 0x388,
            0x0B: 480,
            0x0D: 0x300,
            0x35: 16,
            0xAF: 3,
        },
        mode=_mt9v034,
        mhz=(13, 27),
        is_rolling=False,
        restart=0x0C,
        forgets=False,
        tuning={0x13: 0x2D2E, 0x20: 0x03C7, 0x24: 0x001B, 0x2B: 3, 0x2F: 3, 0x70: 0x0101},
    ),
    "mt9m001": Chip(
        address=0x5D,
        widths=(8, 16),
        bits=10,
        power_up={0: 0x8431, 3: 1023, 4: 1279, 5: 9, 6: 25, 7: 2, 9: 0x419, 0x35: 8},
        mode=_mt9m001,
        mhz=(1, 48),
        is_rolling=True,
        polarity=Polarity(pclk=True, vsync=True),
        restart=0x0D,
    ),
    "hm01b0": Chip(
        address=0x24,
        widths=(16, 8),
        bits=8,
        power_up={0x0000: 0x01, 0x0001: 0xB0, 0x0202: 0x01, 0x0203: 0x08, 0x1012: 1, 0x2100: 1},
        mode=_hm01b0,
        mhz=(3, 36),
        is_rolling=True,
        restart=0x0103,
        finishes_frame=True,
        commit=0x0104,
        tuning={0x1001: 0x43, 0x1002: 0x43, 0x1012: 0},
    ),
}


def chip_for(sensor: Sensor) -> Chip:
    """The chip of the sensor's name, or else one that does just what the sensor's file says."""
    picture, bus = sensor.picture, sensor.i2c

    def mode(r: Registers) -> Mode:
        rows, code = (
            sum(r[register] << bus.value_bits * place for place, register in enumerate(reversed(registers)))
            for registers in (sensor.exposure.registers, sensor.gain.registers)
        )
        timing = picture.row_clocks, sensor.frame_rows(rows)
        return Mode(picture.width, picture.height, *timing, rows, sensor.gain.of(code))

    return CHIPS.get(sensor.name.lower()) or Chip(
        address=bus.addresses[0],
        widths=(bus.register_bits, bus.value_bits),
        bits=picture.bits,
        power_up={bus.ready_register or 0: bus.ready or 0, bus.identity_register: bus.identity},
        mode=mode,
        mhz=(sensor.clock.min_mhz, sensor.clock.max_mhz),
        is_rolling=picture.shutter == "rolling",
        polarity=Polarity(picture.invert_pclk, picture.invert_href, picture.invert_vsync),
        yuv=picture.yuv,
    )
