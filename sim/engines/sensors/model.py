"""A sensor behind a board's pins: its registers, its bus, and the frames that it films."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from starfold.sim.engines.sensors.bus import Device
from starfold.sim.engines.sensors.chips import Chip, Mode
from starfold.support.arrays import Array


class Take(NamedTuple):
    """One frame to be filmed. ``time_s`` is the middle of its middle row's exposure."""

    width: int
    height: int
    bits: int
    time_s: float
    exposure_s: float
    readout_s: float
    gain: float


class Frame(NamedTuple):
    """The data pins for each clock of each row, the clocks before each row, and those before the frame."""

    clocks: Array
    line_gap: int
    blanking: int


Film = Callable[[Take], Array]
#: The colour byte of a grey pixel.
_NO_COLOUR = 0x80
#: The most counts that an untuned chip adds to a row or a column. It is enough to see, and no measurement.
_STRIPE = 4


class SensorModel:
    """``film`` gives each frame's counts. A new exposure or gain shows two frames on, as in a real chip."""

    def __init__(self, chip: Chip, film: Film) -> None:
        self.chip, self._film = chip, film
        self._exposing: Mode | None = None
        self._power_up()
        self.bus = Device(chip.address, chip.widths, lambda register: self.registers[register], self._write)
        self._is_reset = True
        #: Set when the frame that is being sent must stop. Whoever stops it clears this.
        self.restarted = False

    def pins(self, now_s: float, scl: bool, sda: bool, reset_n: bool) -> tuple[bool, bool]:
        """The levels of the bus's two lines, given what the board does with them."""
        if not reset_n and not self._is_reset:
            self._power_up()
        self._is_reset = not reset_n
        if reset_n:
            self.bus.watch(scl, sda and self.bus.sda)
        return scl, sda and self.bus.sda

    def next_frame(self, now_s: float, clock_hz: float) -> Frame | None:
        """The frame whose blanking starts now, unless the sensor is stopped or its clock is out of range."""
        chip = self.chip
        if self._restart_waits:
            self._restart()
        mode = None if self._is_reset else chip.mode(self._committed)
        if mode is None or not mode.width * mode.height or not chip.mhz[0] <= clock_hz / 1e6 <= chip.mhz[1]:
            self._exposing = None
            return None
        exposed, self._exposing = self._exposing or mode, mode
        row_s, blank_rows = mode.row_clocks / clock_hz, max(exposed.frame_rows - mode.height, 1)
        line_gap = mode.row_clocks - mode.width * (2 if chip.yuv else 1)
        first_pixel_s = now_s + blank_rows * row_s + line_gap / clock_hz
        exposure_s, readout_s = exposed.exposure_rows * row_s, chip.is_rolling * (mode.height - 1) * row_s
        ended_s = first_pixel_s + (readout_s / 2 if chip.is_rolling else -row_s)
        shape = mode.width, mode.height, chip.bits
        clocks = self._film(Take(*shape, ended_s - exposure_s / 2, exposure_s, readout_s, exposed.gain))
        if any(self._committed[register] != value for register, value in chip.tuning.items()):
            clocks = _striped(clocks, chip.bits)
        if chip.yuv:
            pair = [clocks, np.full_like(clocks, _NO_COLOUR)]
            clocks = np.stack(pair if chip.yuv == "first" else pair[::-1], axis=2).reshape(mode.height, -1)
        return Frame(clocks, line_gap, blank_rows * mode.row_clocks)

    def _power_up(self) -> None:
        self.registers = defaultdict(int, self.chip.power_up)
        self._committed = self.registers.copy()
        self._exposing, self._restart_waits = None, False
        self.restarted = True

    def _restart(self) -> None:
        if self.chip.forgets:
            self._power_up()
        self.restarted, self._restart_waits = True, False

    def _write(self, register: int, value: int) -> None:
        chip = self.chip
        if register == chip.restart and value & 1:
            self._restart_waits = chip.finishes_frame and self._exposing is not None
            if not self._restart_waits:
                self._restart()
            return
        self.registers[register] = value
        # Starting and stopping wait for no commit.
        starts = (chip.mode(self.registers) is None) != (chip.mode(self._committed) is None)
        if chip.commit in (None, register):
            self._committed = self.registers.copy()
        elif starts:
            self._committed[register] = value


def _striped(counts: Array, bits: int) -> Array:
    rng = np.random.default_rng(0)
    height, width = counts.shape
    rows, columns = (rng.integers(_STRIPE + 1, size=shape) for shape in ((height, 1), (1, width)))
    return np.asarray(np.minimum(counts + rows + columns, (1 << bits) - 1))
