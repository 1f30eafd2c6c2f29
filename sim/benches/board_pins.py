"""The world outside a board's top level, for cocotb: an oscillator, a DVP camera and a host's UART."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, Timer
from cocotbext.uart import UartSink, UartSource

from starfold.geometry import Geometry
from starfold.hdl.board.design import Design
from starfold.hdl.board.dvp import Polarity
from starfold.hdl.board.top import RESET_S
from starfold.packet import END, Packet
from starfold.protocol import Description
from starfold.sim.benches.cocotb_runner import bench_settings
from starfold.support.arrays import Ints

#: The pixel clock's period as a share of the system clock's. It is irrational, so the edges keep drifting.
PCLK_PERIOD = 2**0.25
#: The host's baud rate is this far off the board's.
BAUD_ERROR = 0.01
#: Horizontal blanking, in pixel clocks.
LINE_GAP = 5


class BoardPins:
    """A top level with no PLL, by the names that amaranth-boards gives its pins.

    It has no reset pin, so each test meets the board as the last one left it.
    """

    def __init__(self, dut: Any) -> None:
        settings = bench_settings()
        shape, self.patience_s = settings["geometry"], settings["patience_s"]
        self.geometry = Geometry(**shape | {"moduli": tuple(shape["moduli"])})
        self.design = Design(
            self.geometry, settings["gate"], settings["baud"], Polarity(*settings["polarity"])
        )
        self.dut, self.rng = dut, np.random.default_rng(4)
        self._clock_ps = round(1e6 / settings["clock_mhz"])
        Clock(dut[settings["oscillator"]], self._clock_ps, "ps", impl="gpi").start(start_high=False)
        self.pclk = self._pixel_clock(PCLK_PERIOD)
        self._drive()

        baud = self.design.baud * (1 + BAUD_ERROR)
        self._source, self._sink = UartSource(dut.uart_0__rx__io, baud), UartSink(dut.uart_0__tx__io, baud)
        for model in (self._source, self._sink):
            model.log.setLevel("WARNING")

    async def start(self) -> None:
        """Wait until a board that has just been switched on is ready."""
        await Timer(2 * RESET_S, "sec", round_mode="ceil")
        await self.blank()

    def set_pixel_clock(self, period: float) -> None:
        self.pclk.stop()
        self.pclk = self._pixel_clock(period)

    def picture(self) -> Ints:
        shape = self.geometry
        return self.rng.integers(0, 1 << shape.pixel_bits, (shape.height, shape.width))

    async def lines(self, rows: Iterable[Sequence[int] | Ints], gap: int = LINE_GAP) -> None:
        """Send lines of pixels. Each pin changes on the edge that the board should not read it on."""
        edge = (RisingEdge if self.design.polarity.pclk else FallingEdge)(self.dut.pclk_0__io)
        for row in rows:
            for pixel in (*row, *[None] * gap):
                await edge
                self._drive(pixel=pixel)

    async def blank(self, pixel_clocks: int | None = None) -> None:
        """Assert ``vsync``, by default for as long as the design asks."""
        if pixel_clocks is None:
            pixel_clocks = int(self.design.blanking_clocks * self._clock_ps / self.pclk.period)
        pclk, is_rising = self.dut.pclk_0__io, self.design.polarity.pclk
        await ClockCycles(pclk, 1, rising=is_rising)
        self._drive(vsync=True)
        await ClockCycles(pclk, pixel_clocks - 1, rising=is_rising)

    async def film(
        self, pictures: Iterable[Any], *, blanking: int | None = None, gap: int = LINE_GAP
    ) -> None:
        """Send frames, each followed by its vertical blanking."""
        for picture in pictures:
            await self.lines(picture, gap)
            await self.blank(blanking)

    async def send(self, wire: bytes) -> None:
        await self._source.write(wire)
        await self._source.wait()

    @property
    def bytes_heard(self) -> int:
        return int(self._sink.count())

    async def hear(self) -> Packet | Description:
        """The next message. Any byte that is not part of one fails the test."""
        wire = await self._sink.read(1)
        while len(wire) < 2 or wire[-1] != END:
            wire += await self._sink.read(1)
        message = Description.parse(bytes(wire)) or Packet.parse(bytes(wire))
        assert bytes(message) == wire, "a message came with stray bytes"
        return message

    async def hear_all(self) -> list[Packet | Description]:
        """Every message, up to a silence that is longer than the core takes to start a packet."""
        silence_ps = self.design.blanking_clocks * self._clock_ps + round(30e12 / self.design.baud)
        messages: list[Packet | Description] = []
        while True:
            await self._sink.wait(silence_ps, "ps")
            if self._sink.empty():
                return messages
            messages.append(await self.hear())

    def _pixel_clock(self, period: float) -> Clock:
        clock = Clock(self.dut.pclk_0__io, 2 * round(self._clock_ps * period / 2), "ps", impl="gpi")
        clock.start(start_high=False)
        return clock

    def _drive(self, *, pixel: int | None = None, vsync: bool = False) -> None:
        dut, polarity = self.dut, self.design.polarity
        dut.vsync_0__io.value = int(vsync ^ polarity.vsync)
        dut.href_0__io.value = int((pixel is not None) ^ polarity.href)
        dut.data_0__io.value = 0xA5 if pixel is None else int(pixel)
