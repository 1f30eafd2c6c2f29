"""What a board must know of an image sensor, and how an exposure or a gain becomes register writes."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, with_config

from starfold.errors import InputError
from starfold.geometry import MAX_SIDE
from starfold.support.schema import NO_OTHER_KEYS, NOT_A_FLAG

#: A frame is at least this many rows longer than its exposure.
SPARE_ROWS = 2
#: The lists become logic, a few LUTs a write.
MOST_WRITES = 256


def _seven_bits(address: int) -> int:
    if 0x80 <= address <= 0xFF:
        raise ValueError(f"is the 8-bit address {address:#x}; without the read bit it is {address >> 1:#x}")
    if not 0x08 <= address <= 0x77:
        raise ValueError("should be from 0x08 to 0x77")
    return address


def _two_or_three(entry: Any) -> Any:
    if not (isinstance(entry, list) and len(entry) in (2, 3)):
        raise ValueError("is neither [register, value] nor [register, value, wait_ms]")
    return entry


_LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_Word = Annotated[int, Field(ge=0, le=0xFFFF), NOT_A_FLAG]
_Count = Annotated[int, Field(ge=1, le=0xFFFF), NOT_A_FLAG]
_Side = Annotated[int, Field(ge=1, le=MAX_SIDE), NOT_A_FLAG]
_Megahertz = Annotated[float, Field(ge=0.1, le=1000), NOT_A_FLAG]
_Address = Annotated[int, AfterValidator(_seven_bits)]
_Registers = Annotated[tuple[_Word, ...], Field(min_length=1), _LISTED]


class Write(NamedTuple):
    """A value for a register, and how long the sensor needs afterwards."""

    register: _Word
    value: _Word
    wait_ms: Annotated[int, Field(ge=0, le=1000), NOT_A_FLAG] = 0


_Writes = Annotated[
    tuple[Annotated[Write, BeforeValidator(_two_or_three)], ...], Field(max_length=MOST_WRITES), _LISTED
]


@dataclass(frozen=True, kw_only=True)
class Picture:
    """What the sensor sends once it is set up. ``row_clocks`` and ``frame_rows`` include the blanking.

    ``border`` pixels on each side are left out. ``yuv`` says which byte of two is the brightness.
    """

    width: _Side
    height: _Side
    bits: Annotated[int, Field(ge=8, le=16)]
    shutter: Annotated[Literal["global", "rolling"], _ANY_CASE]
    row_clocks: _Count
    frame_rows: _Count
    border: _Word = 0
    yuv: Annotated[Literal["first", "second"] | None, _ANY_CASE] = None
    invert_pclk: bool = False
    invert_href: bool = False
    invert_vsync: bool = False


@dataclass(frozen=True, kw_only=True)
class Clock:
    min_mhz: _Megahertz
    max_mhz: _Megahertz


@dataclass(frozen=True, kw_only=True)
class Bus:
    """Once the identity is read, ``reset`` is written until ``ready_register`` holds ``ready``.

    ``start`` is written after that, and ``apply`` after each exposure and gain.
    """

    addresses: Annotated[tuple[_Address, ...], Field(min_length=1, max_length=4), _LISTED]
    register_bits: Literal[8, 16]
    value_bits: Literal[8, 16]
    identity_register: _Word
    identity: _Word
    reset: _Writes = ()
    ready_register: _Word | None = None
    ready: _Word | None = None
    start: _Writes = ()
    apply: _Writes = ()


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """An exposure in rows goes to ``registers``, highest part first, and shows ``delay_frames`` later.

    A sensor that does not lengthen its frames by itself takes their rows in ``frame_registers``.
    """

    registers: _Registers
    min_rows: _Count
    max_rows: _Count
    default_s: Annotated[float, Field(ge=1e-6, le=1000), NOT_A_FLAG]
    frame_registers: Annotated[tuple[_Word, ...], _LISTED] = ()
    delay_frames: Annotated[int, Field(ge=0, le=7), NOT_A_FLAG] = 2


@dataclass(frozen=True, kw_only=True)
class Gain:
    """The gain is ``code / scale``, or if the ``law`` is "doubling", ``2 ** (code / scale)``."""

    registers: _Registers
    min_code: _Word
    max_code: _Word
    scale: _Count
    law: Annotated[Literal["linear", "doubling"], _ANY_CASE] = "linear"
    default: Annotated[float, Field(ge=0.01, le=1000), NOT_A_FLAG] = 1.0

    def of(self, code: int) -> float:
        return float(2 ** (code / self.scale)) if self.law == "doubling" else code / self.scale

    @property
    def codes(self) -> range:
        return range(self.min_code, self.max_code + 1, self.scale if self.law == "doubling" else 1)


@with_config(NO_OTHER_KEYS)
@dataclass(frozen=True, kw_only=True)
class Sensor:
    """One sensor file. The methods take the clock of the board that the sensor is wired to."""

    name: str
    picture: Picture
    clock: Clock
    i2c: Bus
    exposure: Exposure
    gain: Gain

    @property
    def fingerprint(self) -> int:
        """Tells a host whether a board was built with this description, whatever its name and defaults."""
        exposure, gain = replace(self.exposure, default_s=0), replace(self.gain, default=0)
        return zlib.crc32(repr((self.picture, self.clock, self.i2c, exposure, gain)).encode())

    def divider(self, clock_hz: float) -> int:
        """What the board's clock is divided by to give the fastest ``xclk`` that is high half the time."""
        least = math.ceil(clock_hz / 1e6 / self.clock.max_mhz)
        divider = 1 if least == 1 else least + least % 2
        if clock_hz / 1e6 / divider < self.clock.min_mhz:
            raise InputError(
                f"{self.name} needs a clock of {self.clock.min_mhz:g} to {self.clock.max_mhz:g} MHz, which "
                f"is neither the board's {clock_hz / 1e6:g} MHz nor that divided by an even number"
            )
        return divider

    def row_s(self, clock_hz: float) -> float:
        return self.picture.row_clocks * self.divider(clock_hz) / clock_hz

    def exposure_rows(self, seconds: float, clock_hz: float) -> int:
        """The nearest exposure that the sensor has."""
        row_s, least, most = self.row_s(clock_hz), self.exposure.min_rows, self.exposure.max_rows
        if not least - 0.5 < seconds / row_s < most + 0.5:
            raise InputError(
                f"on this board {self.name} exposes for {least * row_s:.3g} to {most * row_s:.3g} s, "
                f"not {seconds:g}"
            )
        return round(seconds / row_s)

    def frame_rows(self, exposure_rows: int) -> int:
        """The rows from one frame to the next."""
        return max(self.picture.frame_rows, exposure_rows + SPARE_ROWS)

    def gain_code(self, gain: float) -> int:
        """The code of the nearest gain that the sensor has."""
        codes = self.gain.codes
        least, most = self.gain.of(codes[0]), self.gain.of(codes[-1])
        if not least <= gain <= most:
            raise InputError(f"{self.name} has gains from {least:g} to {most:g}, not {gain:g}")
        return min(codes, key=lambda code: abs(self.gain.of(code) - gain))

    def settings(self, clock_hz: float, exposure_s: float | None, gain: float | None) -> list[Write]:
        """The writes that set an exposure, a gain or both."""
        writes = []
        if exposure_s is not None:
            rows = self.exposure_rows(exposure_s, clock_hz)
            writes += self._spread(self.frame_rows(rows), self.exposure.frame_registers)
            writes += self._spread(rows, self.exposure.registers)
        if gain is not None:
            writes += self._spread(self.gain_code(gain), self.gain.registers)
        return [*writes, *self.i2c.apply] if writes else []

    def start_up(self, clock_hz: float) -> list[Write]:
        """What a board writes by itself, once the sensor is reset and ready."""
        return [*self.i2c.start, *self.settings(clock_hz, self.exposure.default_s, self.gain.default)]

    def _spread(self, number: int, registers: tuple[int, ...]) -> list[Write]:
        bits = self.i2c.value_bits
        places = range(len(registers) - 1, -1, -1)
        return [
            Write(register, (number >> bits * place) % (1 << bits))
            for register, place in zip(registers, places, strict=True)
        ]
