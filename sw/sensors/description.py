"""What a board must know of an image sensor, and how an exposure or a gain becomes register writes."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

from starfold.errors import InputError

#: A frame is at least this many rows longer than its exposure.
SPARE_ROWS = 2


class Write(NamedTuple):
    """A value for a register, and how long the sensor needs afterwards."""

    register: int
    value: int
    wait_ms: int = 0


@dataclass(frozen=True, kw_only=True)
class Picture:
    """What the sensor sends once it is set up. ``row_clocks`` and ``frame_rows`` include the blanking.

    ``border`` pixels on each side are left out. ``yuv`` says which byte of two is the brightness.
    """

    width: int
    height: int
    bits: int
    shutter: str
    row_clocks: int
    frame_rows: int
    border: int = 0
    yuv: str | None = None
    invert_pclk: bool = False
    invert_href: bool = False
    invert_vsync: bool = False


@dataclass(frozen=True, kw_only=True)
class Clock:
    min_mhz: float
    max_mhz: float


@dataclass(frozen=True, kw_only=True)
class Bus:
    """``start`` is written after the identity is read, and ``apply`` after each exposure and gain."""

    addresses: tuple[int, ...]
    register_bits: int
    value_bits: int
    identity_register: int
    identity: int
    start: tuple[Write, ...] = ()
    apply: tuple[Write, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """An exposure in rows goes to ``registers``, highest part first, and shows ``delay_frames`` later.

    A sensor that does not lengthen its frames by itself takes their rows in ``frame_registers``.
    """

    registers: tuple[int, ...]
    min_rows: int
    max_rows: int
    default_s: float
    frame_registers: tuple[int, ...] = ()
    delay_frames: int = 2


@dataclass(frozen=True, kw_only=True)
class Gain:
    """The gain is ``code / scale``, or if the ``law`` is "doubling", ``2 ** (code / scale)``."""

    registers: tuple[int, ...]
    min_code: int
    max_code: int
    scale: int
    law: str = "linear"
    default: float = 1.0

    def of(self, code: int) -> float:
        return float(2 ** (code / self.scale)) if self.law == "doubling" else code / self.scale

    @property
    def codes(self) -> range:
        return range(self.min_code, self.max_code + 1, self.scale if self.law == "doubling" else 1)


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
        """All that a board writes by itself."""
        return [*self.i2c.start, *self.settings(clock_hz, self.exposure.default_s, self.gain.default)]

    def _spread(self, number: int, registers: tuple[int, ...]) -> list[Write]:
        bits = self.i2c.value_bits
        places = range(len(registers) - 1, -1, -1)
        return [
            Write(register, (number >> bits * place) % (1 << bits))
            for register, place in zip(registers, places, strict=True)
        ]
