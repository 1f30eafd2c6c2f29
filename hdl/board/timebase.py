"""The board's one free-running counter, from which its time tags and all its slow steps come."""

from math import ceil, log2

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

#: About a microsecond, so that a tag's 32 bits last for over an hour.
TICK_CLOCKS = 32
#: The pixel clock is counted for this many system clocks.
WINDOW_CLOCKS = 1 << 14
#: A quarter of the shortest bit that the I²C bus allows, at its standard 100 kHz.
QUARTER_S = 2.5e-6
#: How long a device may hold the bus's clock low. SMBus gives up after as long.
STRETCH_S = 0.025


class Timebase(wiring.Component):
    """``ticks`` counts from reset. Each other output is high for one clock in a power of two.

    ``window`` comes every ``WINDOW_CLOCKS``. The others come at least as far apart as their names or
    constants say, and less than twice that.
    """

    ticks: Out(32)
    window: Out(1)
    quarter: Out(1)
    millisecond: Out(1)
    stretch: Out(1)

    def __init__(self, clock_hz: float) -> None:
        self._clock_hz = clock_hz
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        clocks = Signal(range(TICK_CLOCKS << len(self.ticks)))
        m.d.sync += clocks.eq(clocks + 1)
        m.d.comb += self.ticks.eq(clocks[-len(self.ticks) :])
        for strobe, period in (
            (self.window, WINDOW_CLOCKS),
            (self.quarter, QUARTER_S * self._clock_hz),
            (self.millisecond, 1e-3 * self._clock_hz),
            (self.stretch, STRETCH_S * self._clock_hz),
        ):
            bit, before = clocks[ceil(log2(period))], Signal(name=f"before_{strobe.name}")
            m.d.sync += [before.eq(bit), strobe.eq(bit ^ before)]
        return m
