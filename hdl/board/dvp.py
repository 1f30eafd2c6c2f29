"""The input from a parallel (DVP) camera."""

from dataclasses import dataclass

from amaranth import Cat, ClockDomain, Module, Signal
from amaranth.build import Platform
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from starfold.hdl import streams
from starfold.hdl.board.raster import SEEN, Raster, Window

#: One iCE40 block RAM. It lets a line come this many pixels faster than the system clock takes it.
QUEUE_PIXELS = 256
#: A frame is over when no pixel has come for this many pixel clocks, or four lines' worth if that is more.
#: It outlasts the line period of a large sensor that is read through a small window.
QUIET_CLOCKS = 8192


@dataclass(frozen=True)
class Polarity:
    """Which pins are inverted.

    With none, pins are read as ``pclk`` rises, ``href`` is high for each pixel, and ``vsync`` is high at
    some time between frames. A frame-valid signal, high during a frame, is an inverted ``vsync``.
    """

    pclk: bool = False
    href: bool = False
    vsync: bool = False


class CameraInput(wiring.Component):
    """Carry a camera's pixels from its own clock to ``o``, in the ``sync`` domain.

    The camera is never stalled: if ``o`` falls ``QUEUE_PIXELS`` behind, the frame is marked ``overrun``.
    Pixels are ignored until the first ``vsync``, and outside the ``window``. With ``registered``, the pins
    have already been sampled. ``seen``, ``heartbeat`` and ``epoch`` are those of ``Raster``.
    """

    def __init__(
        self, window: Window, pixel_bits: int, polarity: Polarity, *, registered: bool = False
    ) -> None:
        self._window, self._polarity, self._registered = window, polarity, registered
        self._quiet_clocks = max(QUIET_CLOCKS, 4 * window.width * window.clocks_a_pixel)
        pins = {"pclk": In(1), "href": In(1), "vsync": In(1), "data": In(pixel_bits)}
        watch = {"seen": Out(SEEN), "heartbeat": Out(1), "epoch": In(1)}
        super().__init__({**pins, **watch, "o": Out(streams.pixels(pixel_bits, marks=streams.SOURCED))})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        # The camera's clock may be absent when the board is reset, so these start from their initial values.
        m.domains.camera = camera = ClockDomain(reset_less=True, local=True)
        m.d.comb += camera.clk.eq(self.pclk)
        m.submodules.raster = raster = Raster(self._window)
        m.d.comb += [
            self.seen.eq(raster.seen),
            self.heartbeat.eq(raster.heartbeat),
            raster.epoch.eq(self.epoch),
        ]

        href, vsync, data = self._sample(m)
        # An I/O cell's register has no initial value, and must not pass for a `vsync`.
        awake = Signal(3 if self._registered else 0)
        m.d.camera += awake.eq(Cat(1, awake))
        early, between, pixel = Signal.like(data), Signal(), Signal.like(data)
        m.d.camera += [
            raster.in_line.eq(href ^ self._polarity.href),
            raster.between.eq((vsync ^ self._polarity.vsync) & awake.all()),
            early.eq(data),
            between.eq(raster.between),
            pixel.eq(early),
        ]

        # Each pixel is held until the next one, or the frame's end, shows what it was the last of.
        held, holding, armed = Signal.like(self.o.payload), Signal(), Signal()
        quiet, timed_out = Signal(range(self._quiet_clocks + 2)), Signal()
        arrives, ends = raster.pixel & (armed | holding), between | (timed_out & ~raster.inside)
        m.d.camera += [quiet.eq(quiet + 1), timed_out.eq(quiet == self._quiet_clocks)]
        with m.If(arrives):
            m.d.camera += [held.data.eq(pixel), held.first.eq(armed), held.last.eq(0)]
            m.d.camera += [holding.eq(1), armed.eq(0), quiet.eq(0), timed_out.eq(0)]
        with m.Else():
            m.d.camera += held.last.eq(held.last | ~raster.inside)
            m.d.camera += [holding.eq(holding & ~ends), armed.eq(armed | between)]

        m.submodules.queue = queue = fifo.AsyncFIFOBuffered(
            width=len(held.as_value()), depth=QUEUE_PIXELS + 1, w_domain="camera", r_domain="sync"
        )
        beat, lost = Signal.like(held), Signal()
        m.d.comb += queue.w_data.eq(beat)
        with m.If(queue.w_rdy):
            m.d.camera += queue.w_en.eq(0)
        with m.If(holding & (arrives | ends)):
            with m.If(queue.w_rdy | ~queue.w_en):
                m.d.camera += [beat.eq(held), beat.last.eq(held.last | ends), beat.end.eq(ends)]
                m.d.camera += [beat.overrun.eq(lost), lost.eq(lost & ~ends), queue.w_en.eq(1)]
            with m.Else():
                m.d.camera += lost.eq(~ends)
                # The end of a frame must get through, so the pixel that is still waiting takes its place.
                with m.If(ends & ~beat.end):
                    m.d.camera += [beat.end.eq(1), beat.overrun.eq(1)]

        wiring.connect(m, queue.r_stream, wiring.flipped(self.o))
        return m

    def _sample(self, m: Module) -> tuple[Signal, Signal, Signal]:
        """``href``, ``vsync`` and ``data`` as they were at the clock's last edge of the right kind."""
        if self._registered:
            return self.href, self.vsync, self.data
        edge = "neg" if self._polarity.pclk else "pos"
        m.domains.pins = pins = ClockDomain(clk_edge=edge, reset_less=True, local=True)
        m.d.comb += pins.clk.eq(self.pclk)
        href, vsync, data = Signal(), Signal(init=self._polarity.vsync), Signal.like(self.data)
        m.d.pins += [href.eq(self.href), vsync.eq(self.vsync), data.eq(self.data)]
        return href, vsync, data
